"""Samples in memory that each have a time stamp, as evenly sampled channels with gaps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from respgraph.io.tracks import (
    BLOCK_SAMPLES,
    Block,
    Channel,
    Column,
    Floats,
    Recording,
    check_paused,
    gap_blocks,
)
from respgraph.statuses import NOT_RECORDED

SMOOTHING_S = 2.0
DRIFT_S = 0.02
"""Samples that stay this near to an even grid are not moved."""
RESET_GAP_S = 2.0
_SLOWEST_HZ = 8.0


def seconds_per_unit(step: float) -> float:
    """The largest of s, ms, µs and ns in which this step between samples suits a sensor."""
    return next((unit for unit in (1.0, 1e-3, 1e-6) if step * unit < 1 / _SLOWEST_HZ), 1e-9)


def stamped_channels(
    names: Sequence[str],
    units: Sequence[str],
    times: Floats,
    values: NDArray[np.number],
    recording: Recording,
    jitter_s: float = 0.0,
) -> list[Channel]:
    """`values[sample, channel]` taken at `times`, in seconds. Steps up to `jitter_s` are never a pause."""
    if not (known := np.abs(times) < 1e15).all():
        times, values = times[known], values[known]
    steps = np.diff(times)
    if not (steps > 0).any():
        return [Channel(name, None, unit, np.empty(0)) for name, unit in zip(names, units, strict=True)]
    usual = max(np.quantile(steps, 0.99, method="lower"), np.median(steps[steps > 0]))
    breaks = np.abs(steps) > max(2.5 * usual, jitter_s)
    if (resets := breaks & (steps < 0)).any():
        times = times + np.append(0, np.cumsum(np.where(resets, RESET_GAP_S - steps, 0)))
    stretches = [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(breaks) + 1), len(times)])]
    span = max(float(steps[~breaks].sum()), 1e-9)
    rate = (len(times) - len(stretches)) / span
    if abs(round(rate) - rate) * span < 0.5:
        rate = round(rate) or rate

    def read(wanted: tuple[int, ...]) -> Iterator[Block]:
        check_paused(times[-1] - times[0] - span)
        return blocks(list(wanted))

    def blocks(wanted: list[int]) -> Iterator[Block]:
        if resets.any():
            recording.warn(
                f"The clock starts again in mid-recording; a gap of {RESET_GAP_S:g} s stands for that."
            )
        done = 0
        for stretch in stretches:
            places = _smoothed((times[stretch] - times[0]) * rate, max(1, round(SMOOTHING_S * rate)))
            first = max(done, round(places[0])) if done else 0
            yield from gap_blocks(first - done, len(wanted), NOT_RECORDED)
            even = _evenly(values[stretch][:, wanted], places - places[0], DRIFT_S * rate + 1)
            for start in range(0, len(even), BLOCK_SAMPLES):
                yield Block(even[start : start + BLOCK_SAMPLES].astype(np.float64))
            done = first + len(even)

    length = round((times[-1] - times[0]) * rate) + 1
    return [
        Channel(name, float(rate), unit, Column(read, i, length), float(times[0]))
        for i, (name, unit) in enumerate(zip(names, units, strict=True))
    ]


def _smoothed(places: Floats, window: int) -> Floats:
    """Places in samples, without their jitter: how far they run ahead is averaged over each window."""
    count = np.arange(len(places))
    edges = np.linspace(0, len(places), max(1, len(places) // window) + 1).astype(int)
    ahead = np.add.reduceat(places - count, edges[:-1]) / np.diff(edges)
    return np.maximum.accumulate(count + np.interp(count, (edges[:-1] + edges[1:] - 1) / 2, ahead))


def _evenly(values: NDArray[np.number], places: Floats, slack: float) -> NDArray[np.number]:
    if np.abs(places - np.arange(len(places))).max() <= slack:
        return values
    grid = np.arange(int(places[-1]) + 1)
    return np.column_stack([np.interp(grid, places, column) for column in values.T])
