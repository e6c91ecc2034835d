"""Single breaths in a waveform that is already clean and of known size."""

import numpy as np

from respgraph import Events, Node, Signal, param
from respgraph.dsp.peaks import vertex_offset
from respgraph.engine.streams import Array


def find_swings(values: Array, threshold: float, longest: int) -> list[tuple[int, int]]:
    """First and stop index of each stretch from a rise through `threshold` to the next fall below zero.

    A stretch ends after `longest` samples at the latest. One that is cut off by NaN or the end is left out.
    """
    marked = np.flatnonzero(~((values >= 0) & (values <= threshold)))
    level = np.nan_to_num(np.sign(values[marked]))
    changed = np.diff(level, prepend=2) != 0
    edges, level = np.append(marked[changed], len(values)), np.append(level[changed], 0)
    rises = np.flatnonzero((level[:-1] < 0) & (level[1:] > 0)) + 1
    starts, stops = edges[rises], edges[rises + 1]
    whole = (level[rises + 1] < 0) | (stops - starts > longest)
    return list(zip(starts[whole].tolist(), np.minimum(stops, starts + longest)[whole].tolist(), strict=True))


class BreathPeaks(Node, type="breath_peaks"):
    """Marks the top of each swing of a waveform centred on zero, such as that of `upright_waveform`."""

    threshold: float = param(0.15, "Height that a breath must reach, in the waveform's unit.", ge=0)
    wait_s: float = param(6.0, "Seconds in which to look for the top; also the lag.", gt=0, le=60)
    example_inputs = {"waveform": "fused_waveform"}

    def start(self, waveform: Signal) -> None:
        self._longest = max(1, round(self.wait_s * waveform.rate))
        self._recent = np.full(4 * self._longest, np.nan)
        self._last_start = -1
        self._none = Events.of((), waveform.progress)

    def process(self, waveform: Signal) -> Events:
        progress, none = waveform.progress.delayed((self._longest + 2) / waveform.rate), self._none
        if not len(waveform):
            return Events(none.times, none.values, none.names, none.unit, progress)
        values, offset = np.append(self._recent, waveform.data[:, 0]), waveform.start - len(self._recent)
        tops = []
        for start, stop in find_swings(values, self.threshold, self._longest):
            if start + offset > self._last_start:
                self._last_start = start + offset
                tops.append(start + int(values[start:stop].argmax()))
        self._recent = values[-len(self._recent) :].copy()
        if not self._recent[0] < 0:  # what came before a long stay near zero still decides the next rise
            earlier = values[: 1 - len(self._recent)]
            decided = earlier[~((earlier >= 0) & (earlier <= self.threshold))]
            self._recent[0] = decided[-1]
        at = np.array(tops, dtype=int)
        shift = vertex_offset(values[at - 1], values[at], values[at + 1])
        return Events.of((at + offset + shift) / waveform.rate, progress)
