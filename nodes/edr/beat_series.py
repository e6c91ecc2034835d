"""Values per beat as an even signal, with little delay."""

import numpy as np

from respgraph import Events, History, Node, Signal, UserError, param
from respgraph.engine.buffers import GapLog
from respgraph.engine.streams import TOLERANCE_S, Array, samples_before

_FAR_S = 1e18


def bridge(times: Array, values: Array, at: Array, wait_s: float, hold_s: float, gaps: GapLog) -> Array:
    """`values[event, k]` at the times `at`: a line to the next known value if that is near, else the last."""
    # Far events at both ends give every time a known value on either side.
    times, ends = np.concatenate([[-_FAR_S], times, [_FAR_S]]), np.zeros((1, values.shape[1]))
    values = np.concatenate([ends, values, ends])
    # Neighbouring columns are mostly missing together, and then share the work on times.
    known = np.isfinite(values).T.copy()
    differs = np.append(True, (known[1:] != known[:-1]).any(axis=1))
    known, alike, index = known[differs], differs.cumsum() - 1, np.arange(len(times))
    left = np.maximum.accumulate(np.where(known, index, 0), axis=1)[:, :-1]
    right = np.minimum.accumulate(np.where(known, index, index[-1])[:, ::-1], axis=1)[:, -2::-1]

    last = times.searchsorted(at + TOLERANCE_S) - 1
    before, after = times[left].take(last, axis=1), times[right].take(last, axis=1)
    age, span = at - before, after - before
    share = np.where((span > 0) & (after < at + wait_s - 1e-6), age / np.maximum(span, 1e-9), 0)
    share[(age > hold_s + 1e-6) | gaps.overlaps(before, at)] = np.nan

    columns = np.arange(values.shape[1])
    start, end = (values.take(side[alike].T * len(columns) + columns) for side in (left, right))
    line = (end - start).take(last, axis=0)
    line *= share[alike].T
    line += start.take(last, axis=0)
    return np.asarray(line)


class BeatSeries(Node, type="beat_series"):
    """Turns values per beat into an even signal. Unlike `interpolate`, it holds a value rather than wait."""

    rate_hz: float = param(5.0, "Sampling rate of the result in Hz.", gt=0, le=1000)
    wait_s: float = param(1.5, "Seconds to wait for the next value; also the lag.", gt=0, le=60)
    hold_s: float = param(3.0, "Seconds after which a value is too old, and the signal is NaN.", gt=0, le=60)

    def start(self, events: Events) -> None:
        if not events.names:
            raise UserError("its events carry no values. Put a node such as beat_shape before it.")
        self._history: History[Events] = History()
        self._next = 0

    def process(self, events: Events) -> Signal:
        self._history.add(events)
        progress = events.progress.delayed(self.wait_s)
        stop = samples_before(progress.now if progress.final else progress.until, self.rate_hz)
        first, self._next = self._next, max(self._next, stop)
        data = np.empty((0, len(events.names)))
        if self._next > first:
            at, held = np.arange(first, self._next) / self.rate_hz, self._history.held
            data = bridge(held.times, held.values, at, self.wait_s, self.hold_s, self._history.gaps)
            self._history.drop_before(at[-1] - self.hold_s - 1)
        return Signal(data, self.rate_hz, first, events.names, events.unit, progress)
