"""Whether the traces hold a rhythm along the chosen paces at all.

The pace network is taught to find breathing even where it barely shows, so it also finds a likeliest pace in
pure noise. This second, smaller network only tells the one from the other.
"""

from itertools import pairwise
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import CLUES, MEASURED, SPANS
from respgraph.nodes.learned.breathing.network import Weights
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.spectra import Floats, PaceGrid

SEEN_ROWS = 24
_LASTING_ROWS = 16
_WIDTH = 32
RHYTHM_SHAPES = {
    "clues": (len(CLUES), _WIDTH),
    "clues_bias": (1, _WIDTH),
    "rhythm": (_WIDTH, 1),
    "rhythm_bias": (1, 1),
}
_KNOWN, _KNOWN_NOW = (
    [CLUES.index(f"{sensor} known{when}") for sensor in ("ECG", "tilt")] for when in ("", " now")
)


class Clues:
    """Collects the features along each row's likeliest paces: in the last 10 s, the window, and lastingly."""

    def __init__(self, grid: PaceGrid) -> None:
        self._slow = np.clip((11 - grid.bpm) / 4, 0, 1)  # where drift and the rhythm of blood pressure lie
        self._before = np.zeros((len(MEASURED), SLOTS - 1, grid.count), np.float32)
        self._past, self._lasting = Past(), RunningAverage(_LASTING_ROWS, from_zero=True)

    def __call__(
        self, by_pace: Floats, by_row: Floats, pace: Floats, seen: NDArray[np.bool_], ready: NDArray[np.bool_]
    ) -> Floats:
        """[row, CLUES], from the pooled features, `pace` as `read_rate` takes it, and `seen[row, SEEN_ROWS]`.

        Only rows that are `ready` to give a rate add to the lasting clues.
        """
        timeline = np.concatenate([self._before, by_pace[:, : len(MEASURED)].swapaxes(0, 1)], axis=1)
        self._before = timeline[:, 1 - SLOTS :].copy()
        rows = np.arange(len(pace))[:, None] + np.arange(SLOTS)
        best = pace[..., 1:].argmax(axis=-1)
        along = np.moveaxis(
            timeline.reshape(len(MEASURED), -1).take(rows * by_pace.shape[2] + best, axis=1), 0, 2
        )
        still, top = pace[..., 0], np.take_along_axis(pace, best[..., None] + 1, axis=-1)[..., 0]
        verdicts = [
            3 * self._slow[best],
            np.log(still + 1e-3) / 2,
            4 * top,
            np.abs(best - best[:, 4:5]) ** 0.5,
        ]
        by_slot = np.concatenate([along, np.stack(verdicts, axis=-1)], axis=-1, dtype=np.float32)
        known = seen[:, -SLOTS:]
        weights = (known / np.maximum(known.sum(axis=1, keepdims=True), 1)).astype(np.float32)
        summary = np.column_stack([(weights[:, None] @ by_slot)[:, 0], known.mean(axis=1, dtype=np.float32)])
        newest, lasting = (along[:, -1] + along[:, -2]) / 2, self._lasting(summary * ready[:, None])
        place = (best * weights).sum(axis=1)
        return np.column_stack(
            [by_row, summary, lasting, newest, seen.mean(axis=1), *self._persistence(place, seen[:, -1])]
        ).astype(np.float32)

    def _persistence(self, place: Array, seen: NDArray[np.bool_]) -> list[Array]:
        """For each span: how much of it had this place among the paces, and how much of it is known."""
        earlier, known = (
            self._past.windows(name, values, SPANS[-1])[:, ::-1]
            for name, values in (("place", place), ("seen", seen))
        )
        near = np.exp(-0.5 * ((earlier - place[:, None]) / 1.5) ** 2) * (known & seen[:, None])
        return [part[:, a:b].mean(axis=1) for a, b in pairwise(SPANS) for part in (2 * near, known)]


def sensor_lost(clues: Floats) -> NDArray[np.bool_]:
    """Whether a sensor that gave data in the last 24 s has been silent for the last 5."""
    return np.asarray(((clues[:, _KNOWN] > 0) & (clues[:, _KNOWN_NOW] == 0)).any(axis=1))


def rhythm_odds(weights: Weights, clues: Array, xp: ModuleType = np) -> Array:
    """Log odds of breathing against noise. `xp` is numpy, or jax.numpy in training."""
    hidden = xp.maximum(clues @ weights["clues"] + weights["clues_bias"], 0)
    return (hidden @ weights["rhythm"] + weights["rhythm_bias"])[:, 0]  # type: ignore[no-any-return]
