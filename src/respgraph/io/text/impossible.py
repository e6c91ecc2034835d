"""Readings that no converter gave: two fused into one, or one that lost a digit."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph.io.text.cells import Flags
from respgraph.io.tracks import Floats

_FACTOR = 5.0
"""A digit more or fewer changes a number about tenfold."""
_TEN_BITS = 1023


class UsualRange:
    """What the first readings of each channel span."""

    def __init__(self, first: Floats) -> None:
        usual = [column[np.isfinite(column)] for column in first.T]
        self._ceiling = np.array([max(_TEN_BITS, _FACTOR * _percentile(np.abs(one), 99)) for one in usual])
        self._floor = np.array(
            [_percentile(one, 1) / _FACTOR if _are_smooth_counts(one) else -np.inf for one in usual]
        )

    def impossible(self, values: Floats, reach: int) -> Flags:
        """The lone readings that lie far outside both this range and the `reach` readings on each side."""
        high, low = np.abs(values) > self._ceiling, values < self._floor
        if not (high.any() or low.any()):
            return high
        padded = np.pad(np.abs(values), ((reach, reach), (0, 0)), constant_values=np.nan)
        around = sliding_window_view(padded, 2 * reach + 1, axis=0)
        neighbour = np.fmin(around[..., reach - 1], around[..., reach + 1])
        wrong = (low & (values < neighbour / _FACTOR)) | (high & (np.abs(values) > _FACTOR * neighbour))
        # A signal that has simply grown has more large readings nearby.
        company = (around[wrong & high] > np.abs(values[wrong & high, None]) / _FACTOR).sum(axis=1)
        wrong[wrong & high] = company <= 3
        return np.asarray(wrong)


def _percentile(readings: Floats, share: float) -> float:
    return float(np.percentile(readings, share)) if len(readings) else np.inf


def _are_smooth_counts(readings: Floats) -> bool:
    """Only there does a lone low value stand out; mains hum swings as far by itself."""
    if len(readings) < 2 or (readings % 1).any():
        return False
    low = _percentile(readings, 1)
    return low >= 100 and _percentile(np.abs(np.diff(readings)), 90) < low / 4
