"""A run as a user asks for it: tables on chosen streams, a progress line, and a clean stop on Ctrl-C."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from respgraph import UserError
from respgraph.app.console import ProgressLine, stop_on_signal
from respgraph.engine.graph import Graph
from respgraph.engine.node import params_model
from respgraph.engine.scheduler import Scheduler, Streams
from respgraph.engine.spec import StreamName
from respgraph.io.output import STANDARD_OUTPUT
from respgraph.nodes.sinks.tables import ConsoleSink, sink_for

INTERRUPTED = 130
"""The exit status after Ctrl-C has cut a job short."""


class Table(NamedTuple):
    """A stream to write. `flag` names its sink in messages."""

    flag: str
    stream: str
    path: str


def with_tables(graph: Graph, tables: Sequence[Table], force: bool = False) -> Graph:
    """The graph with a sink for each table. `force` also holds for the sinks that it already has."""
    if len(printed := [table.flag for table in tables if table.path == STANDARD_OUTPUT]) > 1:
        raise UserError(f"{printed[0]} and {printed[1]} cannot share standard output. Give one a file name.")
    for flag, stream, path in tables:
        graph = graph.with_sink(flag, sink_for(path), stream, path=path)
    nodes = [
        replace(spec, params=spec.params | {"force": True})
        if force and not spec.streams and "force" in params_model(spec.type).model_fields
        else spec
        for spec in graph.nodes
    ]
    return replace(graph, nodes=tuple(nodes))


class Run:
    """One run of a graph in a terminal. Iterate over it for each tick's streams, or call `watch`."""

    def __init__(
        self,
        graph: Graph,
        start: float = 0.0,
        duration: float | None = None,
        chunk: int | None = None,
        profile: bool = False,
        keep: Iterable[StreamName] = (),
    ) -> None:
        self.scheduler = Scheduler(graph, profile, start, keep=keep)
        self.source = self.scheduler.source
        self.interrupted = False
        self._start, self._duration, self._chunk = start, duration, chunk

    @property
    def end_s(self) -> float | None:
        """Where the run will end by itself. None for a live input, which Ctrl-C is the usual way to end."""
        return self._start + self._duration if self._duration else self.source.duration_s

    def __iter__(self) -> Iterator[Streams]:
        printing = any(
            spec.type is ConsoleSink or Path(STANDARD_OUTPUT) in spec.paths("write")
            for spec in self.scheduler.graph.nodes
        )
        with (
            self.scheduler as scheduler,
            stop_on_signal(scheduler.stop) as asked,
            closing(ProgressLine(wanted=not (printing and sys.stdout.isatty()))) as progress,
        ):
            for streams in scheduler.ticks(self._chunk, self._duration):
                yield streams
                progress.update(scheduler.now, self.end_s)
        self.interrupted = asked.is_set()

    def watch(self, watchers: Iterable[Callable[[Streams], None]]) -> None:
        """Run to the end, showing each tick to the watchers."""
        watchers, ticks = list(watchers), iter(self)
        with closing(ticks):  # type: ignore[type-var]
            for streams in ticks:
                for watcher in watchers:
                    watcher(streams)

    def profile(self) -> str:
        """A table of the time spent in each node."""
        seconds = self.scheduler.seconds
        types = {spec.name: spec.type.type_name for spec in self.scheduler.graph.nodes}
        total = sum(seconds.values()) or 1.0
        lines = [f"{'node':<28}{'type':<24}{'seconds':>9}{'share':>8}"]
        for name in sorted(seconds, key=lambda name: -seconds[name]):
            lines.append(f"{name:<28}{types[name]:<24}{seconds[name]:9.3f}{seconds[name] / total:8.1%}")
        return "\n".join(lines)
