"""From the odds of each pace in each five seconds to one rate, and the evidence for it."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.spectra import Floats, Mask, PaceGrid

SLOTS = 9
"""Stretches of 5 s in a row's window, oldest first."""
_TRIM = 0.35  # of the probability at each end: a faint rival pace must not pull the estimate
_CLING = 0.3  # the weight that the trimmed mean keeps when it is refined
_FEWEST_SLOTS = 4
_STILL = 0.6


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
    pace: Floats,
    seen: Mask,
    grid: PaceGrid,
    stretch: Floats | None = None,
    xp: ModuleType = np,
    counts: NDArray[Any] | int = 1,
) -> Reading:
    """The mean pace from the first breathing to the last, as 60 over the mean breath interval would be.

    `pace[row, slot]` holds the chance of no breathing and then of each pace. `seen[row, slot]` tells whether
    a sensor gave data. A slot's pace is a trimmed mean, which clings to the likeliest. Given the flow
    network's `stretch`, it moves towards the plain mean of the paces near it, and is multiplied by that.
    Each slot `counts` so much in the mean. `xp` is numpy, or jax.numpy in training.
    """
    still, chances, bpm = pace[..., 0], _if_breathing(pace), grid.bpm.astype(np.float32)
    running_sum = np.triu(np.ones((grid.count, grid.count), np.float32))  # several times faster than cumsum
    below = xp.clip(chances @ running_sum, _TRIM, 1 - _TRIM) - _TRIM
    paces = bpm[-1] - below @ np.diff(bpm, append=bpm[-1]) / (1 - 2 * _TRIM)
    if stretch is not None:
        near = chances * xp.clip(2.5 - xp.abs(grid.roots - xp.sqrt(paces)[..., None]) / grid.spacing, 0, 1)
        paces = stretch * (near @ bpm + _CLING * paces) / (near @ np.ones_like(bpm) + _CLING)
    breathing = seen & (still < _STILL)
    so_far = xp.cumsum(breathing, axis=1)
    between = (so_far > 0) & (so_far - breathing < so_far[:, -1:])
    shares = between * counts
    rate = (paces * shares * (breathing | ~seen)).sum(axis=1) / xp.maximum(shares.sum(axis=1), 0.01)
    enough = (so_far[:, -1] >= _FEWEST_SLOTS) & (still[:, -3:].min(axis=1) <= _STILL)
    return Reading(rate, enough, paces, between)


def _if_breathing(pace: Floats) -> Floats:
    return pace[..., 1:] / (pace[..., 1:] @ np.ones((pace.shape[-1] - 1, 1), np.float32))


def evidence_for(reading: Reading, pace: Floats, seen: Mask, grid: PaceGrid) -> Array:
    """[row, EVIDENCE], which the model turns into a quality."""
    rate, _, paces, between = reading
    still, chances, count = pace[..., 0], _if_breathing(pace), np.maximum(between.sum(axis=1), 1)

    def mean(values: NDArray[np.floating]) -> Array:
        return np.asarray((values * between).sum(axis=1) / count)

    distance = np.abs(grid.bpm.astype(np.float32) - paces[..., None])
    spread, near, far = (
        mean(np.einsum("rsf,rsf->rs", chances, part))
        for part in (distance, np.clip(3 - distance, 0, 1), np.clip((distance - 3) / 4, 0, 1))
    )
    evidence = [
        np.log(spread + 0.1),
        np.log(1.02 - near),
        np.log(far + 0.005),
        far,
        np.log(mean(np.abs(paces - rate[:, None])) + 0.5),
        np.sqrt((still * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)),
        1 - (seen & (still < _STILL)).mean(axis=1),
    ]
    return np.column_stack(evidence)
