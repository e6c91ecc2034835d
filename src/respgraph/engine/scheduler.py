"""Running a graph in lock-step: each tick, every node takes one chunk per input, in order."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from operator import itemgetter
from types import TracebackType
from typing import Any, Self

from respgraph.engine import feed, skipping
from respgraph.engine.errors import GraphError, NodeError, UserError, WriteError
from respgraph.engine.feed import Tick
from respgraph.engine.graph import Graph, NodeSpec
from respgraph.engine.node import Node, Source, input_ports
from respgraph.engine.streams import Chunk, Progress, Signal

log = logging.getLogger("respgraph")
Streams = Mapping[str, Any]
Step = tuple[NodeSpec, Callable[..., Any], Callable[[Streams], Any], str | list[str]]
_SETTLING_S = 3600.0  # the longest window of any node, so none remembers what came before the pause
_LONGEST_TICK_S = 3600.0


class Scheduler:
    """One run of a graph. Use it in a `with` block, which closes every node however the run ends.

    Iterate over `ticks()` to let the graph's sources drive it, or call `push` and then `finish`.
    All three give the newest chunk of every stream by "node.port"; the mapping is reused.
    With `start`, `ticks()` begins at that time, and `push` takes what `skipping.start_at` yields.
    """

    def __init__(self, graph: Graph, profile: bool = False, start: float = 0.0) -> None:
        self.graph = graph
        self.nodes: dict[str, Node] = {}
        self.seconds: defaultdict[str, float] = defaultdict(float)  # per node, if profiling
        self._profile = profile
        self._streams: dict[str, Any] = {"": None}  # "" stands for an optional input that is absent
        self._fed: list[str] = []
        self._steps: list[Step] = []
        self._sinks: list[Step] = []
        self._start_s, self._skipped = start, skipping.whole_periods(start)
        self._stopping = False
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            self._cleanup.close()
        except (NodeError, UserError, WriteError) as later:
            if error is None:
                raise
            log.warning("%s", later)  # the first failure is the one to report

    @property
    def now(self) -> float:
        """Seconds of input processed so far."""
        return self._skipped + min((self._streams[name].progress.now for name in self._fed), default=0.0)

    def stop(self) -> None:
        """End the run cleanly after this tick. Safe in a signal handler or another thread."""
        self._stopping = True

    def ticks(self, chunk: int | None = None, duration: float | None = None) -> Iterator[Streams]:
        sources = [spec for spec in self.graph.nodes if issubclass(spec.type, Source)]
        if not sources:
            raise GraphError(f'{self.graph.name}: it has no source. Add a node {{"type": "source"}}.')
        ticks = feed.merge([self._cleanup.enter_context(closing(self._read(spec))) for spec in sources])
        if duration is not None:
            ticks = feed.stop_at(ticks, self._start_s + duration)
        if chunk is not None:
            ticks = feed.rechunk(ticks, chunk)
        if self._start_s:
            ticks = skipping.start_at(ticks, self._start_s)
        for tick in skipping.with_pauses(ticks):
            if isinstance(tick, skipping.Pause):
                yield from self._pass(tick)
            elif tick:
                yield self.push(tick)
            if self._stopping:
                break
        if self._fed:
            yield self.finish()
        elif not self._stopping:
            raise UserError(f"{sources[0].place}: the input holds no samples.")

    def push(self, tick: Tick) -> Streams:
        """Process one chunk of each source stream. The first call tells which of them exist."""
        if self._skipped:
            tick = {name: chunk.shifted(-self._skipped) for name, chunk in tick.items()}
        if not self._fed:
            self._start(tick)
        streams = self._streams
        streams.update(tick)
        try:
            for spec, process, gather, target in self._steps:  # noqa: B007
                if isinstance(target, str):
                    streams[target] = process(*gather(streams))
                else:
                    streams.update(zip(target, process(*gather(streams)) or (), strict=True))
        except Exception as error:
            raise _blamed(spec, error) from error
        return self._drain(self._shown)

    def finish(self) -> Streams:
        """Tell the nodes that the input has ended, so that they give out what they hold back."""
        return self.push({name: chunk.idle(final=True) for name, chunk in self._latest()})

    @property
    def _shown(self) -> Streams:
        """The streams as sinks and callers see them."""
        if self._skipped or self._start_s:
            return skipping.InputClock(self._streams, self._skipped, self._start_s)
        return self._streams

    def _latest(self) -> Iterable[tuple[str, Any]]:
        return [(name, self._streams[name].shifted(self._skipped)) for name in self._fed]

    def _drain(self, streams: Streams) -> Streams:
        try:
            for spec, process, gather, _ in self._sinks:  # noqa: B007
                process(*gather(streams))
        except Exception as error:
            raise _blamed(spec, error) from error
        return streams

    def _pass(self, pause: skipping.Pause) -> Iterator[Streams]:
        """Go through a pause. Once every stream repeats itself, the rest is given without the nodes."""

        def until(times: Mapping[str, float]) -> Streams:
            gaps = {name: chunk.silence(times[name], pause.reasons[name]) for name, chunk in self._latest()}
            return self.push(
                {n: gap.take(0, len(gap), gap.progress._replace(now=times[n])) for n, gap in gaps.items()}
            )

        end, period = min(pause.ends.values()), skipping.PERIOD_S
        while end - self.now > _SETTLING_S + 3 * period and not self._stopping:
            for seconds in (_SETTLING_S, period, period):
                earlier = dict(self._streams)
                yield until(dict.fromkeys(self._fed, self.now + seconds))
            later = {name: chunk for name, chunk in self._streams.items() if name}
            if all(skipping.is_steady(earlier[name], chunk) for name, chunk in later.items()):
                while (seconds := min(skipping.whole_periods(end - self.now - 1), _LONGEST_TICK_S)) > 0:
                    streams = {
                        name: skipping.foretold(c, self._skipped, seconds) for name, c in later.items()
                    }
                    self._skipped += seconds
                    yield self._drain({"": None, **streams})
                    if self._stopping:
                        return
        if not self._stopping:
            yield until(pause.ends)

    def _read(self, spec: NodeSpec) -> Generator[Tick, None, None]:
        with _blaming(spec):
            node = self.nodes[spec.name] = spec.type(**spec.params)
            assert isinstance(node, Source)
            with ExitStack() as stack:
                stack.callback(node.close)
                ticks = node.read()
                stack.callback(getattr(ticks, "close", lambda: None))
                following = self._timed(spec, lambda: next(ticks, None))
                while (tick := following()) is not None:
                    yield {f"{spec.name}.{port}": chunk for port, chunk in tick.items()}

    def _start(self, first: Tick) -> None:
        """Send empty chunks through the graph, so that each node learns its inputs' rates before any data."""
        self._fed = list(first)
        self._streams |= {
            name: chunk.take(0, 0, Progress(lag=chunk.progress.lag)) for name, chunk in first.items()
        }
        faults: list[str] = []
        for spec in self._runnable():
            # A sink that never starts overwrites nothing.
            if all(name in self._streams for name in self._wired(spec)) and (spec.streams or not faults):
                try:
                    with _blaming(spec):
                        self._start_node(spec)
                except UserError as error:
                    faults.append(str(error))
        if faults:
            raise GraphError(*faults)

    def _runnable(self) -> list[NodeSpec]:
        """The nodes that this input can feed. An optional node that it cannot takes its dependants along."""
        self._present = set(self._fed)
        lacking = {
            s: s.rpartition(".")[2] for spec in self.graph.nodes for s in spec.streams if not spec.inputs
        }
        lacking = {stream: port for stream, port in lacking.items() if stream not in self._present}
        sourced, runnable, dropped = set(lacking), [], {}
        has = ", ".join(name.rpartition(".")[2] for name in self._fed)
        for spec in self.graph.nodes:
            if issubclass(spec.type, Source):
                continue
            needed = [spec.inputs[name] for name, port in input_ports(spec.type).items() if port.required]
            needed = needed or [[name for streams in spec.inputs.values() for name in streams]]
            unfed = [streams[0] for streams in needed if streams and self._present.isdisjoint(streams)]
            if not unfed:
                runnable.append(spec)
                self._present.update(spec.streams)
            elif unfed[0] in sourced and not spec.optional:
                raise GraphError(
                    f"{spec.place}: it needs the {lacking[unfed[0]]} signal, but the input has only: {has}. "
                    'Name the channel, or mark the node "optional": true.'
                )
            else:
                dropped[spec.name] = lacking[unfed[0]]
                lacking |= dict.fromkeys(spec.streams, lacking[unfed[0]])
        if signal := lacking.get(self.graph.outputs.get("rates", "")):
            raise GraphError(
                f"{self.graph.name}: it needs the {signal} signal, but the input has only: {has}."
            )
        for output in self.graph.required:
            if signal := lacking.get(self.graph.outputs.get(output, "")):
                raise GraphError(f"'{output}' needs the {signal} signal, but the input has only: {has}.")
        for signal in dict.fromkeys(dropped.values()):
            names = [
                spec.name for spec in self.graph.nodes if dropped.get(spec.name) == signal and spec.optional
            ]
            log.info("The input has no %s signal: running without the branch from %s.", signal, names[0])
        return runnable

    def _wired(self, spec: NodeSpec) -> list[str]:
        return [name for streams in spec.inputs.values() for name in streams if name in self._present]

    def _start_node(self, spec: NodeSpec) -> None:
        node = self.nodes[spec.name] = spec.type(**spec.params)
        gather = self._gatherer(spec)
        if source := self.nodes.get(self.graph.nodes[0].name):
            node.recorded_at, node.input_length_s = source.recorded_at, getattr(source, "duration_s", None)
        chunks = gather(self._streams if spec.streams else self._shown)
        node.start(*chunks)
        self._cleanup.callback(_close, spec, node)
        result = node.process(*chunks)
        names = list(spec.streams)
        single = names == [f"{spec.name}.out"] and not isinstance(result, tuple)
        for name, chunk in zip(names, [result] if single else result or [None] * len(names), strict=True):
            _check_output(chunk, spec.streams[name])
            self._streams[name] = chunk
        steps = self._steps if spec.streams else self._sinks
        steps.append((spec, self._timed(spec, node.process), gather, names[0] if single else names))

    def _gatherer(self, spec: NodeSpec) -> Callable[[Streams], Any]:
        """A function that picks a node's arguments from the streams."""
        ports = [
            ([name for name in spec.inputs.get(port, []) if name in self._present], declared.many)
            for port, declared in input_ports(spec.type).items()
        ]
        if any(many for _, many in ports):
            return lambda streams: [
                [streams[name] for name in names] if many else streams["".join(names)]
                for names, many in ports
            ]
        keys = ["".join(names) for names, _ in ports]
        if len(keys) == 1:
            key = keys[0]
            return lambda streams: (streams[key],)
        return itemgetter(*keys)

    def _timed(self, spec: NodeSpec, call: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*chunks: Any) -> Any:
            began = time.perf_counter()
            result = call(*chunks)
            self.seconds[spec.name] += time.perf_counter() - began
            return result

        return timed if self._profile else call


def _check_output(chunk: object, kind: type[Chunk]) -> None:
    if not isinstance(chunk, kind):
        raise TypeError(
            f"process must return {kind.__name__}, even for empty input, not {type(chunk).__name__}"
        )
    if isinstance(chunk, Signal) and chunk.data.shape[1:] != (len(chunk.channels),):
        raise TypeError(f"data of shape {chunk.data.shape} does not fit the channels {chunk.channels}")


def _close(spec: NodeSpec, node: Node) -> None:
    with _blaming(spec):
        node.close()


@contextmanager
def _blaming(spec: NodeSpec) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _blamed(spec, error) from error


def _blamed(spec: NodeSpec, error: Exception) -> Exception:
    if isinstance(error, WriteError):
        return WriteError(str(error))
    if isinstance(error, UserError):
        # A source's message already names the file or port, which is the place that matters.
        return UserError(str(error) if issubclass(spec.type, Source) else f"{spec.place}: {error}")
    return NodeError(f"{spec.place} ({spec.type.type_name}) failed: {type(error).__name__}: {error}")
