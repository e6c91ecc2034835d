import json

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from respgraph import GraphError
from respgraph.engine.graph import Text, load_graph
from respgraph.engine.graph_file import shipped_folder, shipped_graphs

SOURCE = {"in": {"type": "source"}}
CLEAN = {"type": "bandpass", "in": "in.ecg", "params": {"low_hz": 3, "high_hz": 25}}


def faults(graph, **options):
    with pytest.raises(GraphError) as raised:
        load_graph(graph, **options)
    return raised.value.faults


def by_name(graph):
    return {spec.name: spec for spec in graph.nodes}


def test_all_faults_come_at_once_with_file_node_and_mend(write_graph):
    path = write_graph(
        SOURCE
        | {
            "a": {"type": "bandpas", "in": "in.ecg"},
            "b": {"type": "notch", "in": {"signl": "in.ecg"}},
            "c": {"type": "notch", "in": "in.ecg", "params": {"widht_hz": 1, "hz": -5}},
            "d": {"type": "rr_interval", "in": "in.ecg"},
            "e": {"type": "notch", "in": "f"},
            "f": {"type": "notch", "in": "e"},
            "g": {"type": "notch", "in": "in.ekg"},
            "h": {"type": "notch", "in": "cc", "parms": {}},
            "after_faulty": {"type": "notch", "in": "a"},
        }
    )
    found = faults(path)
    expected = [
        ("node 'a'", "unknown type 'bandpas'", "'bandpass'"),
        ("node 'b'", "unknown input port 'signl'", "'signal'"),
        ("node 'b'", "missing input 'signal'"),
        ("node 'c'", "unknown parameter 'widht_hz'", "'width_hz'"),
        ("node 'c'", "'hz' is -5", "greater than 0"),
        ("node 'd'", "takes Events", "gives Signal"),
        ("cycle: e -> f -> e",),
        ("node 'g'", "'in.ekg'", "'in.ecg'"),
        ("node 'h'", "no node 'cc'", "'c'"),
        ("node 'h'", "unknown key 'parms'", "'params'"),
    ]
    assert len(found) == len(expected)
    assert all(fault.startswith(str(path)) for fault in found)
    for parts in expected:
        assert any(all(part in fault for part in parts) for fault in found), parts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"version": 1,\n"nodes": {\n"in": {"type": "source"},\n}}', "Remove the comma"),
        ('{"version": 1,\n\n "nodes" {}}', "line 3"),
        ('{"version": 1,\r\r "nodes" {}}', "line 3"),
        ('{"version": 1, // note\n}', "no comments"),
        ("{'version': 1}", "double quotes"),
        ('{"version": 1, "nodes": {"in": {"type": "source"}, "in": {"type": "sim"}}}', "duplicate key 'in'"),
        ('{"version": 3, "nodes": {}}', "Upgrade"),
        ('{"version": true, "nodes": {"in": {"type": "source"}}}', "version"),
        ('{"nodes": {"in": {"type": "source"}}}', '"version": 1'),
        ('{"version": 1, "nodes": {"in": {"type": "sim", "params": {"fs": NaN}}}}', "'fs'"),
        ('{"version": 1, "nodes": {"in": {"type": "sim", "params": {"fs": "250"}}}}', "valid number"),
        ("", "line 1"),
        ("[]", "JSON object"),
        pytest.param("[" * 100_000, "nest deeper", id="deep"),
        pytest.param(" " * 1_000_001, "limit", id="large"),
        pytest.param('{"version": ' + "1" * 5000 + "}", "digits", id="digits"),
    ],
)
def test_bad_files_say_what_is_wrong(tmp_path, text, message):
    (tmp_path / "g.json").write_text(text, newline="")
    assert message in "\n".join(faults(tmp_path / "g.json"))


