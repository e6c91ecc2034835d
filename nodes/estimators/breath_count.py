"""Rates from breath marks: by counting them, or by timing them."""

import math

import numpy as np

from respgraph import Events, Node, Rates, UserError, Window, Windows, param
from respgraph.engine.streams import Array
from respgraph.nodes.estimators.trimmed_rate import why_no_estimate
from respgraph.statuses import NO_PEAK

LONGEST_BREATH_S = 15.0


def regularity(intervals_s: Array) -> float:
    """One minus the coefficient of variation, at least 0."""
    mean = intervals_s.sum() / len(intervals_s)  # numpy's own mean and std are slow for a few values
    deviations = intervals_s - mean
    return float(max(0.0, 1 - math.sqrt(deviations @ deviations / len(deviations)) / mean))


def whole_intervals(window: Window) -> Array:
    """The seconds between the window's consecutive breaths, without those that span a gap."""
    times: Array = window.chunks[0].times
    return (times[1:] - times[:-1])[~window.gaps.overlaps(times[:-1], times[1:])]


class BreathCount(Node, type="breath_count"):
    """Counts breaths in short windows and adds up the last minute's, after Ananna et al.

    There is a row per window. Quality is one minus the coefficient of variation of the breath intervals.
    Departures: the breaths come from one unbroken signal, so windows need no 1 s overlap; and since even a
    short gap hides the breaths beside it, a minute with one is read from its unbroken breath intervals.
    """

    window_s: float = param(5.0, "Length of each window in seconds. The paper also tries 20.", ge=0.1)
    total_s: float = param(
        60.0, "Seconds of windows that are added up, then scaled to a minute.", gt=0, le=3600
    )

    def check(self) -> None:
        if abs(math.remainder(self.total_s, self.window_s)) > 1e-6 or self.total_s < self.window_s:
            raise UserError(f"total_s ({self.total_s:g}) must be a multiple of window_s ({self.window_s:g}).")

    def start(self, breaths: Events) -> None:
        self._windows = Windows(self.total_s, self.window_s)

    def process(self, breaths: Events) -> Rates:
        windows = self._windows.add(breaths)
        rate, quality = np.reshape([self._count(window) for window in windows], (-1, 2)).T
        reasons = [why_no_estimate(window) or window.gap or NO_PEAK for window in windows]
        return Rates.of([window.time for window in windows], rate, quality, reasons, breaths.progress)

    def _count(self, window: Window) -> tuple[float, float]:
        intervals = whole_intervals(window)
        if why_no_estimate(window) or not len(intervals):
            return np.nan, 0.0
        if not window.gap:
            return 60 * len(window.chunks[0]) / self.total_s, regularity(intervals)
        enough = intervals.sum() >= self.total_s / 2
        return float(60 / intervals.mean()) if enough else np.nan, regularity(intervals)


class BreathRate(Node, type="breath_rate"):
    """60 over the mean breath interval of the last minute, after Ruangsuwana et al. (2010).

    The column `instant_bpm` is their equation 1, 60 over the newest interval; it starts at the second breath.
    Quality is one minus the coefficient of variation of the intervals. Those across a gap are left out.
    """

    window_s: float = param(60.0, "Length of the window in seconds.", gt=0, le=3600)
    step_s: float = param(5.0, "Seconds between rows.", ge=0.1)

    def start(self, breaths: Events) -> None:
        self._windows = Windows(self.window_s, self.step_s)

    def process(self, breaths: Events) -> Rates:
        windows = self._windows.add(breaths)
        rate, quality = np.reshape([self._mean(window) for window in windows], (-1, 2)).T
        reasons = [why_no_estimate(window) or window.gap or NO_PEAK for window in windows]
        rows = Rates.of([window.time for window in windows], rate, quality, reasons, breaths.progress)
        return rows.with_extra(instant_bpm=np.array([self._instant(window) for window in windows]))

    def _mean(self, window: Window) -> tuple[float, float]:
        intervals = whole_intervals(window)
        if why_no_estimate(window) or len(intervals) < 2 or intervals.sum() < self.window_s / 2:
            return np.nan, 0.0
        return float(60 * len(intervals) / intervals.sum()), regularity(intervals)

    def _instant(self, window: Window) -> float:
        times = window.chunks[0].times[-2:]
        if len(times) < 2 or window.end - times[1] > LONGEST_BREATH_S:
            return np.nan
        return np.nan if window.gaps.overlaps(times[0], window.end) else float(60 / (times[1] - times[0]))
