"""Pairing beats with the stretch of ECG around each."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph import Events, History, Progress, Signal
from respgraph.engine.streams import Array


class BeatWindows:
    """Holds each beat until the ECG from `before_s` before it to `after_s` after it has arrived."""

    def __init__(self, before_s: float, after_s: float) -> None:
        self.before_s, self.after_s = before_s, after_s
        self._ecg: History[Signal] = History()
        self._beats: History[Events] = History()
        self._trimmed_s = 0.0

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
        length = before + after + 1
        samples = np.empty((0, length, len(ecg.channels)))
        if len(ready):
            held = self._ecg.held
            data, first = (
                held.data,
                np.floor(ready.times * ecg.rate + 0.500001).astype(int) - before - held.start,
            )
            early, late = max(0, -first[0]), max(0, first[-1] + length - len(data))
            if early or late:
                data = np.pad(data, ((early, late), (0, 0)), constant_values=np.nan)
            samples = sliding_window_view(data, length, axis=0)[first + early].swapaxes(1, 2)
        if len(ready) or progress.until > self._trimmed_s + 2:  # trimming copies, so not at every small chunk
            self._ecg.drop_before(progress.until - self.before_s - 2 / ecg.rate)
            self._trimmed_s = progress.until
        self._beats.gaps.drop_before(np.inf)
        return ready.take(0, len(ready), progress), samples
