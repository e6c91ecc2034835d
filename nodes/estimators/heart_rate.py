"""The heart rate beside each breathing rate."""

import numpy as np

from respgraph import Events, History, Node, Progress, Rates, param
from respgraph.buffers import GapLog
from respgraph.streams import Array

MAX_INTERVAL_S = 2.5


def beats_per_minute(beats: Array, gaps: GapLog, end: float) -> float:
    """60 over the mean interval; NaN if there are under three, or if the beats stopped before `end`."""
    intervals = np.diff(beats)
    intervals = intervals[(intervals <= MAX_INTERVAL_S) & ~gaps.overlaps(beats[:-1], beats[1:])]
    if len(intervals) < 3 or end - beats[-1] > MAX_INTERVAL_S or gaps.overlaps(beats[-1], end):
        return np.nan
    return float(60 / intervals.mean())


class HeartRate(Node, type="heart_rate"):
    """Adds the column `heart_rate_bpm` to rates. Without beats, the rates pass unchanged."""

    window_s: float = param(10.0, "Seconds of beats that are averaged.", gt=0, le=600)

    def start(self, rates: Rates, beats: Events | None = None) -> None:
        self._rates: History[Rates] = History()
        self._beats: History[Events] = History()

    def process(self, rates: Rates, beats: Events | None = None) -> Rates:
        if beats is None:
            return rates
        self._rates.add(rates)
        self._beats.add(beats)
        joined = Progress.join(rates, beats)
        due = self._rates.pop_before(joined.now)
        heart = [
            beats_per_minute(self._beats.between(end - self.window_s, end).times, self._beats.gaps, end)
            for end in due.times - joined.lag
        ]
        self._beats.drop_before(joined.until - self.window_s)
        rows = due.take(0, len(due), Progress(joined.now, final=joined.final))
        return rows.with_extra(heart_rate_bpm=np.array(heart))
