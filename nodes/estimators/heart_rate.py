"""The heart rate beside each breathing rate."""

import numpy as np

from respgraph import Events, History, Node, Progress, Rates, param
from respgraph.engine.buffers import GapLog
from respgraph.engine.streams import TOLERANCE_S, Array

MAX_INTERVAL_S = 3.0
_BRIEF_GAP_S = 0.1
"""A few lost samples seldom hide a beat, and must not silence a log that loses some every second."""


def beats_per_minute(beats: Array, gaps: GapLog, ends: Array, window_s: float) -> Array:
    """60 over the mean interval of the beats in the `window_s` before each of `ends`; all in seconds.

    In a steady rhythm, the few intervals that are far from the median come from missed, false or ectopic
    beats and are left out. In an irregular one all count. Intervals across a gap never do. The result is NaN
    if fewer than three intervals are left (two do, if slow and alike), or if the beats have stopped.
    """
    if len(beats) < 3 or not len(ends):
        return np.full(len(ends), np.nan)
    gaps = GapLog(tuple(gap for gap in gaps.gaps if gap.end - gap.start > _BRIEF_GAP_S + TOLERANCE_S))
    intervals = np.diff(beats)
    intervals[(intervals > MAX_INTERVAL_S) | gaps.overlaps(beats[:-1], beats[1:])] = np.inf
    first, stop = beats.searchsorted([ends - window_s - TOLERANCE_S, ends - TOLERANCE_S])
    index = first[:, None] + np.arange(max(1, (stop - first).max()))
    table = np.where(index < stop[:, None] - 1, intervals.take(index, mode="clip"), np.inf)
    usable = np.isfinite(table)
    count = usable.sum(axis=1)
    median = np.minimum(np.sort(table, axis=1)[np.arange(len(ends)), count // 2], MAX_INTERVAL_S)
    distance = np.abs(table - median[:, None]) / np.maximum(median[:, None], TOLERANCE_S)
    steady = (distance < 0.12).sum(axis=1) >= 0.7 * count
    used = np.where(steady[:, None], distance < 0.3, usable)
    mean = np.where(used, table, 0).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    enough = (count >= 3) | ((count == 2) & steady & (mean > 1))

    newest = beats[np.maximum(stop - 1, 0)]
    beating = (ends - newest <= np.clip(3 * mean, 2, MAX_INTERVAL_S)) & ~gaps.overlaps(newest, ends)
    # Stray marks in noise must not keep an old rate alive. One ectopic beat and its pause must not end it.
    newest_used = beats.take(np.where(used, index + 1, 0).max(axis=1))
    current = ends - newest_used <= np.maximum(4.2 * mean, MAX_INTERVAL_S)
    return np.asarray(60 / np.where(enough & beating & current & (mean > 0), mean, np.nan))


class HeartRate(Node, type="heart_rate"):
    """Adds the column `heart_rate_bpm` to rates. Without beats, the rates pass unchanged.

    The column is empty in a gap, and from 3 s after the last beat. Take the beats from a `heartbeat_gate`.
    """

    window_s: float = param(10.0, "Seconds of beats that are averaged.", gt=0, le=600)

    def start(self, rates: Rates, beats: Events | None = None) -> None:
        self._rates: History[Rates] = History()
        self._beats: History[Events] = History()
        self._trimmed_s = 0.0

    def process(self, rates: Rates, beats: Events | None = None) -> Rates:
        if beats is None:
            return rates
        self._rates.add(rates)
        self._beats.add(beats)
        joined = Progress.join(rates, beats)
        due, heart = self._rates.pop_before(joined.now), np.empty(0)
        if len(due):
            ends = due.times - beats.progress.lag
            heart = beats_per_minute(self._beats.held.times, self._beats.gaps, ends, self.window_s)
        late = Progress(
            joined.now, rates.progress.lag, final=joined.final
        )  # only with hindsight do rates lag
        if (until := late.until - beats.progress.lag) > self._trimmed_s + 5:
            self._beats.drop_before(until - self.window_s)
            self._trimmed_s = until
        rows = due.take(0, len(due), late)
        return rows.with_extra(heart_rate_bpm=heart)
