"""Pairing beats with the stretch of ECG around each."""

import numpy as np

from respgraph import Events, History, Progress, Signal
from respgraph.streams import Array


class BeatWindows:
    """Holds each beat until the ECG from `before_s` before it to `after_s` after it has arrived."""

    def __init__(self, before_s: float, after_s: float) -> None:
        self.before_s, self.after_s = before_s, after_s
        self._ecg: History[Signal] = History()
        self._beats: History[Events] = History()

    def add(self, ecg: Signal, beats: Events) -> tuple[Events, Array]:
        """The beats that are ready, and `samples[beat, sample, lead]`, NaN where the ECG is missing.

        The sample nearest each beat is at index `round(before_s * rate)`.
        """
        self._ecg.add(ecg)
        self._beats.add(beats)
        joined = Progress.join(ecg, beats)
        before, after = round(self.before_s * ecg.rate), round(self.after_s * ecg.rate)
        progress = joined._replace(lag=max(beats.progress.lag, ecg.progress.lag + (after + 2) / ecg.rate))
        ready = self._beats.pop_before(np.inf if progress.final else progress.until)
        samples = np.full((len(ready), before + after + 1, len(ecg.channels)), np.nan)
        if len(ready):
            held = self._ecg.held
            index = np.floor(ready.times * ecg.rate + 0.500001).astype(int)[:, None] - held.start
            index = index + np.arange(-before, after + 1)
            inside = (index >= 0) & (index < len(held))
            samples[inside] = held.data[index[inside]]
        self._ecg.drop_before(progress.until - self.before_s - 2 / ecg.rate)
        self._beats.gaps.drop_before(np.inf)
        return ready.take(0, len(ready), progress), samples
