"""What is true in each row of an example, in the forms that the networks learn. NaN is not known."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph.app.evaluation.reference import WINDOW_S, mean_rate
from respgraph.app.training.breathing_model.examples import CHEST, STILL, TRUSTED, Example, Reference, during
from respgraph.engine.streams import Array, runs
from respgraph.nodes.learned.breathing.reading import SECONDS, SLOTS
from respgraph.nodes.learned.breathing.spectra import WINDOW, Mask
from respgraph.nodes.learned.breathing.traces import HOP, LAG_S, RATE_HZ, STEP_S

_LONGEST_BREATH_S = 17.0
_REST_S, _PAUSE_S = 8.5, 9.7
"""Stillness up to the first is part of breathing, and from the second a pause. Between, either is right."""
_FLAT, _FLAT_S = 0.15, 7.0  # a belt that swings by under this share of a breath, for this long, is still
_USUAL_S = 300.0
_BEHIND = round(LAG_S * RATE_HZ)


def row_times(example: Example) -> Array:
    return np.arange(1, len(example.traces) // HOP + 1, dtype=float) * STEP_S


def samples_of(example: Example) -> Array:
    """The `samples[trace, sample]` of all the rows' windows, as in a run of the graph."""
    traces = example.traces
    before = np.full((traces.shape[1], WINDOW - HOP + _BEHIND), np.nan)
    return np.hstack([before, traces[: len(traces) // HOP * HOP - _BEHIND].T])


class Labels:
    def __init__(self, example: Example) -> None:
        self._example, self.times = example, row_times(example)
        self._at = np.arange(len(example.truth)) / RATE_HZ
        self._chest = example.truth[:, CHEST] / self._usual_depth()
        still = (example.truth[:, STILL] > 0.5) | self._flat()
        spans = np.reshape(runs(still), (-1, 2)) / RATE_HZ
        self.stillness = spans[np.diff(spans)[:, 0] > _REST_S]
        """[span, start and end] in seconds: the pauses, and what is nearly long enough to be one."""

    def _usual_depth(self) -> Array:
        """At each sample: the typical swing from one breath to the next, over the minutes up to it."""
        chest, at = self._example.truth[:, CHEST], np.round(self._example.breaths * RATE_HZ).astype(int)
        at = np.unique(at[(at >= 0) & (at < len(chest))])
        swings = (np.maximum.reduceat(chest, at) - np.minimum.reduceat(chest, at))[:-1] if len(at) else at
        times, swings = at[1:][swings > 0] / RATE_HZ, swings[swings > 0]
        if not len(times):
            return np.full(len(chest), np.nan)
        age = times[:, None] - times
        weights = np.exp(-np.abs(age) / _USUAL_S) * (age > -10)
        return np.asarray(np.exp(np.interp(self._at, times, weights @ np.log(swings) / weights.sum(axis=1))))

    def _flat(self) -> Mask:
        """Where the chest hardly moves and no breath is marked. Lists of pauses leave out the shorter."""
        length = round(_FLAT_S * RATE_HZ)
        starts, breaths = self._at[: 1 - length], self._example.breaths
        flat = np.ptp(sliding_window_view(self._chest, length), axis=1) < _FLAT
        flat &= breaths.searchsorted(starts) == breaths.searchsorted(starts + _FLAT_S)
        return np.asarray(np.convolve(flat, np.ones(length)) > 0)

    def _trusted(self, ends: Array, length_s: float) -> Array:
        """1 where the marks hold throughout the `length_s` up to each of `ends`."""
        doubts = np.append(0, np.cumsum(~(self._example.truth[:, TRUSTED] > 0.5)))
        first, stop = (self._at.searchsorted(edges) for edges in (ends - length_s, ends))
        return np.where(doubts[first] == doubts[stop], 1, np.nan)

    def paces(self) -> Array:
        """[row, slot] in breaths/min; 0 for no breathing."""
        edges: Array = np.arange(1.0 - SLOTS, len(self.times) + 1) * STEP_S
        breaths = self._example.breaths
        paces: Array = np.full(len(edges) - 1, 0.0 if self._example.is_breathless else np.nan)
        if len(breaths) > 1:
            starts, ends = self.stillness.T
            # On a clock that stands still in a pause, the breaths on either side keep their own lengths.
            clock, marks = (
                at - np.clip(at[:, None] - starts, 0, ends - starts).sum(axis=1) for at in (edges, breaths)
            )
            count = np.append(0, np.cumsum(np.diff(marks) <= _LONGEST_BREATH_S))
            seconds = np.diff(clock)
            paces = 60 * np.diff(np.interp(clock, marks, count, np.nan, np.nan)) / np.maximum(seconds, 1)
            paces = np.where(seconds < STEP_S / 2, 0, np.where(paces < 3, np.nan, paces))
        paces *= self._trusted(edges[1:], STEP_S)
        paces[(edges[:-1] < 0) | (self._example.reference == Reference.POOR)] = np.nan
        return sliding_window_view(paces, SLOTS)

    def rates(self) -> Array:
        """Of each row, in breaths/min; 0 where there is no breathing, or where it has stopped."""
        if self._example.is_breathless:
            return np.asarray(0 * self._trusted(self.times, STEP_S))
        starts, ends = self.stillness.T
        rates = mean_rate(self._example.breaths, self.times) * self._trusted(self.times, WINDOW_S)
        for after_s, rate in ((_PAUSE_S, np.nan), (_PAUSE_S + 4, 0)):
            spans = np.column_stack([starts + after_s, ends])[ends - starts > after_s]
            rates[during(spans, self.times - LAG_S) > 0] = rate
        return rates

    def paused(self) -> Array:
        """[row, second] of the flow network's window: 1 in a pause, 0 outside."""
        at = np.arange(STEP_S - SECONDS, self.times[-1]) - LAG_S - 1 / RATE_HZ + 0.5
        paused = np.interp(at, self._at, 0 * self._example.truth[:, STILL])
        if len(self._example.breaths):  # a long wait for a mark may be a pause, or a breath that was missed
            waits = np.diff(self._example.breaths, prepend=-np.inf, append=np.inf)
            long = waits[self._example.breaths.searchsorted(at)] > _REST_S + 0.6 * np.median(waits)
            moving = np.isfinite(self._chest[self._at.searchsorted(at)]) & (self._trusted(at, 1) == 1)
            paused[long & ~moving] = np.nan
        for start, end in self.stillness:
            paused[(at >= start) & (at < end)] = 1 if end - start >= _PAUSE_S else np.nan
        return sliding_window_view(paused, SECONDS)[:: round(STEP_S)]

    def waveform(self, delay_s: int) -> Array:
        """[row, sample]: the chest without its slow drift, up to `delay_s` before a row's newest sample."""
        from scipy.signal import butter, filtfilt

        chest = self._example.truth[:, CHEST]
        swings = filtfilt(*butter(1, 0.035, "high", fs=RATE_HZ), np.nancumsum(np.diff(chest, prepend=np.nan)))
        waveform = np.clip(swings / self._usual_depth() + 0 * chest, -3, 3)
        delayed = np.append(np.full(_BEHIND + round(delay_s * RATE_HZ), np.nan), waveform)
        return np.asarray(delayed[: len(self.times) * HOP].reshape(-1, HOP))
