"""Evidence that a detector's marks lie on heartbeats: they look like QRS complexes, and like each other."""

import numpy as np

from respgraph.nodes.learned.beats.features import likeness, shape_features, sum_between, unit_rows
from respgraph.nodes.learned.beats.model import Network
from respgraph.nodes.learned.beats.waves import MARGIN, Floats, Waves, around

WINDOW_S = 8.0
COMPARED_S = 4.5
"""How far back a mark is compared with the three before it."""
FEWEST_MARKS = 3
_RECENT_S = 3.0
_SEARCH = 10
"""Working samples by which another detector's mark may miss the middle of the QRS complex."""


def _mark_features(waves: Waves, times: Floats, shape: Network) -> Floats:
    at = np.round(times * waves.rate + 1e-4).astype(np.intp) + MARGIN
    at += around(waves.envelope, at, _SEARCH, _SEARCH).argmax(axis=1) - _SEARCH
    logits = np.clip(shape(shape_features(waves, at)), -8, 8)
    height = waves.envelope[at] + 1e-30
    background = around(waves.envelope, at, 8, 8, 4) @ np.full(17, 1 / 17) / height
    wide = unit_rows(around(waves.band, at, 21, 21))
    index = np.arange(len(at))
    alike, resized, intervals = [], [], []
    for step in (1, 2, 3):
        other = np.maximum(index - step, 0)
        near = (index >= step) & (times - times[other] < COMPARED_S)
        alike.append(likeness(wide, wide[other, 1:-1]) * near)
        resized.append(np.where(near, np.minimum(np.abs(np.log(height / height[other])), 1), 1))
        intervals.append(np.where(near, times - times[other], 0))
    last, before = intervals[0], intervals[1] - intervals[0]
    uneven = np.where(before > 0, np.abs(last - before) / (intervals[1] + 1e-3), 0)
    best = np.max(alike, axis=0)
    rows = [logits / 4, 1 / (1 + np.exp(-logits)), np.minimum(background, 1.5), alike[0], best, best**8]
    rows += [np.min(resized, axis=0), np.sqrt(uneven + 1e-4), before > 0, last > 0, np.ones(len(at))]
    return np.array(rows).T


def heartbeat_features(waves: Waves, times: Floats, ends: Floats, shape: Network) -> tuple[Floats, Floats]:
    """For the 8 s before each of `ends`: the inputs of the heartbeat network, and the number of marks.

    `times` of marks and `ends` are in seconds from the start of `waves`.
    """
    marks = _mark_features(waves, times, shape)
    # The offset keeps a mark that is exactly on a whole second on one side of it, whatever the rounding.
    times = times + 1e-7
    stop = times.searchsorted(ends)
    columns = [np.minimum(ends - np.append(-np.inf, times)[stop], WINDOW_S) / 4]
    for length_s in (_RECENT_S, WINDOW_S):
        totals = sum_between(marks, times.searchsorted(ends - length_s), stop)
        count = totals[:, -1]
        columns += [totals[:, :-1] / np.maximum(count, 1)[:, None], np.log1p(count)]
    return np.column_stack(columns), count
