"""The features along a row's ridge, which is the likeliest pace of each five seconds.

The rhythm network finds a likeliest pace even in pure noise. These features tell the one from the other.
"""

from itertools import pairwise

import numpy as np

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import MEASURED, RIDGE_FEATURES, SPANS
from respgraph.nodes.learned.breathing.features import Features
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import Floats, Mask

_SEEN_ROWS, _LASTING_ROWS = 24, 16


def column(ridge: Floats, name: str) -> Floats:
    """One of `ridge[row, RIDGE_FEATURES]`."""
    return ridge[:, RIDGE_FEATURES.index(name)]


def seen_slots(ridge: Floats, past: Past) -> Mask:
    """[row, slot]: whether a sensor gave data."""
    return past.windows("seen", column(ridge, "seen now") > 0, SLOTS)


class RidgeMaker:
    """Collects the features along each row's ridge: in the last 10 s, in the window, and lastingly."""

    def __init__(self, settings: Settings) -> None:
        grid, self._fewest_slots = settings.grid, settings.fewest_slots
        self._slow = np.clip((11 - grid.bpm) / 4, 0, 1)  # where drift and the rhythm of blood pressure lie
        self._before = np.zeros((len(MEASURED), SLOTS - 1, grid.count), np.float32)
        self._past, self._lasting = Past(), RunningAverage(_LASTING_ROWS, from_zero=True)

    def __call__(self, pooled: Features, pace: Floats, seen_now: Mask, signal_now: Mask) -> Floats:
        """[row, RIDGE_FEATURES], from the features of all leads as one and the probabilities `pace`."""
        measured = np.moveaxis(pooled.by_pace, 2, 0)[: len(MEASURED)]
        timeline = np.concatenate([self._before, measured], axis=1)
        self._before = timeline[:, 1 - SLOTS :].copy()
        rows, best = np.arange(len(pace))[:, None] + np.arange(SLOTS), pace[..., 1:].argmax(axis=-1)
        along = timeline.reshape(len(MEASURED), -1).take(rows * timeline.shape[2] + best, axis=1)
        along = np.moveaxis(along, 0, 2)
        of_the_peak = [
            3 * self._slow[best],
            np.log(pace[..., 0] + 1e-3) / 2,
            4 * np.take_along_axis(pace, best[..., None] + 1, axis=-1)[..., 0],
            np.abs(best - best[:, 4:5]) ** 0.5,
        ]
        by_slot = np.concatenate([along, np.stack(of_the_peak, axis=-1)], axis=-1, dtype=np.float32)

        lately = self._past.windows("lately", seen_now, _SEEN_ROWS)
        seen = lately[:, -SLOTS:]
        weights = (seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)).astype(np.float32)
        window = np.column_stack([(weights[:, None] @ by_slot)[:, 0], seen.mean(axis=1, dtype=np.float32)])
        ready = signal_now & (seen.sum(axis=1) >= self._fewest_slots)
        parts = [
            *(
                pooled.by_row,
                window,
                self._lasting(window * ready[:, None]),
                (along[:, -1] + along[:, -2]) / 2,
            ),
            *(lately.mean(axis=1), *self._persistence((best * weights).sum(axis=1), seen_now)),
            *(seen_now, signal_now, np.zeros(len(pace))),
        ]
        ridge = np.column_stack(parts).astype(np.float32)
        column(ridge, "alias")[:] = _looks_like_an_alias(ridge)
        return ridge

    def _persistence(self, place: Array, seen: Mask) -> list[Array]:
        """For each span: how much of it had this place among the paces, and how much of it is known."""
        earlier, known = (
            self._past.windows(name, values, SPANS[-1])[:, ::-1]
            for name, values in (("place", place), ("seen", seen))
        )
        near = np.exp(-0.5 * ((earlier - place[:, None]) / 1.5) ** 2) * (known & seen[:, None])
        return [part[:, a:b].mean(axis=1) for a, b in pairwise(SPANS) for part in (2 * near, known)]


def _looks_like_an_alias(ridge: Floats) -> Mask:
    """Whether the baseline swings widely at this pace when it is read at the beats, and not between them."""
    seen_rows = _SEEN_ROWS * column(ridge, "seen in two minutes")
    filled = 1 - 0.9 ** np.maximum(seen_rows - 3, 1)  # how far the lasting means have built up
    return np.asarray(
        (column(ridge, "now: false baseline") > 0.7 + 0.6 * np.log(filled))
        & (column(ridge, "now: true baseline") < -0.8)
        & (column(ridge, "baseline level") > column(ridge, "amplitude level") - 0.75)
        & (column(ridge, "now: lasting whitened tilt") < 0.5)
    )
