"""Single breaths in a waveform of known size, whatever its level."""

import math

import numpy as np

from respgraph import Events, Node, Signal, param
from respgraph.dsp.peaks import vertex_offset


class ProminentPeaks(Node, type="prominent_peaks"):
    """Marks each top that the waveform rises to, and then falls from, by `threshold` or more.

    So it finds a shallow breath on the flank of a sigh too. A top that is held is marked after `wait_s`.
    It reads the first channel.
    """

    threshold: float = param(0.2, "The least rise and fall, in the waveform's unit.", ge=0)
    wait_s: float = param(6.0, "Seconds in which to look for the fall; also the lag.", gt=0, le=60)
    example_inputs = {"waveform": "fused_waveform"}

    def start(self, waveform: Signal) -> None:
        self._longest = max(1, round(self.wait_s * waveform.rate))
        self._low, self._previous = math.inf, math.nan
        self._top: list[float] = []  # its index, and the samples before it, at it and after it

    def process(self, waveform: Signal) -> Events:
        low, top, previous, found = self._low, self._top, self._previous, []
        for index, value in enumerate(waveform.data[:, 0].tolist(), waveform.start):
            if value != value:  # NaN
                low, top = math.inf, []
            elif value > (top[2] if top else low + self.threshold):
                top = [index, previous, value]
            elif top:
                top += [value] * (len(top) == 3)
                if value < top[2] - self.threshold or index - top[0] >= self._longest:
                    found.append(top)
                    low, top = value, []
            elif value < low:
                low = value
            previous = value
        self._low, self._top, self._previous = low, top, previous
        at, *around = np.reshape(found, (-1, 4)).T
        times = (at + vertex_offset(*around)) / waveform.rate if found else at
        return Events.of(times, waveform.progress.delayed((self._longest + 2) / waveform.rate))