def test_a_value_with_several_allowed_forms_gets_one_fault():
    (fault,) = faults({"version": 1, "nodes": {"in": {"type": "sim", "params": {"breath_bpm": 500}}}})
    assert "'breath_bpm' is 500" in fault and "120" in fault


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_and_line_ending_loads(tmp_path, encoding, newline):
    document = {"version": 1, "description": "Lázaro", "nodes": SOURCE | {"clean": CLEAN}}
    text = json.dumps(document, indent=1, ensure_ascii=False)
    (tmp_path / "g.json").write_text(text, encoding=encoding, newline=newline)
    graph = load_graph(tmp_path / "g.json")
    assert (graph.description, by_name(graph)["clean"].params) == ("Lázaro", CLEAN["params"])


def test_nodes_run_after_their_inputs_whatever_the_file_order():
    nodes = {"log": {"type": "csv", "in": "clean"}, "beats": {"type": "wavelet_qrs", "in": "clean"}}
    graph = load_graph({"version": 1, "nodes": nodes | {"clean": CLEAN} | SOURCE})
    assert list(by_name(graph)) == ["in", "clean", "beats", "log"]
    assert graph.outputs == {"beats": "beats.out"}


def test_the_rates_output_does_not_depend_on_the_order_of_keys():
    nodes = {"q": {"graph": "quality_fusion"}, "heart": {"type": "heart_rate", "in": "q"}, **SOURCE}
    for ordered in (nodes, dict(reversed(nodes.items()))):
        assert load_graph({"version": 1, "nodes": ordered}).outputs["rates"] == "heart.out"
    assert "rates" not in load_graph({"version": 1, "nodes": nodes | {"other": nodes["q"]}}).outputs


def test_only_nodes_that_serve_unwanted_outputs_are_left_out():
    nodes = {name: {"type": "notch", "in": "clean"} for name in ("wanted", "unwanted", "logged", "loose")}
    nodes |= SOURCE | {"clean": CLEAN, "log": {"type": "csv", "in": "logged"}}
    outputs = {name: name for name in ("wanted", "unwanted", "logged")}
    graph = load_graph({"version": 1, "nodes": nodes, "outputs": outputs}).with_outputs("wanted")
    assert set(by_name(graph)) == set(nodes) - {"unwanted"} and list(graph.outputs) == ["wanted"]


def test_a_whole_number_may_have_a_point():
    clean = CLEAN | {"params": {"high_hz": 5, "order": 4.0}}
    assert by_name(load_graph({"version": 1, "nodes": SOURCE | {"c": clean}}))["c"].params["order"] == 4


def test_a_subgraph_takes_inputs_and_parameters(write_graph):
    write_graph({"hum": {"type": "notch", "in": "x"}}, "part.json", inputs=["x"], outputs={"y": "hum"})
    part = {"graph": "part.json", "in": "in.ecg", "params": {"hum.hz": 60}}
    path = write_graph(SOURCE | {"one": part, "two": {"graph": "part.json", "in": {"x": "one"}}})
    nodes = by_name(load_graph(path, {"two.hum.hz": Text("100")}))
    assert (nodes["one/hum"].params, nodes["one/hum"].inputs) == ({"hz": 60}, {"signal": ["in.ecg"]})
    assert (nodes["two/hum"].params, nodes["two/hum"].inputs) == ({"hz": 100}, {"signal": ["one/hum.out"]})


def test_a_whole_graph_as_a_node_shares_the_source_except_where_wired():
    inner = {"graph": "quality_fusion", "in": {"ecg": "clean"}}
    graph = load_graph({"version": 1, "nodes": SOURCE | {"clean": CLEAN, "q": inner}})
    nodes = by_name(graph)
    assert nodes["q/found"].inputs == {"ecg": ["clean.out"]}
    assert nodes["q/gravity"].inputs == {"signal": ["in.accel"]}
    assert graph.outputs == {"rates": "q/fuse.out", "beats": "q/beats.out"}


