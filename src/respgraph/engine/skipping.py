"""Input that the nodes need not see: what lies before `--start`, and the middle of a long pause.

Nodes count time from 0 and skip no sample, so they run on a clock of their own, which is behind the input's
by what was skipped. That is whole minutes, so that rows fall on the times they would have had anyway.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from respgraph.engine.errors import UserError
from respgraph.engine.feed import Tick, tick_time
from respgraph.engine.streams import (
    WARMING_UP,
    Chunk,
    Events,
    Gap,
    Signal,
    merge_gaps,
    samples_before,
    samples_in,
)

PERIOD_S = 60.0
_LEAST_PAUSED_TICK_S = 10.0  # live ticks are shorter, and must not wait for the next


def whole_periods(seconds: float) -> float:
    return seconds // PERIOD_S * PERIOD_S


class InputClock(Mapping[str, Any]):
    """The nodes' streams on the input's clock, without what lies before `start`."""

    def __init__(self, streams: Mapping[str, Any], skipped: float, start: float) -> None:
        self._streams, self._skipped, self._start = streams, skipped, start

    def __getitem__(self, name: str) -> Any:
        chunk = self._streams[name]
        return chunk if chunk is None else _since(chunk.shifted(self._skipped), self._start)

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __len__(self) -> int:
        return len(self._streams)


def _since(chunk: Chunk, start: float) -> Chunk:
    if not start:
        return chunk
    gaps = tuple(gap._replace(start=max(gap.start, start)) for gap in chunk.progress.gaps if gap.end > start)
    rest = chunk.take(chunk.count_before(start), len(chunk), chunk.progress._replace(gaps=gaps))
    if isinstance(rest, Signal):
        return replace(rest, start=max(rest.start, samples_before(start, rest.rate)))
    return rest


def start_at(feed: Iterator[Tick], start: float) -> Iterator[Tick]:
    """The ticks from `start` on. A gap leads up to it from the last whole minute."""
    reached = 0.0
    for tick in feed:
        reached = tick_time(tick) if tick else reached
        if reached > start:
            yield {name: _led_in(_since(chunk, start), whole_periods(start)) for name, chunk in tick.items()}
            yield from feed
            return
        yield {}
    raise UserError(f"--start {start:g}: the input ends at {reached:g} s. Give an earlier time.")


def _led_in(chunk: Chunk, origin: float) -> Chunk:
    if not isinstance(chunk, Signal):
        return chunk
    before = replace(chunk.take(0, 0), start=samples_in(origin, chunk.rate))
    return Signal.concat([before.silence(chunk.start / chunk.rate, WARMING_UP), chunk])


class Pause(NamedTuple):
    """Stands for ticks that hold nothing but a gap: its reason and its end, by stream."""

    reasons: Mapping[str, str]
    ends: Mapping[str, float]


def with_pauses(feed: Iterator[Tick]) -> Iterator[Tick | Pause]:
    """The same ticks, with all but the first of each run of empty ones joined into a pause."""
    reasons: Mapping[str, str] = {}
    pause = None
    for tick in feed:
        before, reasons = reasons, _why_empty(tick)
        if reasons and reasons == before:
            pause = Pause(reasons, {name: chunk.progress.now for name, chunk in tick.items()})
            continue
        if pause:
            yield pause
        pause = None
        yield tick
    if pause:
        yield pause


def _why_empty(tick: Tick) -> dict[str, str]:
    reasons = {}
    for name, chunk in tick.items():
        if not isinstance(chunk, Signal) or len(chunk) < _LEAST_PAUSED_TICK_S * chunk.rate:
            return {}
        distinct = chunk.data if chunk.data.strides[0] else chunk.data[:1]
        if len(chunk.progress.gaps) != 1 or not np.isnan(distinct).all():
            return {}
        reasons[name] = chunk.progress.gaps[0].reason
    return reasons


def is_steady(earlier: Chunk, later: Chunk) -> bool:
    """Whether two periods of a stream in a pause are the same, so that the next ones can be foretold."""
    gaps = merge_gaps((*earlier.progress.gaps, *later.progress.gaps))
    if gaps and (len(gaps) > 1 or gaps[0].end - gaps[0].start < 1.5 * PERIOD_S):
        return False
    if isinstance(earlier, Signal) and isinstance(later, Signal):
        data = np.concatenate([earlier.data, later.data])
        return len(later) > 0 and np.array_equal(data[1:], data[:-1], equal_nan=True)
    if isinstance(later, Events):
        return not len(earlier) and not len(later)
    first, second = earlier.shifted(PERIOD_S).columns(), later.columns()
    return len(earlier) == len(later) > 0 and all(
        np.array_equal(column, second[name])
        if column.dtype.kind == "U"
        else np.allclose(column, second[name], rtol=0, atol=1e-6, equal_nan=True)
        for name, column in first.items()
    )


def foretold(period: Any, skipped: float, seconds: float) -> Chunk:
    """What a steady stream gives in the next `seconds`, on the input's clock. `period` is its last chunk."""
    last = period.shifted(skipped)
    gaps = tuple(Gap(gap.end, gap.end + seconds, gap.reason) for gap in last.progress.gaps[-1:])
    progress = last.progress._replace(now=last.progress.now + seconds, gaps=gaps)
    if isinstance(last, Signal):
        count = samples_in(skipped + seconds, last.rate) - samples_in(skipped, last.rate)
        data = np.broadcast_to(last.data[-1], (count, len(last.channels)))
        return replace(last, data=data, start=last.stop, progress=progress)
    periods = math.floor(seconds / PERIOD_S)
    rows = last.select(np.tile(np.arange(len(last)), periods), progress)
    later: Chunk = replace(rows, times=rows.times + PERIOD_S * np.arange(1, periods + 1).repeat(len(last)))
    return later
