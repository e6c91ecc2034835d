"""Bounded memory for nodes that look back in time or join streams of different rates."""

import math
from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from respgraph.engine.errors import UserError
from respgraph.engine.streams import TOLERANCE_S, Array, Chunk, Gap, Progress, Rates, Signal, merge_gaps
from respgraph.statuses import WARMING_UP

C = TypeVar("C", bound=Chunk)


class GapLog:
    """The recent gaps of a stream."""

    def __init__(self, gaps: Iterable[Gap] = ()) -> None:
        self.gaps = merge_gaps(gaps)

    def add(self, gaps: Iterable[Gap]) -> None:
        if gaps:
            self.gaps = merge_gaps((*self.gaps, *gaps))

    def drop_before(self, time: float) -> None:
        if self.gaps:
            self.gaps = tuple(gap for gap in self.gaps if gap.end > time)

    def overlaps(self, starts: ArrayLike, ends: ArrayLike) -> NDArray[np.bool_]:
        """Whether each span touches a gap."""
        if not self.gaps:
            return np.zeros(np.shape(starts), dtype=bool)
        begun = np.searchsorted([gap.start + TOLERANCE_S for gap in self.gaps], ends)
        reach = np.maximum.accumulate([-math.inf, *(gap.end - TOLERANCE_S for gap in self.gaps)])
        return np.asarray(reach[begun] > np.asarray(starts))

    def worst(self, start: float, end: float) -> tuple[str, float]:
        """The reason that covers most of a span, and for how many seconds; ("", 0) if there is none."""
        seconds = {"": 0.0}
        for gap in self.gaps:
            if (overlap := min(end, gap.end) - max(start, gap.start)) > TOLERANCE_S:
                seconds[gap.reason] = round(seconds.get(gap.reason, 0.0) + overlap, 7)
        return max(seconds.items(), key=lambda item: item[1])


class History(Generic[C]):
    """The recent items and gaps of one stream. Call `drop_before` to keep it bounded."""

    def __init__(self) -> None:
        self._chunks: list[C] = []
        self.gaps = GapLog()
        self.progress = Progress()

    def add(self, chunk: C) -> None:
        """Keep the next chunk of the stream."""
        self.progress = chunk.progress
        self.gaps.add(chunk.progress.gaps)
        if len(chunk) or not self._chunks:
            self._chunks.append(chunk)

    @property
    def held(self) -> C:
        """Everything that is kept, as one chunk. Its gaps are in `self.gaps`."""
        if len(self._chunks) > 1:
            self._chunks = [self._chunks[0].concat(self._chunks)]
        return self._chunks[0]

    def between(self, start: float, end: float) -> C:
        """The kept items from `start` up to `end`, in seconds."""
        return self.held.between(start, end)

    def drop_before(self, time: float) -> None:
        """Forget the items and gaps before `time`."""
        held = self.held
        if (first := held.count_before(time)) or held.progress.gaps:
            self._keep_from(first)
        self.gaps.drop_before(time)

    def pop_before(self, time: float) -> C:
        """Remove and return the items before `time`. Gaps are kept."""
        held = self.held
        count = held.count_before(time)
        self._keep_from(count)
        return held.take(0, count, self.progress)

    def _keep_from(self, first: int) -> None:
        rest = self.held.take(first, len(self.held), self.progress._replace(gaps=()))
        self._chunks = [rest.concat([rest]) if first > len(rest) else rest]  # a view would hold on to it all


class Steps:
    """The times of rows that come every `step_s` seconds, each given out once."""

    def __init__(self, step_s: float) -> None:
        self.step_s = step_s
        self._done = 0

    def due(self, now: float) -> Array:
        first, self._done = self._done + 1, max(self._done, math.floor((now + TOLERANCE_S) / self.step_s))
        return np.arange(first, self._done + 1, dtype=np.float64) * self.step_s


class Window(NamedTuple):
    """What a row stamped `time` may use: one chunk per stream, from `start` to `end`.

    `start` is negative while the input is shorter than the window. `gap` is the main reason for missing
    data, which covers `gap_s` seconds of the window.
    """

    time: float
    start: float
    end: float
    chunks: tuple[Any, ...]
    gaps: GapLog
    gap: str
    gap_s: float

    @property
    def in_gap(self) -> bool:
        """Whether the window ends in a gap."""
        return any(gap.start < self.end - 1e-6 < gap.end for gap in self.gaps.gaps)


