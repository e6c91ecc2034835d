"""Counting breaths segment by segment, behind a filter that follows their frequency."""

import math
from typing import NamedTuple

import numpy as np

from respgraph import Events, Gap, History, Node, Progress, Rates, Signal, UserError, param
from respgraph.dsp.streaming import segments
from respgraph.engine.streams import TOLERANCE_S, Array, runs, samples_before
from respgraph.nodes.estimators.breath_count import regularity
from respgraph.nodes.estimators.swing_count import (
    adaptive_bandpass,
    count_swings,
    dominant_frequency,
    maximum_window_s,
)
from respgraph.statuses import NO_PEAK, WARMING_UP

SHORTEST_STRETCH_S, EDGE_S, BRIDGED_S = 20.0, 1.0, 0.5


class Counted(NamedTuple):
    rates: Rates
    waveform: Signal
    breaths: Events


class Reading(NamedTuple):
    """What one segment gives."""

    rate_bpm: float
    quality: float
    wave: Array
    breath_times: Array


def bridge_dropouts(samples: Array, longest: int) -> Array:
    """`samples[sample, channel]` with each run of up to `longest` missing samples set to the one before."""
    bridged = samples.copy()
    for first, stop in runs(np.asarray(np.isnan(samples).any(axis=1))):
        if first and stop - first <= longest:
            bridged[first:stop] = samples[first - 1]
    return bridged


class AdaptiveCount(Node, type="adaptive_count"):
    """Breaths counted in 60 s segments behind an adaptive band-pass, after Hung (2017).

    A row comes as each segment ends, at 60 s, 110 s and so on, so a held breath lowers it. The filtered
    `waveform` and its `breaths` lag by a segment. Of several channels it takes the one with the highest
    spectral peak. Quality is one minus the coefficient of variation of the breath intervals.
    Departures: a segment whose peak does not stand out from the noise gives "no peak"; the 2 s windows grow
    below 12 breaths/min and shrink above 24, or breaths are lost; the threshold has a floor, for long pauses;
    each end adds the cut-off part of a breath to the nearest half; and a segment with gaps is counted over
    its stretches of 20 s or more, if they fill half of it.
    """

    segment_s: float = param(60.0, "Length of each segment in seconds.", ge=SHORTEST_STRETCH_S, le=600)
    overlap_s: float = param(
        10.0, "Seconds that a segment shares with the last; 55 gives a row every 5.", ge=0
    )
    threshold: float = param(0.5, "Least swing of a breath, as a share of the mean swing.", gt=0, le=2)
    min_contrast: float = param(8.0, "Least power at the dominant frequency, over the median power.", ge=0)
    min_rms: float = param(0.0, "Least RMS of the filtered waveform, in the input's unit.", ge=0)
    example_inputs = {"signal": "accel"}

    def check(self) -> None:
        if self.overlap_s > self.segment_s - 1:
            raise UserError(f"overlap_s ({self.overlap_s:g}) must be 1 s or more below segment_s.")

    def start(self, signal: Signal) -> None:
        if signal.rate < 3:
            raise UserError(f"its input is sampled at {signal.rate:g} Hz, but its filter needs 3 Hz or more.")
        self._step_s = self.segment_s - self.overlap_s
        # Rows are timed so that the first whole segment is counted as soon as it is known.
        self._first_s = math.ceil(signal.progress.lag - TOLERANCE_S) + self.segment_s
        self._row = 1 - math.ceil(self._first_s / self._step_s - TOLERANCE_S)
        self._history: History[Signal] = History()
        self._next = 0  # the first sample of the waveform that is still owed

    def process(self, signal: Signal) -> Counted:
        self._history.add(signal)
        first, progress = self._next, signal.progress
        rows, reasons, waves, breaths, gaps = [], [], [np.empty(0)], [np.empty(0)], []
        while (time := self._first_s + self._row * self._step_s) <= progress.now + TOLERANCE_S:
            start, self._row = time - self._first_s, self._row + 1
            reason = self._history.gaps.worst(start, start + self.segment_s)[0]
            if start < -TOLERANCE_S:
                rows.append((time, math.nan, 0.0))
                reasons.append(WARMING_UP)
                continue
            segment = self._history.between(start, start + self.segment_s)
            reading = self._read(segment)
            rows.append((time, reading.rate_bpm, reading.quality))
            reasons.append(reason or NO_PEAK)
            # Each segment gives out the waveform up to the middle of its overlap with the next.
            stop = samples_before(start + self.segment_s - self.overlap_s / 2, signal.rate)
            waves.append(reading.wave[self._next - segment.start : stop - segment.start])
            new = (reading.breath_times >= self._next / signal.rate) & (
                reading.breath_times < stop / signal.rate
            )
            breaths.append(reading.breath_times[new])
            gaps += [
                Gap((self._next + a) / signal.rate, (self._next + b) / signal.rate, reasons[-1])
                for a, b in runs(np.isnan(waves[-1]))
            ]
            self._next += len(waves[-1])
            self._history.drop_before(start + self._step_s)
        times, rate, quality = np.reshape(rows, (-1, 3)).T
        late = Progress(progress.now, self._first_s, tuple(gaps), progress.final)
        return Counted(
            Rates.of(times, rate, quality, reasons, progress),
            Signal(np.concatenate(waves)[:, None], signal.rate, first, ("breathing",), signal.unit, late),
            Events.of(np.concatenate(breaths), late),
        )

    def _read(self, segment: Signal) -> Reading:
        rate, wave = segment.rate, np.full(len(segment), np.nan)
        samples, edge = bridge_dropouts(segment.data, int(BRIDGED_S * rate)), round(EDGE_S * rate)
        count, peaks = 0.0, []
        for first, stop in segments(samples):
            # Whatever caused a gap, such as a movement, reaches a little beyond it.
            first, stop = first + edge * (first > 0), stop - edge * (stop < len(samples))
            if stop - first < math.floor(SHORTEST_STRETCH_S * rate):
                continue
            dominant = dominant_frequency(samples[first:stop], rate)
            filtered = adaptive_bandpass(samples[first:stop, dominant.channel], rate, max(dominant.hz, 0.1))
            if dominant.contrast <= self.min_contrast or filtered.std() < self.min_rms:
                continue
            found = count_swings(filtered, rate, maximum_window_s(dominant.hz), self.threshold)
            if len(found.peaks) > 1:
                wave[first:stop], count = filtered, count + found.breaths
                peaks.append((segment.start + first + found.peaks) / rate)
        seconds, times = np.isfinite(wave).sum() / rate, np.concatenate([[], *peaks])
        if seconds < self.segment_s / 2:
            return Reading(math.nan, 0.0, wave, times)
        intervals = np.concatenate([*map(np.diff, peaks)])
        steady = intervals[intervals < 2.5 * np.median(intervals)]  # a pause does not make the count wrong
        return Reading(60 * count / seconds, regularity(steady), wave, times)
