"""Model files: today's, damaged ones, and those of earlier releases."""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest

import respgraph
from respgraph import UserError
from respgraph.nodes.learned.breathing.model import MODEL_PATH, load_model, model_text, read_model
from respgraph.sim.subject import Subject

RELEASES = Path(__file__).parents[3] / "release"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stored():
    return json.loads(MODEL_PATH.read_text())


def written(document, path=Path("model.json")):
    path.write_text(json.dumps(document))
    return path


@pytest.fixture(params=["0.1.0/default.model.json", "0.2.0/default.model.json.xz"])
def old_model(request):
    content = (RELEASES / request.param).read_bytes()
    return str(written(json.loads(lzma.decompress(content) if request.param.endswith("xz") else content)))


@pytest.mark.parametrize(
    ("key", "damage", "message"),
    [
        ("version", lambda _: 4, "has version 4"),
        ("version", lambda _: 2, "cannot read"),
        ("weights", lambda _: {}, "cannot read"),
        ("weights", lambda weights: weights | {"pace": [[1]]}, "'pace' are damaged"),
        ("weights", lambda weights: weights | {"quality_bias": [[None]]}, "damaged"),
        (
            "features",
            lambda names: names | {"quality": ["pulse"]},
            "feature that this respgraph lacks: pulse",
        ),
        ("features", lambda _: [], "cannot read"),
        ("settings", lambda settings: settings | {"paces": 10**9}, "settings are damaged at ..paces"),
        ("thresholds", lambda limits: limits | {"stop": "low"}, "thresholds are damaged at ..stop"),
        ("hindsight_thresholds", lambda _: None, "thresholds are damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(stored, key, damage, message):
    with pytest.raises(UserError, match=message):
        read_model(written(stored | {key: damage(stored[key])}))


@pytest.mark.parametrize(
    "document", [[], {"version": 1, "weights": {"pace": "x"}}, {"version": 2, "weights": 3}]
)
def test_what_is_no_model_is_refused(document):
    with pytest.raises(UserError, match="cannot read"):
        read_model(written(document))


def test_the_shipped_file_is_what_training_writes():
    assert model_text(load_model()) == MODEL_PATH.read_text()


def test_weights_go_with_the_names_of_their_features(stored):
    for part in ("features", "weights"):
        stored[part]["by_row"] = stored[part]["by_row"][:0:-1]
    found, shipped = read_model(written(stored)).weights["by_row"], load_model().weights["by_row"]
    assert np.array_equal(found[1:], shipped[1:]) and not found[0].any()


def test_the_thresholds_come_from_the_file_and_a_changed_file_is_read_again(person, stored):
    def statuses():
        rates = respgraph.run("default", {"pace.model": str(written(stored))}, **person())["rates"]
        return set(rates.status[8:])

    assert statuses() == {"ok"}
    stored["thresholds"]["start_quality"] = 1.5
    assert statuses() == {"no peak"}


@pytest.mark.parametrize("graph", ["default", "review"])
def test_an_old_model_gives_rates_and_breaths_in_todays_graphs(person, old_model, graph):
    found = respgraph.run(graph, {"pace.model": old_model}, **person())
    np.testing.assert_allclose(found["rates"].rate[8:], 15, atol=1)
    intervals = found["breaths"].between(45, 105).columns()["interval_s"]
    assert np.isfinite(intervals).sum() >= 12 and np.nanmax(np.abs(intervals - 4)) < 0.7


def test_the_one_node_of_earlier_graphs_gives_what_the_five_do(person):
    nodes = {"in": {"type": "source"}, "sense": {"graph": "parts/breathing_traces"}}
    nodes["pace"] = {"type": "pace_network", "in": "sense.traces"}
    nodes["waveform"] = {"type": "breath_waveform", "in": {"traces": "sense.traces", "pace": "pace.pace"}}
    outputs = {"rates": "pace.rates", "pauses": "pace.pauses", "waveform": "waveform"}
    signals = person(apnea=[[70, 90]])
    one = respgraph.run({"version": 1, "nodes": nodes, "outputs": outputs}, **signals)
    five = respgraph.run("default", **signals)
    np.testing.assert_array_equal(one["rates"].rate, five["rates"].rate)
    assert one["pauses"].values.tolist() == five["pauses"].values.tolist() != []
    wave = one["waveform"].between(35, 60)
    assert np.corrcoef(wave.data[:, 0], Subject().chest(wave.times))[0, 1] > 0.9