class Windows:
    """Joins streams of any kinds and rates into sliding windows that end where all of them are complete."""

    def __init__(self, length_s: float, step_s: float) -> None:
        self.length_s = length_s
        self.progress = Progress()
        self._steps = Steps(step_s)
        self._histories: list[History[Chunk]] = []
        self._gaps = GapLog()

    def add(self, *chunks: Chunk) -> list[Window]:
        """Take the next chunk of each stream, and return the windows that have become due."""
        self._histories = self._histories or [History() for _ in chunks]
        for history, chunk in zip(self._histories, chunks, strict=True):
            history.add(chunk)
        self.progress = Progress.join(*chunks)
        self._gaps.add(self.progress.gaps)
        windows = [self._window(time) for time in self._steps.due(self.progress.now).tolist()]
        if windows:
            self._gaps.drop_before(windows[-1].start)
            for history in self._histories:
                history.drop_before(windows[-1].start)
        return windows

    def _window(self, time: float) -> Window:
        end = time - self.progress.lag
        start = end - self.length_s
        chunks = tuple(history.between(start, end) for history in self._histories)
        gaps = GapLog(gap for gap in self._gaps.gaps if gap.end > start and gap.start < end)
        return Window(time, start, end, chunks, gaps, *gaps.worst(start, end))


class RateJoin:
    """Lines up several streams of rates on the rows of the first.

    Each of the others gives its newest row, unless that is more than `hold_s` seconds old.
    """

    def __init__(self, hold_s: float = 0.0) -> None:
        self.hold_s = hold_s + TOLERANCE_S
        self._histories: list[History[Rates]] = []

    def add(self, *chunks: Rates) -> list[Rates]:
        """Take the next chunk of each stream, and return chunks whose rows have the same times."""
        self._histories = self._histories or [History() for _ in chunks]
        for history, chunk in zip(self._histories, chunks, strict=True):
            history.add(chunk)
        progress = Progress.join(*chunks)
        first, *others = self._histories
        due = first.pop_before(progress.now) if first.held.count_before(progress.now) else None
        if due is None:
            rows = [chunk.take(0, 0, progress) for chunk in chunks]
        else:
            rows = [due.take(0, len(due), progress)]
            rows += [self._newest(history.held, due.times, progress) for history in others]
        for history in others:
            history.drop_before(progress.now - self.hold_s - 1)
        return rows

    def _newest(self, rows: Rates, times: Array, progress: Progress) -> Rates:
        index = rows.times.searchsorted(times + TOLERANCE_S)
        index[times - np.append(-math.inf, rows.times)[index] > self.hold_s] = 0

        def pick(column: NDArray[Any], missing: float | str = math.nan) -> NDArray[Any]:
            return np.append(missing, column)[index]

        extra = {name: pick(column) for name, column in rows.extra.items()}
        return Rates.of(
            times, pick(rows.rate), pick(rows.quality), pick(rows.status, WARMING_UP), progress, extra
        )


class SampleJoin:
    """Lines up signals of one sampling rate, so that the chunks it returns hold the same samples."""

    def __init__(self) -> None:
        self._waiting: list[Signal] = []

    def add(self, *chunks: Signal) -> list[Signal]:
        """Take the next chunk of each signal, and return the samples that all of them have reached."""
        if len({chunk.rate for chunk in chunks}) > 1:
            rates = " and ".join(f"{chunk.rate:g} Hz" for chunk in chunks)
            raise UserError(f"its inputs are sampled at {rates}. Resample them to one rate.")
        progress = Progress.join(*chunks)
        held = list(chunks)
        for index, waiting in enumerate(self._waiting):
            if len(waiting):
                held[index] = Signal.concat([waiting, held[index]])
        count = min(map(len, held))
        self._waiting = [chunk.take(count, len(chunk), Progress()) for chunk in held]
        return [chunk.take(0, count, progress) for chunk in held]