def test_a_subgraph_that_includes_itself_is_named(write_graph):
    write_graph({"back": {"graph": "a.json"}}, "b.json")
    (fault,) = faults(write_graph({"on": {"graph": "b.json"}}, "a.json"))
    assert "b.json: node 'on/back'" in fault and "includes itself" in fault


def test_a_subgraph_that_passes_its_output_to_its_own_input_is_a_cycle(write_graph):
    write_graph(SOURCE, "wire.json", inputs=["x"], outputs={"y": "x"})
    assert "cycle" in faults(write_graph({"w": {"graph": "wire.json", "in": "w"}}))[0]


@pytest.mark.parametrize(("copies", "message"), [(1, "nest deeper"), (10, "limit")])
def test_runaway_subgraphs_are_refused(write_graph, copies, message):
    path = write_graph(SOURCE, "0.json")
    for level in range(1, 30):
        path = write_graph({f"n{i}": {"graph": f"{level - 1}.json"} for i in range(copies)}, f"{level}.json")
    assert message in faults(path)[0]


def test_the_input_replaces_the_source_and_keeps_the_parameters_that_fit():
    nodes = {"in": {"type": "source", "params": {"fs": 100, "ecg": "II"}}}
    (spec,) = load_graph({"version": 1, "nodes": nodes}, source=("sim", {"seed": 3})).nodes
    assert (spec.type.type_name, spec.params) == ("sim", {"fs": 100, "seed": 3})


def test_typed_settings_are_json_unless_the_parameter_is_text():
    (spec,) = load_graph({"version": 1, "nodes": SOURCE}, {"in.fs": Text("2"), "in.ecg": Text("2")}).nodes
    assert spec.params == {"fs": 2, "ecg": "2"}
    assert "Did you mean 'rsa'" in faults("quality_fusion", settings={"rsaa.rate.trim": 0})[0]


@pytest.mark.parametrize("name", shipped_graphs())
def test_shipped_graphs_load(name):
    assert "rates" in load_graph(name).outputs


def test_the_schema_accepts_the_shipped_files_and_catches_slips():
    validator = jsonschema.Draft7Validator(json.loads((shipped_folder() / "schema.json").read_text()))
    for path in set(shipped_folder().rglob("*.json")) - {shipped_folder() / "schema.json"}:
        validator.validate(json.loads(path.read_text(encoding="utf-8")))
    for slip in ({"type": "bandpas"}, {"params": {"low": 3}}, {"params": {"order": 0}}, {"in": {"x": "in"}}):
        assert not validator.is_valid({"version": 1, "nodes": {"clean": CLEAN | slip}})


NAMES = "in a b in.ecg a.out a. . source sim notch csv quality_fusion parts/regular_breaths signal ecg hz fs"
WORDS = st.sampled_from([*NAMES.split(), "rate.trim", "breath_bpm", "rates", "", chr(0), chr(0xD800)])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)
NODES = st.fixed_dictionaries(
    {},
    optional={
        "type": WORDS,
        "graph": WORDS,
        "in": WORDS | VALUES,
        "params": st.dictionaries(WORDS, VALUES, max_size=2),
    },
)
DOCUMENTS = st.fixed_dictionaries(
    {"version": st.just(1), "nodes": st.dictionaries(WORDS, NODES | VALUES, max_size=4)},
    optional={"inputs": VALUES, "outputs": VALUES},
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(DOCUMENTS, st.none() | st.tuples(st.integers(0, 200), st.binary(max_size=3)))
def test_any_document_ends_in_a_graph_or_a_clear_error(tmp_path_factory, document, damage):
    path, raw = tmp_path_factory.getbasetemp() / "any.json", json.dumps(document).encode()
    path.write_bytes(raw[: damage[0]] + damage[1] + raw[damage[0] + 1 :] if damage else raw)
    try:
        assert load_graph(path).nodes
    except GraphError as error:
        assert error.faults and all(".json" in fault for fault in error.faults)
