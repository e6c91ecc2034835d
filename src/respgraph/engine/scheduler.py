"""One run of a graph: reading its sources, choosing the nodes that they can feed, and driving those."""

import logging
import time
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from types import TracebackType
from typing import Self

from respgraph.engine import feed, skipping
from respgraph.engine.chain import Chain, Streams, blaming
from respgraph.engine.errors import GraphError, NodeError, UserError, WriteError
from respgraph.engine.graph import Graph
from respgraph.engine.node import Source, input_ports
from respgraph.engine.spec import NodeSpec, StreamName

__all__ = ["Scheduler", "Streams"]
log = logging.getLogger("respgraph")


class Scheduler:
    """Use it in a `with` block, or call `close`, so that every node is closed however the run ends.

    Iterate over `ticks()` to let the graph's sources drive it, or call `push` and then `finish`. All three
    give the newest chunk of the sources' streams, of the outputs, and of the streams in `keep`.
    With `start`, `ticks()` begins at that time, and `push` takes what `skipping.start_at` yields.
    A caller that reads the input itself gives its `source`, whose facts the nodes are told.
    """

    def __init__(
        self,
        graph: Graph,
        profile: bool = False,
        start: float = 0.0,
        source: Source | None = None,
        keep: Iterable[StreamName] = (),
    ) -> None:
        self.graph = graph
        self.source: Source = source or graph.source.make()
        self.seconds: defaultdict[str, float] = defaultdict(float)  # per node, if profiling
        self._profile, self._start_s = profile, start
        self._keep = {*keep, *graph.outputs.values()}
        self._latest: Streams = {}
        self._stopping = False
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close(error)

    def close(self, error: BaseException | None = None) -> None:
        """Close every node. If an `error` has ended the run, that stays the one to report."""
        try:
            self._cleanup.close()
        except (NodeError, UserError, WriteError) as later:
            if error is None:
                raise
            log.warning("%s", later)

    @property
    def now(self) -> float:
        """Seconds of input processed so far."""
        return feed.tick_time(self._latest) if self._latest else skipping.whole_minutes(self._start_s)

    def stop(self) -> None:
        """End the run cleanly after this tick. Safe in a signal handler or another thread."""
        self._stopping = True

    def ticks(self, chunk: int | None = None, duration: float | None = None) -> Iterator[Streams]:
        readers = [self._read(spec) for spec in self.graph.sources]
        ticks = feed.merge([self._cleanup.enter_context(closing(reader)) for reader in readers])
        if duration is not None:
            ticks = feed.stop_at(ticks, self._start_s + duration)
        if chunk is not None:
            ticks = feed.rechunk(ticks, chunk)
        if self._start_s:
            ticks = skipping.start_at(ticks, self._start_s)
        for tick in feed.cut_for(ticks, len(self.graph.nodes)):
            if tick:
                yield self.push(tick)
            if self._stopping:
                break
        if self._latest:
            yield self.finish()
        elif not self._stopping:
            raise UserError(f"{self.graph.source.place}: the input holds no samples.")

    def push(self, tick: Streams) -> Streams:
        """Process one chunk of each source stream. The first call tells which of them exist."""
        if not self._latest:
            self._start(tick)
        self._latest = tick
        self._sinks.process(streams := self._processing.process(tick))
        return streams

    def finish(self) -> Streams:
        """Tell the nodes that the input has ended, so that they give out what they hold back."""
        return self.push({name: chunk.idle(final=True) for name, chunk in self._latest.items()})

    def _read(self, spec: NodeSpec) -> Generator[Streams, None, None]:
        source = self.source if spec is self.graph.source else spec.make()
        with blaming(spec), closing(source), closing(feed.ticks_of(source)) as ticks:
            began = time.perf_counter()
            for tick in ticks:
                self.seconds[spec.name] += time.perf_counter() - began
                yield {spec.stream(port): chunk for port, chunk in tick.items()}
                began = time.perf_counter()

    def _start(self, first: Streams) -> None:
        specs = _runnable(self.graph, list(first))
        sinks = [spec for spec in specs if not spec.streams]
        keep = {*self._keep, *first, *(name for spec in sinks for name in spec.reads)}
        facts = {
            "recorded_at": self.source.recorded_at,
            "input_length_s": self.source.duration_s,
            "input_is_live": self.source.is_live,
        }
        seconds = self.seconds if self._profile else None

        def chain(origin: float) -> Chain:
            return Chain(
                [spec for spec in specs if spec.streams], keep, facts | {"origin_s": origin}, seconds
            )

        self._processing = self._cleanup.enter_context(closing(skipping.SkippingChain(chain, self._start_s)))
        self._sinks = self._cleanup.enter_context(closing(Chain(sinks, keep, facts, seconds)))
        self._sinks.start(self._processing.start(first))


def _runnable(graph: Graph, fed: list[StreamName]) -> list[NodeSpec]:
    """The nodes that these streams can feed, wired to what exists. An optional node that they cannot feed
    takes its dependants along."""
    present, runnable, dropped = set(fed), [], dict[str, str]()
    lacking = {name: name.port for spec in graph.sources for name in spec.streams if name not in present}
    sourced, has = set(lacking), ", ".join(name.port for name in fed)
    for spec in (spec for spec in graph.nodes if not spec.is_source):
        needed = [spec.inputs[name] for name, port in input_ports(spec.type).items() if port.required]
        unfed = [names[0] for names in needed or [spec.reads] if names and present.isdisjoint(names)]
        if not unfed:
            inputs = {port: [n for n in names if n in present] for port, names in spec.inputs.items()}
            runnable.append(replace(spec, inputs=inputs))
            present.update(spec.streams)
        elif unfed[0] in sourced and not spec.optional:
            raise GraphError(
                f"{spec.place}: it needs the {lacking[unfed[0]]} signal, but the input has only: {has}. "
                'Name the channel, or mark the node "optional": true.'
            )
        else:
            lacking |= dict.fromkeys(spec.streams, lacking[unfed[0]])
            if spec.optional:
                dropped.setdefault(lacking[unfed[0]], spec.name)
    for output in ("rates", *graph.required):
        if (stream := graph.outputs.get(output)) and stream in lacking:
            who = f"{graph.name}: it" if output == "rates" else f"'{output}'"
            raise GraphError(f"{who} needs the {lacking[stream]} signal, but the input has only: {has}.")
    for signal, name in dropped.items():
        log.info("The input has no %s signal: running without the branch from %s.", signal, name)
    return runnable
