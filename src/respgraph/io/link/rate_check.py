"""Whether a board's samples arrive at the rate that it declares."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

TOLERANCE = 0.05
_WINDOW_S, _WINDOW_SIGNAL_S = 0.5, 1.5
"""A window ends after this long on either clock."""
_SPANS = (1, 4, 12, 40)
"""In windows. A gross fault must be found before the first breathing rate is due; a slight one takes long."""
_JITTER_S = 0.06
_REPLAY_HZ = 4000
"""115200 baud carries 2500 samples a second. What comes much faster is a backlog or a replay."""


class _Mark(NamedTuple):
    arrived_s: float
    signal_s: float
    received: int


class RateCheck:
    """Compares the board's clock with the host's.

    Samples come late and in bursts, but never early, so each window is judged by its earliest arrival.
    A stall or a backlog is a single step. A wrong rate shows in three spans in a row, and equally in each.
    """

    def __init__(self) -> None:
        self.speed: float | None = None
        """The true rate over the declared one, for as long as they differ by more than TOLERANCE."""
        self._marks: deque[_Mark] = deque(maxlen=3 * max(_SPANS) + 1)
        self._opened = _Mark(0.0, 0.0, 0)
        self._earliest: _Mark | None = None
        self._received = 0

    def restart(self) -> None:
        """The board's count does not go on from where it was. The verdict stands until there is a new one."""
        self._marks.clear()
        self._earliest = None

    def add(self, arrived_s: float, signal_s: float, samples: int) -> None:
        """Note that `samples` more had come by `arrived_s`, and that they end at `signal_s`."""
        self._received += samples
        best, opened, mark = self._earliest, self._opened, _Mark(arrived_s, signal_s, self._received)
        if best and (
            arrived_s - opened.arrived_s >= _WINDOW_S or signal_s - opened.signal_s >= _WINDOW_SIGNAL_S
        ):
            self._marks.append(best)
            self._judge()
            best = None
        if best is None:
            self._opened = mark
        if best is None or arrived_s - signal_s <= best.arrived_s - best.signal_s:
            self._earliest = mark

    def _judge(self) -> None:
        marks = list(self._marks)
        for span in _SPANS:
            if len(marks) <= 3 * span:
                break
            speeds = [_wrong_speed(*pair) for pair in pairwise(marks[-3 * span - 1 :: span])]
            low, high = min(speeds), max(speeds)
            if high < 1.25 * low and (low > 2 or (span > 1 and (low > 1 or high < 1))):
                self.speed = speeds[1]
                return
        if len(marks) > 12 and abs(_speed(marks[-13], marks[-1]) - 1) < TOLERANCE / 2:
            self.speed = None


def _speed(first: _Mark, last: _Mark) -> float:
    return (last.signal_s - first.signal_s) / max(last.arrived_s - first.arrived_s, 1e-6)


def _wrong_speed(first: _Mark, last: _Mark) -> float:
    """The speed between two marks if it is beyond doubt, or else 1."""
    host_s, speed = last.arrived_s - first.arrived_s, _speed(first, last)
    possible = last.received - first.received <= _REPLAY_HZ * host_s
    return speed if possible and abs(speed - 1) * host_s > TOLERANCE * host_s + _JITTER_S else 1.0
