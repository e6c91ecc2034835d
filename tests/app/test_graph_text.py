"""Saving parameters changes nothing else in a graph's file."""

import json

import pytest

from respgraph import UserError
from respgraph.app.graph_text import save_params, with_params
from respgraph.engine.graph import load_graph
from respgraph.engine.graph_file import find_graph, shipped_graphs


@pytest.mark.parametrize(
    "key, before, after",
    [
        ("a.x", '{"params": {"x":  1e0 , "y": 2}}', '{"params": {"x":  7 , "y": 2}}'),
        ("a.x", '{"params": {"y": [1, {"x": 2}]}}', '{"params": {"y": [1, {"x": 2}], "x": 7}}'),
        ("a.x", '{"params": { }}', '{"params": {"x": 7 }}'),
        ("a.x", '{"in": "\\"params\\": {"}', '{"in": "\\"params\\": {", "params": {"x": 7}}'),
        ("a.x", '{\r\n\t"type": "t"\r\n}', '{\r\n\t"type": "t",\r\n\t"params": {"x": 7}\r\n}'),
        ("a/b.x", '{"graph": "g"}', '{"graph": "g", "params": {"b.x": 7}}'),
        ("a.b.c.x", '{"params": {"b/c.x": 1}}', '{"params": {"b/c.x": 7}}'),
    ],
)
def test_only_the_value_changes(key, before, after):
    around = ' {"description": "a", "nodes" : {"z": {"params": {"x": 0}},\n "a":   NODE} }\n'
    assert with_params(around.replace("NODE", before), {key: 7}) == around.replace("NODE", after)


SHARED = """{"version": 2, "variables": {"x":  1}, "nodes": {
 "a": {"params": {"p": "$x", "q": 0}}, "b": {"params": {"c/p": "$x"}}}}"""


@pytest.mark.parametrize(
    "values, changes",
    [
        ({"x": "$y"}, {" 1}": ' "$y"}'}),
        ({"a.p": 7}, {'"p": "$x"': '"p": 7'}),
        ({"a.q": "$x"}, {'"q": 0': '"q": "$$x"'}),
        ({"a.p": 7, "b.c.p": 8, "x": 9}, {'"p": "$x"': '"p": 7', " 1}": " 8}"}),
    ],
    ids=["variable", "one user", "text", "last user"],
)
def test_saving_keeps_variables_in_use_and_text_plain(values, changes):
    expected = SHARED
    for old, new in changes.items():
        expected = expected.replace(old, new)
    assert with_params(SHARED, values) == expected


@pytest.mark.parametrize("name", shipped_graphs())
def test_a_copy_of_a_shipped_graph_takes_every_parameter(name, tmp_path):
    graph = load_graph(name)
    wanted = {spec.name: vars(spec.type(**spec.params)) for spec in graph.nodes}
    values = {f"{node}.{key}": value for node, params in wanted.items() for key, value in params.items()}
    save_params(graph.files[0], values, tmp_path / "copy.json")
    saved = {spec.name: spec.params for spec in load_graph(tmp_path / "copy.json").nodes}
    assert saved == json.loads(json.dumps(wanted))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_is_kept(encoding, tmp_path):
    path, text = tmp_path / "g.json", '{"description": "Größe",\r\n"nodes": {"a": {"params": {"x": 1}}}}'
    path.write_bytes(text.encode(encoding))
    save_params(path, {"a.x": 2}, path)
    assert path.read_bytes() == text.replace("1", "2").encode(encoding)


def test_shipped_graphs_other_files_and_broken_files_are_left_alone(tmp_path):
    shipped, mine = find_graph("rsa_counter"), tmp_path / "mine.json"
    (tmp_path / "link.json").symlink_to(shipped)
    for target in (shipped, shipped.with_name("new.json"), tmp_path / "link.json"):
        with pytest.raises(UserError, match="shipped"):
            save_params(shipped, {}, target, force=True)
    mine.write_text('{"nodes": {"a": {')
    with pytest.raises(UserError, match="would be lost"):
        save_params(shipped, {}, mine)
    with pytest.raises(UserError, match="Nothing is saved"):
        save_params(mine, {"a.x": 1}, mine)
    assert mine.read_text() == '{"nodes": {"a": {'
