"""A recording's tracks, cut into ticks: one chunk per port, all of the same span."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from respgraph import Gap, Progress, Signal, UserError
from respgraph.engine.streams import TOLERANCE_S, merge_gaps, runs, samples_before
from respgraph.io.describe import length
from respgraph.io.tracks import Block, Floats, Recording, Track, gap_blocks
from respgraph.statuses import NOT_RECORDED

CHUNK_SAMPLES, CHUNK_VALUES, CHUNK_S = 1 << 19, 1 << 20, 3600
"""The most in a tick: of one channel, of all together, and in time. Longer is faster, and takes memory."""
OUTLASTING_S = 2.0
LONG_HOLE_S = 60.0
ANNOUNCED_HOLES = 5


def ticks_of(recording: Recording) -> Iterator[dict[str, Signal]]:
    """They last as long as the first track, unless the other sensor goes on for `OUTLASTING_S` more."""
    cursors = {port: Cursor(track, any_channel=port == "ecg") for port, track in recording.tracks.items()}
    main, first = next(iter(recording.tracks.items()))
    rates = [track.rate for track in recording.tracks.values() for _ in track.names]
    size = max(1, round(min(CHUNK_SAMPLES / max(rates), CHUNK_VALUES / sum(rates), CHUNK_S) * first.rate))
    holes, done = _Holes(recording), 0.0
    for number in count(1):
        now = number * size / first.rate
        if (end := cursors[main].reach(now)) < now:
            last = max(one.reach(now + 2 * OUTLASTING_S) for port, one in cursors.items() if port != "resp")
            end = min(last, now) if last > end + OUTLASTING_S else end
        if end <= done:
            break
        tick = {port: cursor.until(end) for port, cursor in cursors.items()}
        holes.add(tick[main].progress.gaps, done := end)
        yield tick
    holes.add((), np.inf)
    if not done:
        raise UserError("it holds no samples.")


class Cursor:
    """Cuts a track's blocks into chunks. A gap is where the first channel, or `any_channel`, has no data."""

    def __init__(self, track: Track, any_channel: bool = False) -> None:
        self._track, self._any_channel = track, any_channel
        self._unread: deque[Block] = deque()
        self._position = self._known = 0

    def reach(self, now: float) -> float:
        """Read ahead to `now`. Returns it, or the track's end if that comes first."""
        stop = samples_before(now, self._track.rate)
        while self._known < stop and (block := next(self._track.blocks, None)) is not None:
            self._unread.append(block)
            self._known += len(block.values)
        return now if self._known >= stop else self._known / self._track.rate

    def until(self, now: float) -> Signal:
        """The next samples before `now`; a gap stands for those past the track's end."""
        track, start, stop = self._track, self._position, samples_before(now, self._track.rate)
        self.reach(now)
        self._unread.extend(gap_blocks(stop - max(start, self._known), len(track.names)))
        parts, gaps, silent = [np.empty((0, len(track.names)))], [], True
        while (wanted := stop - self._position) > 0:
            block = self._unread.popleft()
            if len(block.values) > wanted:
                self._unread.appendleft(block._replace(values=block.values[wanted:]))
            values = block.values[:wanted]
            silent = silent and (block.is_gap or not len(values))
            values, empty = (values, [(0, len(values))]) if block.is_gap else self._checked(values)
            spans = (np.add(run, self._position) / track.rate for run in empty)
            gaps += [Gap(float(first), float(end), block.reason) for first, end in spans]
            parts.append(values)
            self._position += len(values)
        data = np.broadcast_to(np.nan, (stop - start, len(track.names))) if silent else np.concatenate(parts)
        return Signal(data, track.rate, start, track.names, track.unit, Progress(now, 0.0, merge_gaps(gaps)))

    def _checked(self, values: Floats) -> tuple[Floats, list[tuple[int, int]]]:
        if (finite := np.isfinite(values)).all():
            return values, []
        present = np.asarray(finite.any(axis=1) if self._any_channel else finite[:, 0])
        return np.where(finite, values, np.nan), runs(~present)


class _Holes:
    """Warns of each long time that was not recorded, once its end is known."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._open: list[Gap] = []
        self._count = 0

    def add(self, gaps: Iterable[Gap], now: float) -> None:
        holes = merge_gaps([*self._open, *(gap for gap in gaps if gap.reason == NOT_RECORDED)])
        self._open = [gap for gap in holes if gap.end > now - TOLERANCE_S]
        for start, end, _ in holes[: len(holes) - len(self._open)]:
            if end - start >= LONG_HOLE_S:
                self._count += 1
                self._recording.warn(
                    f"It has a hole of {length(end - start)} after {length(start)}, which stays a gap."
                    if self._count <= ANNOUNCED_HOLES
                    else "It has further long holes."
                )
