"""Nodes in lock-step: each tick, every node takes one chunk per input, in order."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from respgraph.engine.errors import GraphError, NodeError, UserError, WriteError
from respgraph.engine.node import Node, input_ports
from respgraph.engine.spec import NodeSpec, StreamName
from respgraph.engine.streams import Chunk, Signal

Streams = Mapping[StreamName, Any]


class _Step(NamedTuple):
    spec: NodeSpec
    node: Node
    ports: list[tuple[list[StreamName], bool]]
    """For each input, its streams and whether it takes a list."""
    results: list[StreamName]
    spent: list[StreamName]
    """The streams that no later node reads."""


class Chain:
    """One life of some nodes. Only the chunks of the streams in `keep` outlast their last reader.

    `facts` are attributes that each node gets before it starts. `seconds` collects the time spent in each.
    """

    def __init__(
        self,
        specs: list[NodeSpec],
        keep: Collection[StreamName],
        facts: Mapping[str, Any],
        seconds: dict[str, float] | None,
    ) -> None:
        self._specs, self._keep, self._facts, self._seconds = specs, keep, facts, seconds
        self._steps: list[_Step] = []
        self._cleanup = ExitStack()

    def start(self, empty: Streams) -> Streams:
        """Send empty chunks through, so that each node learns its inputs' rates before any data."""
        streams, faults = dict(empty), list[str]()
        for spec in self._specs:
            # A sink that never starts overwrites nothing.
            if all(name in streams for name in spec.reads) and (spec.streams or not faults):
                try:
                    with blaming(spec):
                        self._start_node(spec, streams)
                except UserError as error:
                    faults.append(str(error))
        if faults:
            raise GraphError(*faults)
        last_uses = {name: step for step in self._steps for name in (*step.results, *step.spec.reads)}
        for name in last_uses.keys() - self._keep:
            last_uses[name].spent.append(name)
        return {name: chunk for name, chunk in streams.items() if name in self._keep}

    def process(self, given: Streams) -> Streams:
        streams, seconds = dict(given), self._seconds
        try:
            for spec, node, ports, results, spent in self._steps:
                began = 0.0 if seconds is None else time.perf_counter()
                made = node.process(*_arguments(ports, streams))
                if seconds is not None:
                    seconds[spec.name] += time.perf_counter() - began
                if isinstance(made, Chunk):
                    streams[results[0]] = made
                else:
                    streams.update(zip(results, made or (), strict=True))
                for name in spent:
                    del streams[name]
        except Exception as error:
            raise _blamed(spec, error) from error
        return streams

    def close(self) -> None:
        self._cleanup.close()

    def _start_node(self, spec: NodeSpec, streams: dict[StreamName, Any]) -> None:
        node = spec.make()
        vars(node).update(self._facts)
        ports = [(spec.inputs.get(name, []), port.many) for name, port in input_ports(spec.type).items()]
        node.start(*_arguments(ports, streams))
        self._cleanup.callback(blaming(spec)(node.close))
        made = node.process(*_arguments(ports, streams))
        single = list(spec.ports) == ["out"] and not isinstance(made, tuple)
        chunks = [made] if single else made or [None] * len(spec.ports)
        for (name, kind), chunk in zip(spec.streams.items(), chunks, strict=True):
            _check_output(chunk, kind)
            streams[name] = chunk
        self._steps.append(_Step(spec, node, ports, list(spec.streams), []))


def _arguments(ports: list[tuple[list[StreamName], bool]], streams: Streams) -> list[Any]:
    return [
        [streams[name] for name in names] if many else streams[names[0]] if names else None
        for names, many in ports
    ]


def _check_output(chunk: object, kind: type[Chunk]) -> None:
    if not isinstance(chunk, kind):
        raise TypeError(
            f"process must return {kind.__name__}, even for empty input, not {type(chunk).__name__}"
        )
    if isinstance(chunk, Signal) and chunk.data.shape[1:] != (len(chunk.channels),):
        raise TypeError(f"data of shape {chunk.data.shape} does not fit the channels {chunk.channels}")


@contextmanager
def blaming(spec: NodeSpec) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _blamed(spec, error) from error


def _blamed(spec: NodeSpec, error: Exception) -> Exception:
    if isinstance(error, WriteError):
        return WriteError(str(error))
    if isinstance(error, UserError):
        # A source's message already names the file or port, which is the place that matters.
        return UserError(str(error) if spec.is_source else f"{spec.place}: {error}")
    return NodeError(f"{spec.place} ({spec.type.type_name}) failed: {type(error).__name__}: {error}")
