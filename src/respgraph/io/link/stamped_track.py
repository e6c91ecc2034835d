"""Samples with time stamps, moved onto the even grid of their nominal rate."""

import math
from collections import deque

import numpy as np

from respgraph.engine.streams import Array
from respgraph.io.link.timeline import Lane
from respgraph.io.units import Conversion

_FIT_S = 30.0
_TRUST_NOMINAL_S = 0.5
"""Until the stamps span about this long, the nominal rate counts for more than they do."""
_LEAST_TOLERANCE_S, _FIRST_TOLERANCE_S, _MOST_TOLERANCE_S = 0.02, 0.25, 0.5
_LOBES = 8
_TAPS = np.arange(1 - _LOBES, _LOBES + 1)


class SampleClock:
    """A line through the last half minute of stamps. Positions and `step` are in samples of the grid.

    Senders often stamp a chunk when they send it, so stamps jitter. Jitter steps back as often as forward,
    and a loss only forward, so the steps back tell how far off the line a stamp may be.
    """

    def __init__(self, rate: float) -> None:
        self.step = 1.0
        self._rate = rate
        self._marks: deque[tuple[int, float]] = deque()
        self._count, self._position = 0, 0.0
        self._steps_back = deque([_FIRST_TOLERANCE_S * rate / 2] * 2, maxlen=32)

    @property
    def tolerance(self) -> float:
        usual = sorted(self._steps_back)[-2]  # a single step back is no jitter
        return max(1.5, _LEAST_TOLERANCE_S * self._rate, min(2 * usual, _MOST_TOLERANCE_S * self._rate))

    @property
    def settled(self) -> bool:
        return bool(self._marks) and self._count - self._marks[0][0] > self._rate * _FIT_S / 3

    def note_jitter(self, positions: Array) -> None:
        self._steps_back.append(self.step - np.diff(positions).min(initial=self.step))

    def lateness(self, positions: Array) -> Array:
        """How far after the line the next samples lie."""
        return positions - self._position - self.step * np.arange(1, len(positions) + 1)

    def jump(self, samples: float) -> float:
        """Begin a new line that much later. Returns the position of its first sample."""
        self._marks.clear()
        self._position += samples
        return self._position + self.step

    def advance(self, count: int, position: float) -> float:
        """Take `count` samples, of which the last is stamped `position`. Returns where the line puts it."""
        self._count += count
        self._marks.append((self._count, position))
        while self._count - self._marks[0][0] > _FIT_S * self._rate:
            self._marks.popleft()
        counts, positions = np.array(self._marks).T
        middle, spread = counts.mean(), counts - counts.mean()
        prior = (_TRUST_NOMINAL_S * self._rate) ** 2
        slope = (spread @ positions + prior * self.step) / (spread @ spread + prior)
        self.step = min(max(float(slope), 0.1), 10.0)
        self._position = float(positions.mean() + self.step * (self._count - middle))
        return self._position


class Resampler:
    """Lanczos interpolation. A straight line would lower each R peak by how far it falls between two
    samples, and that comes and goes as slowly as a breath. Samples that lie on the grid pass unchanged.
    """

    def __init__(self, first: float, channels: int) -> None:
        self.next = round(first)
        self.end = self.next - 1.0
        """The position of the newest sample."""
        self._values, self._positions = np.empty((0, channels)), np.empty(0)

    def add(self, values: Array, end: float) -> None:
        """Take samples that follow the last, and stretch them to end within half a sample of `end`."""
        count, off = len(values), end - self.end - len(values)
        span = max(count / 10, count + math.copysign(max(abs(off) - 0.5, 0.0), off))
        positions = self.end + span * np.arange(1, count + 1) / count
        self._values = np.concatenate([self._values, values])
        self._positions = np.concatenate([self._positions, positions])
        self.end = float(positions[-1])

    def take(self, flush: bool) -> Array:
        """The grid's samples from `next`. Without `flush`, those wait that later samples bear on."""
        known = len(self._positions) - (0 if flush else _LOBES)
        stop = math.floor(self._positions[known - 1] + 1e-6) + 1 if known > 0 else self.next
        if stop <= self.next:
            return self._values[:0]
        rows = np.interp(np.arange(self.next, stop), self._positions, np.arange(len(self._positions)))
        if np.abs(rows - np.rint(rows)).max() < 1e-6:
            values: Array = self._values[np.rint(rows).astype(int)]
        else:
            near = rows.astype(int)[:, None] + _TAPS
            weights = np.sinc(near - rows[:, None]) * np.sinc((near - rows[:, None]) / _LOBES)
            weights /= weights.sum(axis=1, keepdims=True)
            values = np.einsum("rt,rtc->rc", weights, self._values.take(near, axis=0, mode="clip"))
        spent = max(0, int(rows[-1]) - _LOBES)
        self._values, self._positions, self.next = self._values[spent:], self._positions[spent:], stop
        return values


class StampedTrack:
    """One signal: its samples that still wait for their place, and the stretch that is being placed."""

    def __init__(self, lane: Lane, conversion: Conversion) -> None:
        self.lane, self.clock = lane, SampleClock(lane.rate)
        self.stretch: Resampler | None = None
        self.stamps, self.values = np.empty(0), np.empty((0, len(lane.names)))
        self._conversion, self._last = conversion, np.empty(0)

    def add(self, stamps: Array, values: Array) -> None:
        self.clock.note_jitter(np.concatenate([self._last, stamps]) * self.lane.rate)
        self._last = stamps[-1:]
        self.stamps = np.concatenate([self.stamps, stamps])
        self.values = np.concatenate([self.values, self._conversion.apply(values)])

    def discard(self, count: int) -> None:
        self.stamps, self.values = self.stamps[count:], self.values[count:]
