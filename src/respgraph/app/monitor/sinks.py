"""A graph's sinks, kept apart from the rest so that a reload neither restarts nor repeats their output."""

import logging
import threading
from dataclasses import replace

from respgraph import NodeError, Source, UserError
from respgraph.engine.errors import WriteError
from respgraph.engine.graph import Graph, NodeSpec
from respgraph.engine.scheduler import Scheduler, Streams
from respgraph.engine.spec import StreamName

log = logging.getLogger("respgraph")
FAILURES = (NodeError, UserError, WriteError)


def _by_position(number: int) -> StreamName:
    return StreamName(f"input.{number}")


class _Sink:
    """One sink in a scheduler of its own. It reads its inputs by position, so they may be renamed."""

    def __init__(self, graph: Graph, spec: NodeSpec, streams: Streams, source: Source) -> None:
        self.wired = [name for name in spec.reads if name in streams]
        columns = [streams[name].idle().column_names() for name in self.wired]
        self.identity = (spec.name, spec.type, spec.params, columns)
        inputs = {
            port: [_by_position(self.wired.index(name)) for name in names if name in streams]
            for port, names in spec.inputs.items()
        }
        alone = replace(graph, nodes=(replace(spec, inputs=inputs),), outputs={})
        self.scheduler = Scheduler(alone, source=source)

    def push(self, streams: Streams) -> None:
        self.scheduler.push({_by_position(number): streams[name] for number, name in enumerate(self.wired)})

    def close(self) -> None:
        try:
            with self.scheduler:
                self.scheduler.finish()
        except FAILURES as error:
            log.warning("%s", error)


class Sinks:
    def __init__(self, source: Source) -> None:
        self.error: Exception | None = None
        self._source = source
        self._running: list[_Sink] = []
        self._closing: list[threading.Thread] = []

    def switch_to(self, graph: Graph, streams: Streams) -> None:
        """Keep the unchanged sinks, and start the others on `streams`. If one fails, change nothing."""
        wanted = [_Sink(graph, spec, streams, self._source) for spec in graph.nodes if not spec.streams]
        wanted = [sink for sink in wanted if sink.wired]
        same = [next((old for old in self._running if old.identity == new.identity), None) for new in wanted]
        started: list[_Sink] = []
        try:
            for sink in (new for new, old in zip(wanted, same, strict=True) if old is None):
                sink.push(streams)
                started.append(sink)
        except FAILURES:
            self._retire(started)
            raise
        for new, old in zip(wanted, same, strict=True):
            if old is not None:
                new.scheduler = old.scheduler
        self._retire([old for old in self._running if old not in same])
        self._running, self.error = wanted, None

    def push(self, streams: Streams) -> None:
        for sink in list(self._running):
            try:
                sink.push(streams)
            except FAILURES as error:
                log.warning("%s", error)
                self.error = error
                self._running.remove(sink)
                self._retire([sink])

    def close(self) -> None:
        self._retire(self._running)
        self._running = []
        for thread in self._closing:
            thread.join()

    def _retire(self, sinks: list[_Sink]) -> None:
        """In the background, since a last upload may have to wait its turn."""
        self._closing = [thread for thread in self._closing if thread.is_alive()]
        for sink in sinks:
            self._closing.append(threading.Thread(target=sink.close, name="close sink", daemon=True))
            self._closing[-1].start()
