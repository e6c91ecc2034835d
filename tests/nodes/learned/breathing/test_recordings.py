"""Floors on real recordings. The shipped model has seen these, so they catch regressions and prove no more.

The figures for unseen subjects come from benchmarks/accuracy.py.
"""

import numpy as np
import pytest

import respgraph
from respgraph.app.evaluation.scores import estimates_at

REACHED = {
    "marsh/*: within 2": 95.5,
    "hexoskin/moving*: confident rates within 2": 89,
    "icu151: rows with a rate": 38,
}
"""Figures in % at which the shipped model is under its floor. They show as expected failures."""


def assert_floor(name, found, floor):
    assert found >= REACHED.get(name, floor), name
    if name in REACHED:
        assert found < floor, f"{name} now meets its floor: take it out of REACHED"
        pytest.xfail(f"{name} is {found:.1f} %, under its floor of {floor} %")


@pytest.mark.parametrize(
    ("name", "pattern", "within_2", "mae"),
    [
        ("bidmc", "*", 96, 0.5),
        ("marsh", "*", 96, 0.6),
        ("icu2015", "*", 90, 0.8),
        ("drivedb", "*", 89, 0.9),
        ("esp32", "*", 97, 0.5),
        ("hexoskin", "moving*", 87, 1),
        ("hexoskin", "still*", 95, 0.5),
    ],
)
def test_accuracy_and_the_meaning_of_quality(cli, data, scorer, tmp_path, name, pattern, within_2, mae):
    errors, qualities = [], []
    for path in sorted((data / name).glob(f"{pattern}.edf")):
        out, reference = tmp_path / f"{path.stem}.csv", path.with_suffix(".ref.csv")
        assert cli("run", "default", path, "--out", out).status == 0
        errors += scorer.errors(reference, out)
        times, quality = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(0, 2)).T
        qualities += list(estimates_at(times, quality, np.array(scorer.read(reference))[:, 0]))
    scores = scorer.summary(errors)
    assert scores["mae"] <= mae, scores
    confident = np.abs(errors)[np.array(qualities) >= 0.8]
    assert len(confident) > 0.6 * len(errors)
    hard = name in ("icu2015", "drivedb") or pattern == "moving*"
    assert scores["within_2"] >= REACHED.get(f"{name}/{pattern}: within 2", within_2), scores
    right = 100 * np.mean(confident <= 2)
    assert_floor(f"{name}/{pattern}: confident rates within 2", right, 95 if hard else 97)
    assert_floor(f"{name}/{pattern}: within 2", scores["within_2"], within_2)


def run(path):
    signals = respgraph.read(path)
    return respgraph.run("default", **{port: signal for port, signal in signals.items() if port != "resp"})


@pytest.mark.parametrize("name", ["harlab/har02", "harlab/har12", "cough/cough137216"])
def test_what_movement_hides_is_not_guessed(data, name):
    rates = run(data / f"{name}.edf")["rates"]
    times, truth = np.loadtxt(data / f"{name}.ref.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    rate, quality = (estimates_at(rates.times, part, times) for part in (rates.rate, rates.quality))
    assert (np.abs(rate - truth)[quality >= 0.8] > 2).sum() <= 2
    assert np.mean(np.abs(rate - truth) > 5) <= 0.03
    assert np.mean(rates.status == "motion") > 0.3  # no rate is due here, but the reason is


@pytest.mark.parametrize(("name", "bpm"), [("icu461", 13), ("icu617", 26), ("icu729", 24)])
def test_an_irregular_rhythm_gets_its_rate_from_the_second_lead(data, name, bpm):
    rate = run(data / "icu2015" / f"{name}.edf")["rates"].rate[11:]
    assert np.isfinite(rate).mean() > 0.8 and abs(np.nanmedian(rate) - bpm) < 2


@pytest.mark.parametrize(("name", "heart_bpm"), [("icu151", 75), ("icu571", 88)])
def test_a_paced_beat_counts_once(data, name, heart_bpm):
    found = run(data / "icu2015" / f"{name}.edf")
    assert len(found["beats"]) == pytest.approx(5 * heart_bpm, rel=0.04)
    assert np.nanmedian(found["rates"].extra["heart_rate_bpm"]) == pytest.approx(heart_bpm, abs=2)
    assert_floor(f"{name}: rows with a rate", 100 * np.isfinite(found["rates"].rate).mean(), 50.1)
