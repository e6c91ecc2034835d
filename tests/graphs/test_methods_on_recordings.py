"""Accuracy floors on real recordings. benchmarks/methods.py has the full figures."""

import numpy as np
import pytest

from respgraph import run
from respgraph.app.evaluation.reference import load_beats, load_reference
from respgraph.app.evaluation.scores import BeatCounts, estimates_at, match_beats, score_rates
from respgraph.app.records import find_records


@pytest.fixture
def score(data, signals):
    def pooled(graph, folder, every=1, hold_s=10, settings=None):
        pairs = []
        for record in find_records(data / folder)[::every]:
            rates, reference = run(graph, settings, **signals(record.path))["rates"], load_reference(record)
            pairs.append((estimates_at(rates.times, rates.rate, reference.times, hold_s), reference.rate))
        return score_rates(*np.concatenate(pairs, axis=1))

    return pooled


@pytest.mark.parametrize(
    ("graph", "folder", "every", "coverage", "mae"),
    [
        ("qrs_slopes", "bidmc", 1, 80, 1.5),
        ("qrs_slopes", "marsh", 8, 90, 3.0),
        ("qrs_slopes", "esp32", 2, 80, 1.0),
        ("qrs_slopes", "hexoskin", 1, 90, 1.6),
        ("rsa_counter", "bidmc", 5, 60, 4.5),
        ("rsa_counter", "marsh", 5, 90, 2.2),
        ("rsa_counter", "esp32", 1, 70, 1.2),
        ("rsa_counter", "hexoskin", 1, 90, 1.1),
        ("pqrst", "bidmc", 5, 60, 4.5),
        ("pqrst", "marsh", 5, 90, 1.8),
        ("pqrst", "esp32", 1, 90, 1.0),
        ("pqrst", "hexoskin", 1, 90, 1.6),
        ("belt", "bidmc", 3, 70, 1.0),
    ],
)
def test_accuracy_floor(score, graph, folder, every, coverage, mae):
    found = score(graph, folder, every)
    assert found.coverage >= coverage and found.mae <= mae, found


def test_accel_adaptive_is_within_one_breath_or_silent(score):
    still, moving = (score("accel_adaptive", folder, hold_s=60) for folder in ("esp32", "hexoskin"))
    assert still.coverage == 100 and still.mae <= 1.0
    assert moving.coverage >= 30 and moving.mae <= 1.2


def test_people_who_breathe_have_no_pauses(data, signals):
    paths = [*(data / "esp32").glob("*.edf"), data / "hexoskin" / "still.edf"]
    assert [len(run("accel_adaptive", **signals(path))["pauses"]) for path in paths] == [0] * 10


@pytest.mark.parametrize(("graph", "f1"), [("qrs_slopes", 99), ("pqrst", 98), ("rsa_counter", 96)])
def test_beats_match_the_cardiologists(data, signals, graph, f1):
    counts = []
    for record in find_records(data / "mitdb")[::3]:
        found, true = run(graph, ecg=signals(record.path, 70)["ecg"])["beats"].times, load_beats(record)
        counts.append(match_beats(*(times[(times > 10) & (times < 68)] for times in (found, true))))
    assert BeatCounts.total(counts).f1 >= f1
