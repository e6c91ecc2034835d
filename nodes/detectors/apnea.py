"""Finding pauses in breathing."""

import logging
import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from respgraph import Events, History, Node, Progress, Rates, Signal, Windows, param
from respgraph.engine.streams import Array

LOOK_S, STEP_S = 3.0, 0.5
USUAL_S, LEARNING_S = 60.0, 15.0
LONGEST_S = 300.0
NO_DEPTH = "normalised"  # the unit of breath_waveform
log = logging.getLogger("respgraph")


class Pause(NamedTuple):
    start: float
    end: float


class PauseFinder:
    """Finds where a waveform's swing stays far below its usual size. Fed the swing of the last 3 s."""

    def __init__(self, min_s: float, drop: float) -> None:
        self._min_s, self._drop = min_s, drop
        self._usual: deque[float] = deque(maxlen=round(USUAL_S / STEP_S))
        self._quiet: Pause | None = None

    @property
    def ongoing(self) -> Pause | None:
        return (
            self._quiet if self._quiet and self._quiet.end - self._quiet.start >= self._min_s - 1e-6 else None
        )

    def add(self, time: float, swing: float) -> Pause | None:
        """The pause that has just ended, if any. A swing of NaN ends it too, and forgets the usual size."""
        start = self._quiet.start if self._quiet else time - LOOK_S
        if math.isnan(swing) or time - start > LONGEST_S:
            self._usual.clear()
        elif len(self._usual) >= LEARNING_S / STEP_S and swing < (1 - self._drop) * median(self._usual):
            self._quiet = Pause(start, time)
            return None
        else:
            self._usual.append(swing)
        ended, self._quiet = self.ongoing, None
        return ended


def swing(samples: Array) -> float:
    """The largest range of any channel; NaN if a third of the samples or more is missing."""
    known = samples[np.isfinite(samples).all(axis=1)]
    return float(np.ptp(known, axis=0).max()) if 3 * len(known) > 2 * len(samples) else math.nan


class Paused(NamedTuple):
    rates: Rates
    pauses: Events


class Apnea(Node, type="apnea"):
    """Reports pauses of 10 s or more, in which a breathing waveform's swing falls by 70 %.

    `pauses` has an event at the end of each, with `start_s` and `duration_s`, and a warning is logged.
    `rates` gains the column `apnea_s`: the longest pause that has ended since the last row or still goes on,
    or 0. Give it a waveform that is low-passed only, since a high-pass rings into a pause. It needs 15 s of
    breathing to compare with, again after each gap. It sees no movement, not no airflow, and is no alarm.
    """

    min_s: float = param(10.0, "Shortest pause that is reported, in seconds.", ge=5, le=120)
    drop: float = param(0.7, "Share by which the swing must fall.", gt=0, lt=1)

    def start(self, waveform: Signal, rates: Rates) -> None:
        if waveform.unit == NO_DEPTH:
            log.warning(
                "This waveform does not show how deep breaths are, so apnea will miss its pauses. "
                "Use the `pauses` output of `default`."
            )
        self._windows = Windows(LOOK_S, STEP_S)
        self._finder = PauseFinder(self.min_s, self.drop)
        self._rates: History[Rates] = History()
        self._seen: deque[tuple[float, float]] = deque()  # when a pause was seen, and its length by then
        self._longest_s = 0.0

    def process(self, waveform: Signal, rates: Rates) -> Paused:
        self._rates.add(rates)
        joined = Progress.join(waveform, rates)
        ended = []
        for window in self._windows.add(waveform):
            ended.append(self._finder.add(window.end, swing(window.chunks[0].data)))
            if pause := self._finder.ongoing:
                self._seen.append((window.time, pause.end - pause.start))
        ended.append(self._finder.add(math.inf, math.nan) if joined.final else None)
        pauses = [pause for pause in ended if pause]
        for pause in pauses:
            log.warning(
                "Breathing paused for %.0f s, from %.0f s.",
                pause.end - pause.start,
                self.origin_s + pause.start,
            )
        due = self._rates.pop_before(joined.now)
        lengths = np.array([self._longest_until(time, forget=True) for time in due.times])
        self._longest_until(joined.now, forget=False)
        starts, ends = np.reshape(pauses, (-1, 2)).T
        return Paused(
            due.take(0, len(due), Progress(joined.now, final=joined.final)).with_extra(apnea_s=lengths),
            Events.of(
                ends, waveform.progress.delayed(2 * STEP_S), "s", start_s=starts, duration_s=ends - starts
            ),
        )

    def _longest_until(self, time: float, forget: bool) -> float:
        while self._seen and self._seen[0][0] <= time + 1e-6:
            self._longest_s = max(self._longest_s, self._seen.popleft()[1])
        longest_s, self._longest_s = self._longest_s, 0.0 if forget else self._longest_s
        return longest_s
