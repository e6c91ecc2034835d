"""From the probability of each pace in each five seconds to one rate, and the features of its quality."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import Floats, Mask, PaceGrid
from respgraph.nodes.learned.breathing.traces import STEP_S

SLOTS = 9
"""Stretches of 5 s in a row's window, oldest first."""
SECONDS = round(SLOTS * STEP_S)
SLOT_NAMES = tuple(f"{STEP_S * back:g}s_ago" for back in reversed(range(SLOTS)))
SECOND_NAMES = tuple(f"{back}s_ago" for back in reversed(range(SECONDS)))
_TRIM = 0.35  # of the probability at each end: a faint rival pace must not pull the estimate
_NO_BREATHING = 0.6


class Outputs(NamedTuple):
    """What the flow network and the hindsight network make of each row."""

    pace: Floats
    """[row, slot]: logits of no breathing, and then of each pace."""
    gain: Floats
    """[row, slot]: by which to multiply the pace that they give."""
    pause: Floats
    """[row, second]: logits of lying in a pause."""
    logits: Floats
    """[row, LOGITS]"""


class Reading(NamedTuple):
    rate: Floats
    """Breaths per minute."""
    enough: Mask
    """False where there is too little breathing for a rate, or where it has stopped."""
    paces: Floats
    """[row, slot], in breaths/min."""
    between: Mask
    """[row, slot]: from the first breathing to the last."""


def read_rate(
    pace: Floats, gain: Floats, seen: Mask, known: NDArray[Any], settings: Settings, xp: ModuleType = np
) -> Reading:
    """The mean pace from the first breathing to the last, as 60 over the mean breath interval would be.

    `pace[row, slot]` holds the probability of no breathing and then of each pace. `seen[row, slot]` tells
    whether a sensor gave data, and `known` what share of the mix it gave. A slot's pace is a trimmed mean
    near the median, moved towards the plain mean of the paces around that, and multiplied by its `gain`.
    """
    grid, weight = settings.grid, settings.median_weight
    stopped, shares, bpm = pace[..., 0], _if_breathing(pace), grid.bpm.astype(np.float32)
    running_sum = np.triu(np.ones((grid.count, grid.count), np.float32))  # several times faster than cumsum
    below = xp.clip(shares @ running_sum, _TRIM, 1 - _TRIM) - _TRIM
    paces = bpm[-1] - below @ np.diff(bpm, append=bpm[-1]) / (1 - 2 * _TRIM)
    near = shares * xp.clip(2.5 - xp.abs(grid.roots - xp.sqrt(paces)[..., None]) / grid.spacing, 0, 1)
    paces = gain * (near @ bpm + weight * paces) / (near @ np.ones_like(bpm) + weight)

    breathing = seen & (stopped < _NO_BREATHING)
    so_far = xp.cumsum(breathing, axis=1)
    between = (so_far > 0) & (so_far - breathing < so_far[:, -1:])
    counts = between * (known**2 + settings.gap_weight)  # a short gap looks like a slow breath
    rate = (paces * counts * (breathing | ~seen)).sum(axis=1) / xp.maximum(counts.sum(axis=1), 0.01)
    needed = xp.clip(seen.sum(axis=1), 1, settings.fewest_slots - 1)
    enough = (so_far[:, -1] >= needed) & (stopped[:, -3:].min(axis=1) <= _NO_BREATHING)
    return Reading(rate, enough, paces, between)


def _if_breathing(pace: Floats) -> Floats:
    return pace[..., 1:] / (pace[..., 1:] @ np.ones((pace.shape[-1] - 1, 1), np.float32))


def scatter_of(reading: Reading, pace: Floats, seen: Mask, grid: PaceGrid) -> Array:
    """[row, the first of QUALITY_FEATURES]: how the probabilities of each pace lie around the rate."""
    rate, _, paces, between = reading
    stopped, shares, count = pace[..., 0], _if_breathing(pace), np.maximum(between.sum(axis=1), 1)

    def mean(values: NDArray[np.floating]) -> Array:
        return np.asarray((values * between).sum(axis=1) / count)

    distance = np.abs(grid.bpm.astype(np.float32) - paces[..., None])
    spread, near, far = (
        mean(np.einsum("rsf,rsf->rs", shares, part))
        for part in (distance, np.clip(3 - distance, 0, 1), np.clip((distance - 3) / 4, 0, 1))
    )
    features = [
        np.log(spread + 0.1),
        np.log(1.02 - near),
        np.log(far + 0.005),
        far,
        np.log(mean(np.abs(paces - rate[:, None])) + 0.5),
        np.sqrt((stopped * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)),
        1 - (seen & (stopped < _NO_BREATHING)).mean(axis=1),
    ]
    return np.column_stack(features)
