"""Whether the traces hold a rhythm along the chosen paces at all.

The pace network is taught to find breathing even where it barely shows, so it also finds a likeliest pace in
pure noise. This second, smaller network only tells the one from the other.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from respgraph.nodes.estimators.pace_features import (
    LEVELS,
    PACE_FEATURES,
    PACES,
    ROW_FEATURES,
    Features,
    Floats,
)
from respgraph.nodes.estimators.pace_reading import SLOTS
from respgraph.nodes.fusion.traces import AMPLITUDE, INTERVAL
from respgraph.streams import Array

_MEASURED = PACE_FEATURES - 4  # the last four tell which pace it is, which must not count
_SLOW = np.clip((11 - PACES) / 4, 0, 1)  # where drift and the rhythm of blood pressure lie
SEEN_ROWS = 24
_SPANS = (4, 9, 18, 36)  # rows back, between which the pace is compared with the present one
# From all the levels it would learn what simulated people look like. These two rule out a sampling ripple.
_ROW_CLUES = [AMPLITUDE, INTERVAL, *range(LEVELS, ROW_FEATURES)]
_AFTER_FEATURES = 2 * _MEASURED + len(_ROW_CLUES)
CLUES, RHYTHM_WIDTH = _AFTER_FEATURES + 6 + 2 * (len(_SPANS) - 1), 32


class Clues:
    """Collects the features along each row's likeliest paces."""

    def __init__(self) -> None:
        self._before = np.zeros((SLOTS - 1, _MEASURED, len(PACES)), np.float32)
        self._places = np.full(_SPANS[-1], np.nan)

    def __call__(self, features: Features, pace: Array, seen: NDArray[np.bool_]) -> Array:
        """[row, CLUES], from `pace` as `read_rate` takes it and `seen[row, SEEN_ROWS]`."""
        timeline = np.concatenate([self._before, features.by_pace[:, :_MEASURED]])
        self._before = timeline[1 - SLOTS :].copy()
        rows = np.arange(len(pace))[:, None] + np.arange(SLOTS)
        best = pace[..., 1:].argmax(axis=-1)
        along = timeline[rows, :, best].astype(np.float64)
        weights = seen[:, -SLOTS:] / np.maximum(seen[:, -SLOTS:].sum(axis=1, keepdims=True), 1)
        whole, newest = np.einsum("rsc,rs->rc", along, weights), along[:, -2:].mean(axis=1)
        known = [seen.mean(axis=1), seen[:, -SLOTS:].mean(axis=1)]
        still, top = pace[..., 0], np.take_along_axis(pace, best[..., None] + 1, axis=-1)[..., 0]
        verdicts = [3 * _SLOW[best], np.log(still + 1e-3) / 2, 4 * top, np.abs(best - best[:, 4:5]) ** 0.5]
        verdicts = [(verdict * weights).sum(axis=1) for verdict in verdicts]
        place = np.where(seen[:, -1], (best * weights).sum(axis=1), np.nan)
        by_row = features.by_row[:, _ROW_CLUES]
        return np.column_stack([whole, newest, by_row, *known, *verdicts, *self._persistence(place)])

    def _persistence(self, place: Array) -> list[Array]:
        """For each span: how much of it had this place among PACES, and how much of it is known."""
        timeline = np.append(self._places, place)
        self._places = timeline[-_SPANS[-1] :].copy()
        earlier = timeline[np.arange(len(place))[:, None] + _SPANS[-1] - np.arange(_SPANS[-1])]
        near = np.nan_to_num(np.exp(-0.5 * ((earlier - place[:, None]) / 1.5) ** 2))
        known = np.isfinite(earlier)
        return [part[:, a:b].mean(axis=1) for a, b in pairwise(_SPANS) for part in (2 * near, known)]


def sensor_lost(clues: Array) -> NDArray[np.bool_]:
    """Whether a sensor that gave data in the last 24 s has been silent for the last 5."""
    end = _AFTER_FEATURES
    in_window, lately = clues[:, end - 4 : end - 2], clues[:, end - 2 : end]
    return np.asarray(((in_window > 0) & (lately == 0)).any(axis=1))


def rhythm_odds(clues: Array, weights: Mapping[str, Floats]) -> Array:
    """Log odds of breathing against noise."""
    hidden = np.maximum(clues @ weights["clues"] + weights["clues_bias"], 0)
    return np.asarray((hidden @ weights["rhythm"] + weights["rhythm_bias"])[:, 0])
