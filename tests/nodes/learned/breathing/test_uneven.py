"""People who do not keep a steady rhythm. They share no code with those that the model was trained on."""

import numpy as np
import pytest

import respgraph
from respgraph.app.evaluation.reference import mean_rate
from respgraph.app.evaluation.scores import match_beats

PATTERNS = {
    "slow, with rests": lambda random: [(2.5, 3.5, random.uniform(5, 7), 1) for _ in range(25)],
    "uneven": lambda random: [(1.2, 1.8, random.uniform(0, 4), random.uniform(0.6, 1.4)) for _ in range(60)],
    "waxing and waning": lambda random: [(1.2, 1.8, 0, 1 + 0.55 * np.sin(n / 3)) for n in range(100)],
    "shallow for a while": lambda random: [(1.6, 2.4, 0, 0.35 if 30 < n < 55 else 1) for n in range(75)],
}


@pytest.mark.parametrize("graph", ["default", "review"])
@pytest.mark.parametrize("port", ["ecg", "accel"])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_rate_and_the_breaths_follow(breather, pattern, port, graph):
    right, f1 = [], []
    for seed in range(3):
        person = breather(PATTERNS[pattern](np.random.default_rng(seed)), seed=seed, ports=[port])
        found = respgraph.run(graph, **person.signals)
        rates, tops = found["rates"].between(55, np.inf), person.tops[person.tops > 60][:-5]
        errors = np.abs(rates.rate - mean_rate(person.tops, rates.times))
        assert not (errors > 5).any() and not len(found["pauses"])
        right += list(errors <= 2)
        f1.append(match_beats(found["breaths"].between(tops[0] - 1, tops[-1] + 1).times, tops, 1).f1)
    assert np.mean(right) >= 0.9
    # An accelerometer alone tells the top of a breath from its bottom only by the rests between breaths.
    with_rests = {"slow, with rests": 90, "uneven": 75}
    assert np.mean(f1) >= (90 if port == "ecg" else with_rests.get(pattern, 0))


@pytest.mark.parametrize("graph", ["default", "review"])
@pytest.mark.parametrize("port", ["ecg", "accel"])
def test_no_rate_outlives_the_breathing(breather, port, graph):
    person = breather([(1.5, 2.5, 110 * (number == 29), 1) for number in range(50)], ports=[port])
    found = respgraph.run(graph, **person.signals)
    assert set(found["rates"].between(140, 230).status) == {"pause"}
    np.testing.assert_allclose(found["pauses"].values, [[120, 110]], atol=3)
    assert not len(found["breaths"].between(121, 229))
    assert np.nanmax(found["breaths"].columns()["interval_s"]) == pytest.approx(
        116, abs=3
    )  # or one more breath
