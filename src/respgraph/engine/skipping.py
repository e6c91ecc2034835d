"""Input that the nodes need not see: what lies before `--start`, and the middle of a long gap.

Nodes count time from 0 and skip no sample, so they run on a clock of their own, which begins at an origin on
the input's. That is a whole minute, so that rows fall on the times they would have had anyway.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from respgraph.engine.blanks import Blanks
from respgraph.engine.chain import Chain, Streams
from respgraph.engine.errors import UserError
from respgraph.engine.feed import Tick, split, tick_time
from respgraph.engine.streams import Chunk, Progress, Signal, runs, samples_before, samples_in
from respgraph.statuses import WARMING_UP

LONG_GAP_S = 3600.0
_LEAD_IN_S = 600.0  # of the gap, for new nodes: their first rows then give its reason, not "warming up"


def whole_minutes(seconds: float) -> float:
    return seconds // 60 * 60.0


def start_at(feed: Iterator[Tick], start: float) -> Iterator[Tick]:
    """The ticks from `start` on. A gap leads up to it from the last whole minute."""
    reached = 0.0
    for tick in feed:
        reached = tick_time(tick) if tick else reached
        if reached > start:
            origin = whole_minutes(start)
            yield {name: _led_in(_since(chunk, start), origin, WARMING_UP) for name, chunk in tick.items()}
            yield from feed
            return
        yield {}
    raise UserError(f"--start {start:g}: the input ends at {reached:g} s. Give an earlier time.")


class SkippingChain:
    """Processing nodes as seen on the input's clock, from `start` on.

    When all signals have been missing for `LONG_GAP_S`, the nodes are finished and closed, and their streams
    stay blank. New nodes, from `make_chain(origin)`, take over when there are samples again.
    """

    def __init__(self, make_chain: Callable[[float], Chain], start: float) -> None:
        self._make_chain, self._start, self._origin = make_chain, start, whole_minutes(start)
        self._stop_at = start + LONG_GAP_S
        self._stopped = False
        self._blanks = Blanks()
        self._chain = make_chain(self._origin)

    def start(self, first: Streams) -> Streams:
        empty = {
            name: c.take(0, 0, Progress(lag=c.progress.lag)) for name, c in self._to_nodes(first).items()
        }
        return self._from_nodes(self._chain.start(empty))

    def process(self, tick: Streams) -> Streams:
        parts = []
        for piece, is_skipped in self._pieces(tick):
            if is_skipped and not self._stopped:
                parts.append(self._stop(piece))
            parts.append(self._blanks.through(piece) if is_skipped else self._run(piece))
        if not self._blanks.edges:
            return parts[0]
        made = {
            name: one.concat([part[name] for part in parts])
            for name, one in parts[0].items()
            if name not in tick
        }
        return made | {name: _since(chunk, self._start) for name, chunk in tick.items()}

    def close(self) -> None:
        self._chain.close()

    def _pieces(self, tick: Streams) -> Iterator[tuple[Streams, bool]]:
        """The tick, cut where the nodes stop and start again, and whether they skip each piece."""
        now = tick_time(tick)
        for first, end in [*sorted(span for c in tick.values() for span in _spans(c)), (math.inf, 0.0)]:
            if min(first, now) > self._stop_at:
                if not self._stopped:
                    head, tick = split(tick, self._stop_at)
                    yield head, False
                if first == math.inf:
                    yield tick, True
                    return
                head, tick = split(tick, min(first, now))
                yield head, True
            self._stop_at = max(self._stop_at, end + LONG_GAP_S)
        yield tick, False

    def _run(self, piece: Streams) -> Streams:
        if self._stopped:
            period = self._blanks.period_s
            latest = min(self._blanks.edges.values()) - _LEAD_IN_S
            self._origin += (latest - self._origin) // period * period
            piece = {name: _led_in(chunk, self._origin, self._blanks.reason) for name, chunk in piece.items()}
            self._chain, self._stopped = self._make_chain(self._origin), False
            self.start(piece)
        self._blanks.note(streams := self._from_nodes(self._chain.process(self._to_nodes(piece))))
        return streams

    def _stop(self, skipped: Streams) -> Streams:
        ending = {n: c.take(0, 0, Progress(self._stop_at, final=True)) for n, c in skipped.items()}
        held_back = self._run(ending)
        self._chain.close()
        self._stopped = True
        return self._blanks.begin(held_back, self._stop_at)

    def _to_nodes(self, tick: Streams) -> Streams:
        return {name: chunk.shifted(-self._origin) for name, chunk in tick.items()} if self._origin else tick

    def _from_nodes(self, streams: Streams) -> Streams:
        if not (self._start or self._blanks.edges):
            return streams
        edges = self._blanks.edges
        return {n: _since(c.shifted(self._origin), edges.get(n, self._start)) for n, c in streams.items()}


def _spans(chunk: Chunk) -> list[tuple[float, float]]:
    """The times at which there are samples. Other streams than signals never count as missing."""
    if not isinstance(chunk, Signal):
        return [(0.0, math.inf)]
    spans = runs(np.asarray(~np.isnan(chunk.data).all(axis=1))) if chunk.progress.gaps else [(0, len(chunk))]
    return [((chunk.start + a) / chunk.rate, (chunk.start + b) / chunk.rate) for a, b in spans if a < b]


def _since(chunk: Chunk, start: float) -> Chunk:
    gaps = tuple(gap._replace(start=max(gap.start, start)) for gap in chunk.progress.gaps if gap.end > start)
    rest = chunk.take(chunk.count_before(start), len(chunk), chunk.progress._replace(gaps=gaps))
    if isinstance(rest, Signal):
        return replace(rest, start=max(rest.start, samples_before(start, rest.rate)))
    return rest


def _led_in(chunk: Chunk, origin: float, reason: str) -> Chunk:
    if not isinstance(chunk, Signal):
        return chunk
    before = replace(chunk.take(0, 0), start=samples_in(origin, chunk.rate))
    return Signal.concat([before.silence(chunk.start / chunk.rate, reason), chunk])
