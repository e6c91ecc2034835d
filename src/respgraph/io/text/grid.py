"""Samples at known positions to an evenly sampled signal with gaps."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from respgraph.io.text.samples import Samples, join
from respgraph.io.tracks import Block, Floats, Recording, check_paused, gap_blocks
from respgraph.statuses import LEAD_OFF, NOT_RECORDED

BRIDGED_S = 0.05
"""A hole up to this long, or of one sample, is filled by a straight line. A longer one is a gap."""


class Grid:
    """Takes rows whose `stamps` are positions in samples, and gives a value at every whole position."""

    def __init__(self, rate: float, notes: Recording, bridges: bool = True) -> None:
        self._longest_step = max(2.5, BRIDGED_S * rate + 1) if bridges else 1.6
        self._notes = notes
        self._last: Samples | None = None
        self._following = 0

    def add(self, batch: Samples) -> Iterator[tuple[int, str, Samples]]:
        """Each unbroken stretch: how many samples are missing before it, why, and its rows."""
        if not len(batch.stamps):
            return
        if batch.stamps[0] == self._following and (np.diff(batch.stamps) == 1).all():
            self._following, self._last = self._following + len(batch.stamps), batch.take(slice(-1, None))
            yield 0, NOT_RECORDED, batch
            return
        rows = join(self._last, batch)
        rows = rows.take(np.diff(np.maximum.accumulate(rows.stamps), prepend=-np.inf) > 0)
        steps, self._last = np.diff(rows.stamps), rows.take(slice(-1, None))
        if filled := int(np.round(steps[(steps > 1.5) & (steps <= self._longest_step)] - 1).sum()):
            self._notes.repairs["samples filled in"] += filled
        for start, end in pairwise([0, *(np.flatnonzero(steps > self._longest_step) + 1), len(rows.stamps)]):
            stretch = rows.take(slice(start, end))
            missing = max(0, math.ceil(stretch.stamps[0]) - self._following)
            grid = np.arange(self._following + missing, math.floor(stretch.stamps[-1]) + 1, dtype=np.float64)
            self._following += missing + len(grid)
            lead_off = rows.lead_off[max(0, start - 1) : start + 1].any()
            yield missing, LEAD_OFF if lead_off else NOT_RECORDED, _interpolate(stretch, grid)


def as_blocks(samples: Samples) -> Iterator[Block]:
    """Rows that are evenly spaced already."""
    changes = np.flatnonzero(np.diff(samples.lead_off)) + 1
    for start, end in pairwise([0, *changes, len(samples.values)]):
        if end > start:
            values = samples.values[start:end]
            yield Block(values, LEAD_OFF) if samples.lead_off[start] else Block(values)


def resample(batches: Iterator[Samples], rate: float, notes: Recording) -> Iterator[Block]:
    """A whole file's rows on the grid, from position 0."""
    grid, paused = Grid(rate, notes), 0
    for batch in batches:
        for missing, why, rows in grid.add(batch):
            paused += missing
            check_paused(
                paused / rate, "Split the file, or ignore its clock with --set in.time=none --fs HZ."
            )
            yield from gap_blocks(missing, rows.values.shape[1], why)
            yield from as_blocks(rows)


def _interpolate(rows: Samples, grid: Floats) -> Samples:
    after = np.searchsorted(rows.stamps, grid)
    before = np.where(rows.stamps[after] == grid, after, np.maximum(after - 1, 0))
    share = (grid - rows.stamps[before]) / np.maximum(rows.stamps[after] - rows.stamps[before], 1e-12)
    values = rows.values[before] + share[:, None] * (rows.values[after] - rows.values[before])
    return Samples(values, grid, rows.lead_off[before] | rows.lead_off[after])
