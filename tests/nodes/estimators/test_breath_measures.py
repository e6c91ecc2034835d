"""The timing and depth of each breath."""

import numpy as np
import pytest

import respgraph
from respgraph import Signal

GRAPH = {
    "version": 1,
    "nodes": {
        "in": {"type": "source"},
        "tops": {"type": "breath_peaks", "in": "in.resp", "params": {"threshold": 0.05}},
        "it": {"type": "breath_measures", "in": {"waveform": "in.resp", "breaths": "tops"}},
    },
    "outputs": {"breaths": "it"},
}
TIMES = np.arange(1200) / 20


def measured(samples):
    return respgraph.run(GRAPH, resp=Signal.of(samples, 20))["breaths"].columns()


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("rest_s", [0, 2])
def test_a_rest_belongs_to_the_exhalation(rounded, rest_s):
    level = np.interp((TIMES + 3) % 6, [0, 1.5, 6 - rest_s], [0, 1, 0])
    found = measured((1 - np.cos(np.pi * level)) / 2 - 0.3 if rounded else level - 0.3)
    np.testing.assert_allclose(found["time_s"], 4.5 + 6 * np.arange(9), atol=0.03)
    np.testing.assert_allclose(found["interval_s"], [np.nan, *[6] * 8], atol=0.01)
    np.testing.assert_allclose(found["inhale_s"], 1.5, atol=0.25 if rest_s and not rounded else 0.06)
    np.testing.assert_allclose(found["exhale_s"], found["interval_s"] - found["inhale_s"])


def test_depth_is_a_share_of_the_usual_breath():
    depths = np.array([1, 1, 1, 1, 3, 1, 0.25, 0.1, 1, 1, 1, 1])
    found = measured(2 * depths[(TIMES // 5).astype(int)] * np.sin(np.pi * TIMES / 5) ** 2 - 0.2)
    np.testing.assert_allclose(found["depth"], [np.nan, 1, 1, 1, 3, 1, 0.25, 1, 1, 1, 1], atol=0.01)
    assert found["interval_s"][7] == pytest.approx(10, abs=0.01)  # a swing under the threshold is no breath


def test_a_value_that_spans_a_gap_is_nan():
    samples = np.cos(np.pi * TIMES / 2)
    samples[(np.abs(TIMES - 21.2) < 0.2) | (np.abs(TIMES - 42.6) < 0.2)] = np.nan
    found = measured(samples)
    unknown = {name: found["time_s"][np.isnan(column)].round().tolist() for name, column in found.items()}
    assert unknown["interval_s"] == unknown["exhale_s"] == [4, 24, 44]
    assert unknown["inhale_s"] == unknown["depth"] == [44]
