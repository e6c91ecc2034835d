"""A signal kept on disk, for a writer that must know its range and gaps before its first sample."""

import tempfile
from pathlib import Path

import numpy as np

from respgraph import Gap, Signal
from respgraph.engine.streams import TOLERANCE_S, runs
from respgraph.io.tracks import Floats, is_silence
from respgraph.statuses import MISSING_SAMPLES

_SAMPLED_VALUES = 1 << 16
_OUTLYING_SPREADS = 100


class Spool:
    """Takes a signal's chunks in order, and gives any span back. Pauses take no room."""

    def __init__(self, first: Signal, folder: Path) -> None:
        self.rate, self.channels, self.unit = first.rate, first.channels, first.unit
        self.samples = 0
        self.gaps: list[Gap] = []
        self.channel_gaps: list[list[Gap]] = [[] for _ in first.channels]
        """Where one channel is missing and another is not."""
        self.lowest, self.highest = np.full((2, len(first.channels)), np.nan)
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115 (see close)
        self._stored: list[range] = []
        self._sampled, self._stride = np.empty((0, len(first.channels))), 1

    def add(self, chunk: Signal) -> None:
        self.samples = chunk.stop
        for gap in chunk.progress.gaps:
            _extend(self.gaps, gap)
        if not len(chunk) or is_silence(chunk.data):
            return
        if (missing := np.isnan(chunk.data)).any():
            alone = missing & ~missing.all(axis=1, keepdims=True)
            for gaps, column in zip(self.channel_gaps, alone.T, strict=True):
                for start, stop in np.add(runs(column), chunk.start):
                    _extend(gaps, Gap(start / self.rate, stop / self.rate, MISSING_SAMPLES))
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(chunk.data))
        self.highest = np.fmax(self.highest, np.fmax.reduce(chunk.data))
        self._sample(chunk)
        follows = self._stored and self._stored[-1].stop == chunk.start
        self._stored.append(range(self._stored.pop().start if follows else chunk.start, chunk.stop))
        unwritten = memoryview(chunk.data.tobytes())
        while unwritten:
            unwritten = unwritten[self._file.write(unwritten) :]

    def _sample(self, chunk: Signal) -> None:
        """Keep an even selection of bounded size."""
        self._sampled = np.concatenate(
            [self._sampled, chunk.data[-chunk.start % self._stride :: self._stride]]
        )
        while self._sampled.size > _SAMPLED_VALUES:
            self._sampled, self._stride = self._sampled[::2].copy(), 2 * self._stride

    def usual_range(self, channel: int) -> tuple[float, float]:
        """A channel's range, without values so far out that 16 bits would leave nothing of the rest."""
        lowest, highest = np.nan_to_num([self.lowest[channel], self.highest[channel]]).tolist()
        known = np.sort(self._sampled[np.isfinite(self._sampled[:, channel]), channel])
        low, high = known[[len(known) // 200, -1 - len(known) // 200]].tolist() if len(known) else (0, 0)
        margin = _OUTLYING_SPREADS * (high - low) or np.inf
        return max(lowest, low - margin), min(highest, high + margin)

    def read(self, first: int, stop: int) -> Floats:
        values, before = np.full((stop - first, len(self.channels)), np.nan), 0
        for span in self._stored:
            if (start := max(first, span.start)) < (end := min(stop, span.stop)):
                self._file.seek((before + start - span.start) * values.strides[0])
                raw = self._file.read((end - start) * values.strides[0])
                values[start - first : end - first] = np.frombuffer(raw).reshape(end - start, -1)
            before += len(span)
        return values

    def close(self) -> None:
        self._file.close()


def _extend(gaps: list[Gap], gap: Gap) -> None:
    if gaps and gaps[-1].reason == gap.reason and gap.start <= gaps[-1].end + TOLERANCE_S:
        gap = gap._replace(start=gaps.pop().start)
    gaps.append(gap)
