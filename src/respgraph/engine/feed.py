"""Shaping what sources yield: merging several, stopping at a time, and cutting into equal chunks."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any

from respgraph.engine.node import Source
from respgraph.engine.streams import TOLERANCE_S, Chunk, Signal

_SAMPLES_IN_ALL_NODES = 2**24
Tick = Mapping[Any, Chunk]
"""A chunk of each stream, by port or by stream name."""


def ticks_of(source: Source) -> Generator[Tick, None, None]:
    """What `read` yields, as a generator that can be closed whatever kind of iterator that is."""
    yield from source.read()


def tick_time(tick: Tick) -> float:
    return min(chunk.progress.now for chunk in tick.values())


def split(tick: Tick, time: float) -> tuple[Tick, Tick]:
    parts = {name: chunk.split(time) for name, chunk in tick.items()}
    before = {name: head for name, (head, _) in parts.items()}
    after = {name: rest for name, (_, rest) in parts.items()}
    return before, after


def merge(feeds: Sequence[Iterator[Tick]]) -> Iterator[Tick]:
    """Read whichever feed is furthest behind. The signals of one that has ended continue as a gap."""
    if len(feeds) == 1:
        yield from feeds[0]
        return
    latest: list[Tick] = []
    for feed in feeds:
        for tick in feed:
            if tick:
                latest.append(tick)
                break
            yield {}
        else:
            return
    running = set(range(len(feeds)))
    while running:
        yield {name: chunk for tick in latest for name, chunk in tick.items()}
        latest = [{name: chunk.idle() for name, chunk in tick.items()} for tick in latest]
        behind = min(running, key=lambda index: (tick_time(latest[index]), index))
        if (following := next(feeds[behind], None)) is None:
            running.remove(behind)
        elif following:
            latest[behind] = following
        now = min((tick_time(latest[index]) for index in running), default=max(map(tick_time, latest)))
        for index in set(range(len(feeds))) - running:
            latest[index] = {name: _silence(chunk, now) for name, chunk in latest[index].items()}
    yield {name: chunk for tick in latest for name, chunk in tick.items()}


def _silence(chunk: Chunk, now: float) -> Chunk:
    if isinstance(chunk, Signal):
        return chunk.silence(now)
    return chunk.take(0, 0, chunk.progress._replace(now=max(now, chunk.progress.now), gaps=()))


def stop_at(feed: Iterator[Tick], end: float) -> Iterator[Tick]:
    for tick in feed:
        yield {
            name: chunk.split(end)[0] if chunk.progress.now > end else chunk for name, chunk in tick.items()
        }
        if tick and tick_time(tick) >= end - TOLERANCE_S:
            return


def cut_for(feed: Iterator[Tick], nodes: int, most: float = math.inf) -> Iterator[Tick]:
    """The same input in ticks of at `most` so many samples, and fewer for a graph of many nodes.

    Each node may keep a view of its last chunk, so this bounds the memory of a graph of any size.
    """
    most = min(most, _SAMPLES_IN_ALL_NODES // nodes)
    for tick in feed:
        while ends := [
            (c.start + most) / c.rate for c in tick.values() if isinstance(c, Signal) and len(c) > most
        ]:
            head, tick = split(tick, min(ends))
            yield head
        yield tick


def rechunk(feed: Iterator[Tick], samples: int) -> Iterator[Tick]:
    """Ticks that hold `samples` samples of the fastest signal, and the same span of the others."""
    held: Tick = {}
    count = 1
    for tick in feed:
        if not tick:
            yield {}
            continue
        held = {name: chunk.concat([held[name], chunk]) if held else chunk for name, chunk in tick.items()}
        rate = max((chunk.rate for chunk in held.values() if isinstance(chunk, Signal)), default=1.0)
        if count * samples / rate > tick_time(held):
            yield {}
        while (now := count * samples / rate) <= tick_time(held):
            head, held = split(held, now)
            yield head
            count += 1
    yield held
