"""What is true in each row of a case, in the forms that the networks learn."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph.app.training.breathing_model.cases import Case
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.flow_network import SECONDS
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.spectra import WINDOW
from respgraph.nodes.learned.breathing.traces import HOP, LAG_S, RATE_HZ, STEP_S

_LONGEST_BREATH_S = 17.0
_REST_S, _PAUSE_S = 8.0, 9.5
"""Stillness up to the first is part of breathing, and from the second a pause. Between, either is right."""


def row_times(case: Case) -> Array:
    return np.arange(1, len(case.traces) // HOP + 1, dtype=float) * STEP_S


def samples_of(case: Case) -> Array:
    """What the tracker is given for all the rows, as in a run of the graph."""
    behind, stop = round(LAG_S * RATE_HZ), len(case.traces) // HOP * HOP
    before = np.full((case.traces.shape[1], WINDOW - HOP + behind), np.nan)
    return np.hstack([before, case.traces[: stop - behind].T])


def slot_paces(case: Case) -> Array:
    """[row, slot] in breaths/min: 0 for no breathing, NaN where not known."""
    edges = np.arange(1 - SLOTS, len(case.traces) // HOP + 1) * STEP_S
    paces = np.zeros(len(edges) - 1)
    if case.pauses is None:
        count = np.append(0, np.cumsum(np.diff(case.breaths) <= _LONGEST_BREATH_S))
        paces = np.diff(np.interp(edges, case.breaths, count)) * 60 / STEP_S
        paces[(paces < 3) | (edges[:-1] < case.breaths[0]) | (edges[1:] > case.breaths[-1])] = np.nan
    elif len(case.breaths) > 1:
        starts, ends = case.pauses[np.diff(case.pauses)[:, 0] > _REST_S].T
        clock, marks = (
            at - np.clip(at[:, None] - starts, 0, ends - starts).sum(axis=1) for at in (edges, case.breaths)
        )
        breaths, seconds = np.diff(np.interp(clock, marks, np.arange(len(marks)))), np.diff(clock)
        paces = np.where(seconds > STEP_S / 2, 60 * breaths / np.maximum(seconds, 1), 0)
    paces[edges[:-1] < 0] = np.nan
    return sliding_window_view(paces, SLOTS)


def paused_seconds(case: Case) -> Array:
    """[row, second] of the flow network's window: 1 in a pause, 0 outside, NaN where not known."""
    at = row_times(case)[:, None] - LAG_S - 1 / RATE_HZ - SECONDS + np.arange(SECONDS) + 0.5
    paused = np.zeros(at.shape)
    if case.pauses is None:  # a long wait for the next mark may be a pause, or a breath that was missed
        intervals = np.diff(case.breaths, prepend=-np.inf, append=np.inf)
        paused[intervals[case.breaths.searchsorted(at)] > _REST_S + 0.6 * np.median(intervals)] = np.nan
    else:
        for start, end in case.pauses[np.diff(case.pauses)[:, 0] > _REST_S]:
            paused[(at >= start) & (at < end)] = 1 if end - start >= _PAUSE_S else np.nan
    return paused
