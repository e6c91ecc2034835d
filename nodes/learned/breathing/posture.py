"""Noticing a change of posture or lead, after which the breathing shows in the traces in other ways."""

import numpy as np

from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.spectra import Floats
from respgraph.nodes.learned.breathing.traces import PER_LEAD, TRACES

_QRS = TRACES.index("width") + 1  # the measures before this one describe the QRS
_LEAST_SHAPE, _LEAST_TILT_G = 0.015, 0.025  # a sigh or a held breath moves the means by about this much
_UNUSUAL, _CERTAIN = 3, 6  # times the usual move
_MOST = 0.95


class PostureWatch:
    """Compares the mean shape of the QRS and the direction of gravity with what they were a moment ago."""

    def __init__(self, leads: int) -> None:
        self._watched = np.append(np.add.outer(np.arange(leads) * PER_LEAD, np.arange(_QRS)), [-3, -2, -1])
        self._least = np.where(self._watched < 0, _LEAST_TILT_G, _LEAST_SHAPE).astype(np.float32)
        self._last = np.full((1, len(self._watched)), np.nan, np.float32)
        self._usual, self._last_usual = RunningAverage(12, from_zero=True), 0 * self._least

    def __call__(self, means: Floats, known: Floats) -> Floats:
        """For each row, from 0 to nearly 1: how far `means[row, trace]` moved, where `known` enough."""
        values = np.vstack(
            [self._last, np.where(known > 0.8, means.clip(-1e9, 1e9), np.nan)[:, self._watched]]
        )
        values[1:, -3:] /= np.maximum(np.linalg.norm(values[1:, -3:], axis=1, keepdims=True), 1)
        # An electrode that was off may have been put back elsewhere, so means are compared across a gap.
        newest = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None], axis=0)
        values = np.take_along_axis(values, newest, axis=0)
        moves = np.minimum(np.nan_to_num(np.abs(np.diff(values, axis=0))), 1)
        usual = np.vstack([self._last_usual, self._usual(moves)])
        self._last, self._last_usual = values[-1:].copy(), usual[-1].copy()
        surprise = (moves / (usual[:-1] + self._least)).max(axis=1)
        return np.asarray(np.clip((surprise - _UNUSUAL) / (_CERTAIN - _UNUSUAL), 0, _MOST))
