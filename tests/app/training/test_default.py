"""`respgraph train default`, at a small fraction of its real effort."""

import json
from pathlib import Path

import numpy as np
import pytest

from respgraph.app.training.breathing_model.cases import Case, traces_of
from respgraph.app.training.breathing_model.data import assign_folds, marked_records, read_recording
from respgraph.app.training.breathing_model.fit_pace import example_of
from respgraph.app.training.breathing_model.labels import paused_seconds, samples_of, slot_paces
from respgraph.app.training.breathing_model.lessons import lesson_of
from respgraph.app.training.breathing_model.optimiser import random_weights
from respgraph.app.training.breathing_model.pace_slopes import loss_and_slopes
from respgraph.app.training.breathing_model.real_beats import cut_into_beats, shuffled
from respgraph.app.training.breathing_model.variations import altered
from respgraph.nodes.learned.breathing.model import load_model, read_model
from respgraph.nodes.learned.breathing.network import PACE_SHAPES
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.quality import judge
from respgraph.nodes.learned.breathing.traces import AMPLITUDE
from respgraph.nodes.learned.breathing.tracker import PaceTracker


def test_training_writes_models_that_run(cli, spawn, data, tmp_path):
    pytest.importorskip("jax")
    (tmp_path / "data" / "mine").mkdir(parents=True)
    (tmp_path / "data" / "nstdb").symlink_to(data / "nstdb")
    for path in (data / "esp32").glob("b[12]_sitting.*"):
        (tmp_path / "data" / "mine" / path.name).symlink_to(path)
    # A process of its own, since JAX starts threads that later forks would trip over.
    process = spawn(
        "train", "default", "--data", "data", "--out", "m.json", "--left-out", "lo", "--effort", 0.003
    )
    out, err = process.communicate()
    assert process.returncode == 0 and "Fitted on 2 records" in out, err
    index = json.loads(Path("lo/index.json").read_text())["models"]
    assert index == {"mine/b1_sitting": "fold1.json", "mine/b2_sitting": "fold2.json"}
    assert not np.array_equal(
        *(read_model(Path(name)).weights["pace"] for name in ("lo/fold1.json", "m.json"))
    )
    own = cli("run", "default", "sim", "--duration", 60, "--out", "-", "--set", "pace.model=m.json")
    assert own.status == 0 and own.out != cli("run", "default", "sim", "--duration", 60, "--out", "-").out


def test_training_without_recordings_says_what_it_needs(cli, tmp_path):
    pytest.importorskip("jax")
    done = cli("train", "default", "--data", tmp_path, "--out", "m.json")
    assert done.status == 2 and "breaths.csv" in done.err and not Path("m.json").exists()


def test_one_person_never_spans_two_folds():
    names = [f"{folder}/{folder}{number}" for folder in ("many", "one") for number in range(6)] + [
        "d/5",
        "d/7a",
        "d/7b",
        "copy/many_5",
    ]
    assert assign_folds(names, ["one"]) == [0, 0, 1, 1, 2, 2] + [0] * 6 + [0, 1, 1, 2]


def test_bidmc_is_taken_as_it_is_published(data, tmp_path):
    for path in [*(data / "formats").glob("bidmc01.*"), *(data / "formats").glob("bidmc_03_*")]:
        (tmp_path / path.name).symlink_to(path)
    recordings = [read_recording(record, 0, False) for record in marked_records(tmp_path)]
    assert [set(one.signals) for one in recordings] == [{"ecg"}] * 2
    assert [60 / np.median(np.diff(one.breaths)) for one in recordings] == pytest.approx([21, 18], abs=1)


def test_training_sees_the_rows_that_a_run_gives(person, rows):
    model, case = load_model(), Case(traces_of(person(leads=3)), np.empty(0))
    rate = judge(model, PaceTracker(model, 3)(samples_of(case)), Past()).rate
    np.testing.assert_allclose(rate[6:], rows(leads=3).rate[6:], atol=1e-3)
    stored = judge(model, lesson_of(model.weights, case).tracked(), Past()).rate  # in half precision
    np.testing.assert_allclose(stored[6 : len(rate)], rate[6:], atol=0.02)


def test_the_slopes_are_those_of_the_loss(person):
    cases = [Case(traces_of(person(leads=leads, duration_s=60.0)), np.arange(0, 70, 4.0)) for leads in (1, 3)]
    weights, batch = (
        random_weights(np.random.default_rng(0), PACE_SHAPES, {}),
        (list(map(example_of, cases)), 1),
    )
    for name, slope in loss_and_slopes(weights, batch)[1].items():
        size = np.linalg.norm(slope)
        up, down = (
            loss_and_slopes({**weights, name: weights[name] + k * slope / size}, batch)[0]
            for k in (0.003, -0.003)
        )
        assert (up - down) / 0.006 == pytest.approx(size, rel=0.1, abs=2e-4), name


def test_shuffling_keeps_the_size_of_the_breathing_and_loses_its_rhythm(person):
    ecg = person(duration_s=300.0, breath_bpm=6, irregularity=0, accel_fs=0)["ecg"]
    mixed = shuffled(np.random.default_rng(0), cut_into_beats(ecg), ecg.rate)
    before, after = (traces_of({"ecg": signal})[100:1400, AMPLITUDE] for signal in (ecg, mixed))
    assert 0.6 < after.std() / before.std() < 1.2
    one_breath_on = [np.corrcoef(trace[:-50], trace[50:])[0, 1] for trace in (before, after)]
    assert one_breath_on[0] > 0.8 and abs(one_breath_on[1]) < 0.2


@pytest.mark.parametrize("seed", range(12))
def test_the_breaths_of_an_altered_recording_stay_on_the_tops_of_its_trace(seed):
    breaths = np.cumsum(np.random.default_rng(0).uniform(3, 7, 90))
    whole = np.full((2000, 15), np.nan)
    whole[:, -3:] = np.cos(2 * np.pi * np.interp(np.arange(2000) / 5, breaths, np.arange(90)))[:, None]
    case = altered(np.random.default_rng(seed), whole, breaths[breaths < 399], 1)
    tops = np.interp(case.breaths, np.arange(1500) / 5, case.traces[:, -1], np.nan, np.nan)
    assert np.isfinite(tops).sum() > 20 and np.nanmin(tops) > 0.8


def test_labels_are_the_pace_in_each_slot_and_zero_in_an_apnea():
    breaths = np.concatenate([np.arange(-8, 21, 4), np.arange(47, 70, 2)])
    case = Case(np.zeros((300, 15)), breaths, np.array([[20.0, 45]]))
    np.testing.assert_allclose(
        slot_paces(case)[-1, [0, 1, 2, 3, 4, 5, 7, 8]], [15, 0, 0, 0, 0, 0, 30, 30], atol=0.1
    )
    assert np.isnan(slot_paces(case)[0, :-1]).all()
    assert paused_seconds(case)[-1].tolist() == [0] * 9 + [1] * 25 + [0] * 11
