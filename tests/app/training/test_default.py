"""`respgraph train default`, at a small fraction of its real effort."""

import json
from pathlib import Path

import numpy as np
import pytest

import respgraph
from respgraph import Signal
from respgraph.app.training.breathing_model.augmentation import augmented, transplanted
from respgraph.app.training.breathing_model.examples import (
    CHEST,
    STILL,
    TRUSTED,
    Example,
    Reference,
    traces_of,
)
from respgraph.app.training.breathing_model.flow_examples import flow_example
from respgraph.app.training.breathing_model.labels import Labels, samples_of
from respgraph.app.training.breathing_model.real_beats import cut_into_beats, shuffled, with_held_breath
from respgraph.app.training.breathing_model.recordings import assign_folds, labelled_records, read_recording
from respgraph.nodes.learned.breathing.estimates import Estimator, padded
from respgraph.nodes.learned.breathing.feature_names import LOGITS
from respgraph.nodes.learned.breathing.flow_network import FlowInputs
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD
from respgraph.nodes.learned.breathing.mix import Mixer
from respgraph.nodes.learned.breathing.model import MODEL_PATH, load_model, read_model
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.rhythm import RhythmTracker
from respgraph.nodes.learned.breathing.ridge import seen_slots
from respgraph.nodes.learned.breathing.traces import AMPLITUDE
from respgraph.sim.subject import Subject

AT = np.arange(1500) / 5


def example_of(signals, **params):
    subject = Subject(**params)
    truth = np.column_stack([subject.chest(AT), 0 * AT, 1 + 0 * AT])
    return Example(traces_of(signals), subject.breath_times(300), truth)


@pytest.mark.slow
def test_training_writes_models_that_run_and_leaves_the_installed_one(cli, spawn, data, tmp_path):
    pytest.importorskip("optax")
    (tmp_path / "data" / "mine").mkdir(parents=True)
    (tmp_path / "data" / "nstdb").symlink_to(data / "nstdb")
    for path in [*(data / "esp32").glob("b[12]_sitting.*"), *(data / "icupauses").glob("icu551.*")]:
        (tmp_path / "data" / "mine" / path.name).symlink_to(path)
    installed = MODEL_PATH.read_bytes()
    # A process of its own, since JAX starts threads that later forks would trip over.
    process = spawn("train", "default", "--data", "data", "--left-out", "lo", "--effort", 0.002)
    out, err = process.communicate()
    assert process.returncode == 0 and "Fitted on 3 records" in out, err
    assert MODEL_PATH.read_bytes() == installed
    index = json.loads(Path("lo/index.json").read_text())["models"]
    assert index == {
        f"mine/{name}": f"fold{n}.json" for n, name in enumerate(["b1_sitting", "b2_sitting", "icu551"], 1)
    }
    models = [read_model(Path(name)) for name in ("lo/fold1.json", "default.model.json")]
    assert not np.array_equal(*(model.weights["pace"] for model in models))
    assert models[1].thresholds != load_model().thresholds
    words = "run", "default", "sim", "--duration", 60, "--tap", "pace.estimates=-"
    own = cli(*words, "--set", "pace.model=default.model.json")
    assert own.status == 0 and own.out != cli(*words).out


def test_training_without_recordings_says_what_it_needs(cli, tmp_path):
    pytest.importorskip("optax")
    done = cli("train", "default", "--data", tmp_path, "--out", "m.json")
    assert done.status == 2 and "breaths.csv" in done.err and not Path("m.json").exists()


def test_one_person_never_spans_two_folds():
    names = [f"{folder}/{folder}{number}" for folder in ("many", "one") for number in range(6)]
    names += [
        "d/5",
        "d/7a",
        "d/7b",
        "copy/many_5",
        "holds/many3_hold",
        "run/jog4_1",
        "run/jog4_2",
        "run/jog5_1",
    ]
    assert assign_folds(names, ["one"]) == [0, 0, 1, 1, 2, 2] + [0] * 6 + [0, 1, 1, 2, 1, 0, 0, 1]


def test_bidmc_is_taken_as_it_is_published(data, tmp_path):
    for path in [*(data / "formats").glob("bidmc01.*"), *(data / "formats").glob("bidmc_03_*")]:
        (tmp_path / path.name).symlink_to(path)
    recordings = [read_recording(record, 0, 1, False) for record in labelled_records(tmp_path)]
    assert [set(one.signals) for one in recordings] == [{"ecg"}] * 2
    assert [60 / np.median(np.diff(one.breaths)) for one in recordings] == pytest.approx([21, 18], abs=1)


def test_sets_with_only_rates_or_only_pauses_are_used(data):
    def first_of(name):
        return read_recording(labelled_records(data / name)[0], 0, 1, False)

    sport, pauses, obstructed = map(first_of, ("sportdb", "icupauses", "apnea"))
    labels = Labels(Example(np.zeros((len(sport.truth), 15)), sport.breaths, sport.truth, sport.reference))
    rates = labels.rates()[np.isin(labels.times, sport.rates[:, 0])]
    assert sport.reference == Reference.RATES and np.median(np.abs(rates - sport.rates[:, 1])) < 0.5
    assert pauses.truth[120 * 5, STILL] == 1 and pauses.truth[150 * 5, STILL] == 0
    assert (obstructed.truth[:, STILL] == 0).all() and not obstructed.truth[:, TRUSTED].any()


