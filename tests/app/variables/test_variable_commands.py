"""Variables in the commands. A subgraph with variables can take the place of a node with those parameters."""

import json
from pathlib import Path

import numpy as np
import pytest

import respgraph

SOURCE = {"in": {"type": "source"}}
ANSWER = {"type": "steady", "params": {"model": "$model", "bpm": "$bpm"}}
VARIABLES = {"version": 2, "variables": {"model": "", "bpm": 15}}
SWEEP = "sweep --data set --plugin probes.py --jobs 1 --by mae --json - --out best.json"


@pytest.fixture(autouse=True)
def folder(cli, write_graph, write_record):
    """`g.json` has the subgraph `pace`, and `top.json` has its variables at the top."""
    Path("parts").mkdir()
    nodes = {"first": ANSWER | {"in": "x"}, "second": ANSWER | {"in": "x"}}
    part = VARIABLES | {"inputs": ["x"], "nodes": nodes, "outputs": {"rates": "first", "other": "second"}}
    Path("parts/pace.json").write_text(json.dumps(part))
    Path("top.json").write_text(json.dumps(VARIABLES | {"nodes": SOURCE | {"a": ANSWER | {"in": "in.ecg"}}}))
    write_graph("g.json", pace={"graph": "parts/pace.json", "in": "in.ecg"})
    Path("mine.csv").write_text("21")
    write_record("set/a.edf", seconds=70, rates=[20, 20])


@pytest.fixture
def answer(cli):
    def run(graph, flags=""):
        ended = cli(f"run {graph} set/a.edf --plugin probes.py --out - {flags}")
        assert ended.status == 0, ended.err
        return float(ended.out.splitlines()[1].split(",")[1])

    return run


def test_settings_and_parents_reach_a_subgraphs_variables(answer, write_graph):
    assert answer("g.json") == 15
    assert answer("g.json", "--set pace.model=mine.csv") == 21
    assert answer("g.json", "--set pace.bpm=9 --tap pace.other=other.csv --tap pace.rates=r.csv") == 9
    assert ",9.0," in Path("other.csv").read_text() and ",9.0," in Path("r.csv").read_text()
    write_graph("one.json", pace={"graph": "parts/pace.json", "in": "in.ecg", "params": {"bpm": 8}})
    write_graph("two.json", best={"graph": "one.json", "params": {"pace.model": "mine.csv"}})
    assert (answer("one.json"), answer("two.json"), answer("top.json", "--set bpm=7")) == (8, 21, 7)


def test_python_takes_variables_as_settings():
    for graph, key in (("g.json", "pace.model"), ("top.json", "model")):
        found = respgraph.run(graph, {key: Path("mine.csv")}, [Path("probes.py")], ecg=np.ones(1000), fs=100)
        assert list(found["rates"].columns()["rate_bpm"]) == [21, 21]


def test_a_file_that_a_variable_names_counts_as_read(cli):
    line = "g.json set/a.edf --plugin probes.py --set pace.model=mine.csv"
    ended = cli(f"run {line} --out mine.csv --force")
    assert ended.status == 2 and "also an input" in ended.err and Path("mine.csv").read_text() == "21"
    for bpm in (11, 12):
        Path("mine.csv").write_text(str(bpm))
        assert cli(f"batch {line} --out rates --jobs 1").status == 0
        assert f",{bpm}.0," in Path("rates/a.csv").read_text()


def test_check_and_draw(cli):
    assert "ok, 3 nodes" in cli("check g.json --plugin probes.py --set pace.bpm=9").out
    assert "Did you mean 'model'" in cli("check g.json --plugin probes.py --set pace.modle=x").err
    assert "pace/second" in cli("draw g.json --plugin probes.py").out


@pytest.mark.parametrize(
    ("graph", "key"), [("g.json", "pace.bpm"), ("top.json", "bpm"), ("top.json", "a.bpm")]
)
def test_a_sweep_varies_a_variable_and_saves_the_best(cli, answer, graph, key):
    for best in (19, 20):  # the second replaces the first one's file
        ended = cli(f"{SWEEP} {graph} --vary {key}=10,15,{best}")
        assert [row["values"] for row in ended.json["ranking"]] == [{key: bpm} for bpm in (best, 15, 10)]
        assert "cannot change" not in ended.err and answer("best.json") == best


def test_a_sweep_explains_a_variable_that_is_unknown_or_without_effect(cli):
    assert "Did you mean 'bpm'" in cli(f"{SWEEP} top.json --vary bmp=1,2").err
    assert "bpm cannot change the scores" in cli(f"{SWEEP} top.json --vary bpm=1,2 --set a.bpm=9").err


def test_eval_gives_a_variable_to_the_graphs_that_have_it(cli):
    ended = cli(
        "eval top.json g.json:pace.other --data set --plugin probes.py --jobs 1 --set bpm=18 --json -"
    )
    errors = {label: scores["rates"]["pooled"]["mae"] for label, scores in ended.json["graphs"].items()}
    assert errors == {"top.json": 2, "g.json:pace.other": 5}
