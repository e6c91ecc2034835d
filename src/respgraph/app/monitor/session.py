"""One reading of an input, and the graph that runs on it, for which another can be swapped in."""

import logging
import queue
import threading
from concurrent.futures import Future
from contextlib import suppress

from respgraph import Signal
from respgraph.app.branches import breathing_waveforms
from respgraph.app.monitor.intake import Intake, Tick
from respgraph.app.monitor.scope import Past, Scope
from respgraph.app.monitor.sinks import FAILURES, Sinks
from respgraph.engine.feed import tick_time
from respgraph.engine.graph import Graph
from respgraph.engine.scheduler import Scheduler, Streams
from respgraph.engine.skipping import start_at
from respgraph.engine.spec import StreamName
from respgraph.inputs import protect

log = logging.getLogger("respgraph")
_LOOK_EVERY_S = 0.1


class Session:
    """The analysis thread. Others only read the attributes."""

    def __init__(self, graph: Graph, intake: Intake, with_sinks: bool = True) -> None:
        self.graph, self.intake, self.with_sinks = graph, intake, with_sinks
        self.scope, self.sinks = Scope(intake.stretch.start), Sinks(intake.source)
        self.fault: Exception | None = None
        """Why the graph does not run."""
        self.waveforms: dict[str, StreamName] = {}
        self.reads: set[str] = set()
        """The source's ports that the graph uses."""
        self.finished = threading.Event()
        """The input has ended and the sinks are closed. What is held can still be run through a new graph."""
        self._scheduler: Scheduler | None = None
        self._offers: queue.SimpleQueue[tuple[Graph, Future[None]]] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._fed = self._ended = False
        threading.Thread(target=self._run, name="analysis", daemon=True).start()

    def offer(self, graph: Graph) -> Future[None]:
        """Swap in a graph. If it fails on the held input, the future does, and the old one runs on."""
        self._offers.put((graph, outcome := Future[None]()))
        return outcome

    def stop(self) -> None:
        """Release the input and close the sinks, which may take a while: wait for `finished`."""
        self._stopping.set()
        self.intake.close()

    def _run(self) -> None:
        try:
            while not (self.intake.ended.is_set() and self.intake.ticks.empty()):
                if ticks := self._next_ticks():
                    self._take({port: one.concat([t[port] for t in ticks]) for port, one in ticks[0].items()})
                self._take_offers()
            self._ended = True
            self._take({})
        finally:
            self._close_graph()
            self.sinks.close()
            self.finished.set()
        while not self._stopping.wait(_LOOK_EVERY_S):
            self._take_offers()

    def _next_ticks(self) -> list[Tick]:
        ticks = []
        with suppress(queue.Empty):
            ticks.append(self.intake.ticks.get(timeout=_LOOK_EVERY_S))
            while len(ticks) < 100:
                ticks.append(self.intake.ticks.get_nowait())
        return ticks

    def _take(self, tick: Tick) -> None:
        """Process a tick. An empty one is the end of the input."""
        streams: Streams = {}
        try:
            if tick and not self._fed:
                self._fed = True
                self._switch_to(self.graph, tick, is_new=True)
            elif scheduler := self._scheduler:
                streams = scheduler.push(_named(self.graph, tick)) if tick else scheduler.finish()
                self.sinks.push(streams)
        except Exception as error:  # whatever a node does, the signals and the recording go on
            self._close_graph()
            self._fail(error)
        self.scope.add(tick_time(tick) if tick else self.scope.now, tick, streams)

    def _take_offers(self) -> None:
        while not self._offers.empty():
            graph, outcome = self._offers.get()
            if not outcome.set_running_or_notify_cancel():
                continue
            try:
                if self._fed:
                    self._switch_to(graph, self.scope.raw())
            except Exception as error:
                if not self.fault:
                    outcome.set_exception(error)
                    continue
                self._fail(error)  # there is no better graph to go back to
            self.graph = graph
            outcome.set_result(None)

    def _switch_to(self, graph: Graph, raw: Tick, is_new: bool = False) -> None:
        """Bring a graph up to the present, and only if all goes well let it take the old one's place.

        The sinks get its results for `raw` only if that `is_new`.
        """
        protect(graph.with_source(type=self.intake.spec.type, params=self.intake.spec.params))
        held_from = [chunk.start / chunk.rate for chunk in raw.values() if isinstance(chunk, Signal)]
        begin = max([self.intake.stretch.start, *([] if is_new else held_from)])
        every = [stream for spec in graph.nodes for stream in spec.streams]
        scheduler = Scheduler(graph.without_sinks(), start=begin, source=self.intake.source, keep=every)
        past = Past()
        try:
            past.add(streams := scheduler.push(_named(graph, next(start_at(iter([raw]), begin)))))
            if self._ended:
                past.add(scheduler.finish())
            elif self.with_sinks:
                self.sinks.switch_to(graph, streams if is_new else {n: c.idle() for n, c in streams.items()})
        except FAILURES as error:
            scheduler.close(error)
            raise
        self._close_graph()
        wired = {stream for spec in graph.without_sinks().nodes for stream in spec.reads}
        self.reads = {port for port in raw if graph.source.stream(port) in wired}
        named = {name: stream for name, stream in graph.outputs.items() if name == "waveform"}
        self.waveforms = named | breathing_waveforms(graph, streams)
        self.graph, self._scheduler, self.fault = graph, scheduler, None
        self.scope.replace_streams(past)
        if self._ended:
            self._close_graph()

    def _close_graph(self) -> None:
        scheduler, self._scheduler = self._scheduler, None
        if scheduler:
            with suppress(*FAILURES):
                scheduler.close()

    def _fail(self, error: Exception) -> None:
        self.fault, self.waveforms = error, {}
        self.scope.replace_streams(Past())
        log.warning("%s", error)


def _named(graph: Graph, tick: Tick) -> Streams:
    return {graph.source.stream(port): chunk for port, chunk in tick.items()}