@pytest.mark.parametrize("graph", ["default", "review"])
def test_training_sees_the_rows_that_a_run_gives(person, graph):
    (weights, settings, _), signals = load_model(), person(leads=3, duration_s=300.0)
    example, hindsight = example_of(signals), graph == "review"

    def rates(inputs):
        return Estimator(weights, settings, hindsight)(*padded(inputs, ROWS_AHEAD * hindsight)).rate[-55:]

    pace, ridge = RhythmTracker(weights, settings)(samples := samples_of(example))
    exact = rates(FlowInputs(*Mixer(settings, 3)(samples, pace, seen_slots(ridge, Past())), ridge, pace))
    run = respgraph.run(graph, **signals)["rates"].rate[5:]
    np.testing.assert_allclose(exact, run, atol=1e-3, equal_nan=False)
    stored = rates(flow_example(weights, example).inputs())  # in half precision
    np.testing.assert_allclose(stored, exact, atol=0.05 if hindsight else 0.02)


@pytest.mark.slow
def test_jax_and_numpy_give_the_same_logits(person):
    """In a process of its own, since JAX starts threads that later forks would trip over."""
    pytest.importorskip("jax")
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from networks_on import logits_on

    inputs = flow_example(load_model().weights, example_of(person(duration_s=300.0))).inputs()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        on_jax = pool.submit(logits_on, "jax.numpy", inputs).result()
    np.testing.assert_allclose(on_jax, logits_on("numpy", inputs), atol=2e-3)
    assert on_jax[-1, LOGITS.index("breathing")] > 3


def test_shuffling_keeps_the_size_of_the_breathing_and_loses_its_rhythm(person):
    ecg = person(duration_s=300.0, breath_bpm=6, irregularity=0, accel_fs=0)["ecg"]
    mixed = shuffled(np.random.default_rng(0), cut_into_beats(ecg), ecg.rate)
    before, after = (traces_of({"ecg": signal})[100:1400, AMPLITUDE] for signal in (ecg, mixed))
    assert 0.6 < after.std() / before.std() < 1.2
    one_breath_on = [np.corrcoef(trace[:-50], trace[50:])[0, 1] for trace in (before, after)]
    assert one_breath_on[0] > 0.8 and abs(one_breath_on[1]) < 0.2


def test_a_composed_hold_is_still_where_it_says(person):
    ecg, chest = person(duration_s=300.0, accel_fs=0)["ecg"], Signal.of(Subject().chest(AT), 5)
    whole, start_s, length_s = with_held_breath(np.random.default_rng(0), ecg, chest)
    amplitude = traces_of({"ecg": whole})[:, AMPLITUDE]
    held = amplitude[round(5 * start_s) + 10 : round(5 * (start_s + length_s)) - 10]
    assert len(whole) / 250 == pytest.approx(300 + length_s) and held.std() < 0.5 * np.nanstd(amplitude[:200])


def test_transplanted_breathing_takes_the_place_of_the_real_one(person):
    real = example_of(person(duration_s=300.0, accel_fs=0))
    made = transplanted(np.random.default_rng(0), real)
    swings = np.diff(made.traces[50:-50, AMPLITUDE])
    new, old = (np.corrcoef(swings, np.diff(one.truth[50:-50, CHEST]))[0, 1] for one in (made, real))
    assert new < -0.6 and abs(old) < 0.2


@pytest.mark.parametrize("seed", range(12))
def test_the_breaths_of_an_augmented_recording_stay_on_the_tops_of_its_chest(seed):
    breaths = np.cumsum(np.random.default_rng(0).uniform(3, 7, 90))
    whole = np.full((2000, 15), np.nan)
    whole[:, -3:] = np.cos(2 * np.pi * np.interp(np.arange(2000) / 5, breaths, np.arange(90)))[:, None]
    example = Example(whole, breaths[breaths < 399], whole[:, -3:].copy())
    example = augmented(np.random.default_rng(seed), example, 1)
    tops = np.interp(example.breaths, AT, example.truth[:, STILL], np.nan, np.nan)
    assert np.isfinite(tops).sum() > 20 and np.nanmin(tops) > 0.8


def test_labels_are_the_pace_in_each_slot_and_zero_in_a_pause():
    at, breaths = AT[:300], np.concatenate([np.arange(-8, 21, 4), np.arange(47, 70, 2)]).astype(float)
    truth = np.column_stack([np.nan * at, (at >= 20) & (at < 45), at < 55])
    labels = Labels(Example(np.zeros((300, 15)), breaths, truth))
    np.testing.assert_allclose(labels.paces()[-1], [15, 0, 0, 0, 0, 0, 30, 30, np.nan], atol=0.1)
    assert np.isnan(labels.paces()[0, :-1]).all()
    np.testing.assert_array_equal(labels.paused()[-1], [0] * 9 + [1] * 25 + [np.nan] * 2 + [0] * 9)
    np.testing.assert_allclose(labels.rates()[[3, 6, 7, 8, 11]], [15, np.nan, 0, 0, np.nan])
