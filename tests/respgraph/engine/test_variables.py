"""One value for many parameters, within a graph and into its subgraphs."""

import json

import jsonschema
import pytest

from respgraph import GraphError
from respgraph.engine.graph import Text, load_graph
from respgraph.engine.graph_file import shipped_folder

SOURCE = {"in": {"type": "source"}}


def band(high_hz="$top_hz", stream="in.ecg"):
    return {"type": "bandpass", "in": stream, "params": {"low_hz": 1, "high_hz": high_hz}}


def graph(variables, **nodes):
    return {"version": 2, "variables": variables, "nodes": SOURCE | nodes}


def values(document, settings=None, name="high_hz", **options):
    nodes = load_graph(document, settings, **options).nodes
    return {spec.name: spec.params[name] for spec in nodes if name in spec.params}


def faults(document, settings=None):
    with pytest.raises(GraphError) as raised:
        load_graph(document, settings)
    return raised.value.faults


@pytest.fixture
def part(write_graph):
    nodes = {"a": band(stream="x"), "b": band(stream="a")}
    keys = {"version": 2, "variables": {"top_hz": 10}, "inputs": ["x"], "outputs": {"y": "b"}}
    path = write_graph(nodes, "part.json", **keys)
    return lambda **params: {"graph": str(path), "in": "in.ecg", "params": params}


@pytest.mark.parametrize(
    ("settings", "a", "b"),
    [
        ({}, 20, 20),
        ({"top_hz": 30}, 30, 30),
        ({"top_hz": Text("30")}, 30, 30),
        ({"a.high_hz": 5, "top_hz": 30}, 5, 30),
        ({"top_hz": 30, "a.high_hz": 5, "b.high_hz": 6}, 5, 6),
    ],
)
def test_every_user_takes_the_value_unless_it_is_set_itself(settings, a, b):
    assert values(graph({"top_hz": 20}, a=band(), b=band()), settings) == {"a": a, "b": b}


def test_each_use_of_a_subgraph_has_its_own_variables(part):
    document = graph({"top_hz": 20}, own=part(), fixed=part(top_hz=15), passed=part(top_hz="$top_hz"))

    def tops(settings):
        found = values(document, settings)
        assert all(found[f"{name}/a"] == found[f"{name}/b"] for name in ("own", "fixed", "passed"))
        return found["own/a"], found["fixed/a"], found["passed/a"]

    assert tops({}) == (10, 15, 20)
    assert tops({"top_hz": 30}) == (10, 15, 30)
    assert tops({"own.top_hz": 2, "fixed/top_hz": 3, "passed.top_hz": 4, "top_hz": 30}) == (2, 3, 4)


def test_a_variable_reaches_a_parameter_inside_a_subgraph_of_version_1():
    inner = {"graph": "rsa_counter", "params": {"band.high_hz": "$top_hz"}}
    assert values(graph({"top_hz": 20}, count=inner), {"top_hz": 30})["count/band"] == 30


def test_the_source_takes_a_variable_when_an_input_replaces_it():
    document = graph({"hz": 100}, **{"in": {"type": "source", "params": {"fs": "$hz"}}})
    assert values(document, {"hz": Text("200")}, "fs", source=("sim", {})) == {"in": 200}
    assert values(document, {"hz": Text("200")}, "fs", source=("sim", {"fs": 300})) == {"in": 300}


@pytest.mark.parametrize(
    ("version", "written", "settings", "expected"),
    [
        (1, "$x", {}, "$x"),
        (1, "$$x", {}, "$$x"),
        (2, "$$x", {}, "$x"),
        (2, "$$$x", {}, "$$x"),
        (2, "$x/y", {}, "$x/y"),
        (2, "$", {}, "$"),
        (2, "$x", {}, "$y"),
        (2, "$x", {"x": Text("2")}, "2"),
        (2, "$x", {"x": Text("$x")}, "$x"),
        (2, "$x", {"in.ecg": Text("$x")}, "$x"),
        (2, "$x", {"in.ecg": "$$x"}, "$$x"),
    ],
)
def test_what_is_plain_text(version, written, settings, expected):
    document = {"version": version, "nodes": {"in": {"type": "source", "params": {"ecg": written}}}}
    document |= {"variables": {"x": "$y"}} if (version, written) == (2, "$x") else {}
    assert values(document, settings, "ecg") == {"in": expected}


@pytest.mark.parametrize(
    ("document", "settings", "words"),
    [
        (graph({"top_hz": 9}, a=band(), b=band("$top_hs")), {}, ["node 'b'", "'high_hz'", "mean 'top_hz'"]),
        (graph({}, a=band()), {}, ["unknown variable 'top_hz'", '"variables"', '"$$top_hz"']),
        (graph({"top_hz": 9}, a=band(9)), {}, ["variable 'top_hz'", "nothing uses it", "remove"]),
        (graph({"top.hz": 9}), {}, ["variable 'top.hz'", "a name is"]),
        (graph([]), {}, ['"variables" must be an object']),
        (graph({"top_hz": 9}, a=band()) | {"version": 1}, {}, ['Write "version": 2']),
        (graph({"top_hz": 9}, a={"params": {"x": "$top_hz"}}), {}, ['"type" or "graph"']),
        (graph({"top_hz": -1}, a=band()), {}, ["node 'a'", "'high_hz' is -1", "variable 'top_hz'"]),
        (graph({"top_hz": 9}, a=band()), {"top_hz": Text("x")}, ["number", "variable 'top_hz'"]),
        (graph({"top_hz": 9}, a=band()), {"top_hz": 0.5}, ["low_hz", "variable 'top_hz'"]),
        (graph({"top_hz": 9}, a=band()), {"top_hs": 5}, ["setting 'top_hs'", "mean 'top_hz'"]),
        (graph({}, a=band(9)), {"high_hz": 5}, ["no variable 'high_hz'", "NODE.PARAM"]),
    ],
)
def test_a_fault_is_told_once_with_its_place_and_fix(document, settings, words):
    (fault,) = faults(document, settings)
    assert [word for word in words if word not in fault] == [], fault


def test_faults_in_a_subgraph_name_the_variable_to_change(part):
    assert "variable 'p.top_hz'" in faults(graph({}, p=part(top_hz=-1)))[0]
    assert "variable 'outer'" in faults(graph({"outer": -1}, p=part(top_hz="$outer")))[0]
    for slip, words in (({"top_hs": 5}, "mean 'top_hz'"), ({"top_hz": "$outer"}, "unknown variable")):
        (fault,) = faults(graph({}, p=part(**slip)))
        assert "node 'p'" in fault and words in fault


def test_a_subgraph_does_not_see_outer_variables(write_graph):
    inner = write_graph(SOURCE | {"a": band()}, version=2)
    (fault,) = faults(graph({"top_hz": 9}, a=band(), p={"graph": str(inner)}))
    assert fault.startswith(str(inner)) and "unknown variable 'top_hz'" in fault


def test_the_schema_knows_variables():
    validator = jsonschema.Draft7Validator(json.loads((shipped_folder() / "schema.json").read_text()))
    validator.validate(good := graph({"top_hz": 9}, a=band()))
    for slip in ({"version": 1}, {"variables": {"top hz": 9}}, {"nodes": {"a": band("top_hz")}}):
        assert not validator.is_valid(good | slip)
