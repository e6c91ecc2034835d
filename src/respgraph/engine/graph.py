"""Loading a graph: from files to a flat, checked list of nodes in running order."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from pathlib import Path
from typing import Any

from respgraph.engine.errors import GraphError, suggest
from respgraph.engine.flatten import PLACEHOLDER, Flattener, NodeSpec, Scope, Text
from respgraph.engine.graph_file import find_graph, parse_graph, read_graph
from respgraph.engine.node import Node, Source, input_ports
from respgraph.engine.registry import Plugin, node_types
from respgraph.engine.streams import Rates
from respgraph.engine.wiring import Wiring

__all__ = ["PLACEHOLDER", "Graph", "NodeSpec", "Text", "load_graph"]
Links = dict[str, list[str]]
"""For each node, those that it reads from."""


@dataclass(frozen=True)
class Graph:
    """A checked graph: sources first, sinks last, and each node after those that it reads."""

    name: str
    description: str
    nodes: tuple[NodeSpec, ...]
    outputs: Mapping[str, str]
    files: tuple[Path, ...] = ()
    streams: Mapping[str, str] = field(default_factory=dict)
    """Every name that a user may give a stream, with the flat "node.port" that it means."""
    taps: tuple[str, ...] = ()
    """The outputs that were added for this run."""
    required: tuple[str, ...] = ()
    """The outputs that were asked for by name. An input that cannot feed them is refused."""

    def with_taps(self, names: Iterable[str]) -> "Graph":
        """This graph with further outputs. Each is an output, NODE or NODE.PORT, also inside subgraphs."""
        taps = {name: self._find(name) for name in names}
        return replace(
            self, outputs={**self.outputs, **taps}, taps=(*self.taps, *taps), required=(*self.required, *taps)
        )

    def _find(self, name: str) -> str:
        dotted = name.replace("/", ".")
        if stream := self.streams.get(name) or self.streams.get(dotted):
            return stream
        if ports := [known for known in self.streams if known.rpartition(".")[0] == dotted]:
            raise GraphError(f"{self.name}: '{name}' gives several streams. Choose from: {', '.join(ports)}.")
        known = [known for known in self.streams if "/" not in known and not known.endswith(".out")]
        ending = [other for other in known if other.endswith(f".{dotted}")]
        hint = f"Did you mean '{ending[0]}'?" if ending else suggest(dotted, known)
        raise GraphError(f"{self.name}: there is no stream '{name:.80}'. {hint}")

    def with_sink(self, name: str, sink: type[Node], output: str, **params: Any) -> "Graph":
        """This graph with a sink on one of its outputs."""
        if output not in self.outputs:
            raise GraphError(
                f'{self.name}: it has no single {output} output. Add "outputs": {{"{output}": "NODE"}}.'
            )
        inputs = {next(iter(input_ports(sink))): [self.outputs[output]]}
        nodes = (*self.nodes, NodeSpec(name, sink, params, inputs))
        return replace(self, nodes=nodes, required=(*self.required, output))

    def with_outputs(self, *names: str) -> "Graph":
        """This graph without its other outputs, and without the nodes that serve only those."""
        outputs = {name: stream for name, stream in self.outputs.items() if name in (*names, *self.required)}
        links = _links({spec.name: spec for spec in self.nodes})
        unwanted = {stream.rpartition(".")[0] for stream in self.outputs.values()}
        needed = (_unread(links) - unwanted) | {stream.rpartition(".")[0] for stream in outputs.values()}
        for spec in reversed(self.nodes):
            needed.update(links[spec.name] if spec.name in needed else ())
        nodes = tuple(spec for spec in self.nodes if spec.name in needed or issubclass(spec.type, Source))
        return replace(self, nodes=nodes, outputs=outputs)

    def without_sinks(self) -> "Graph":
        return replace(self, nodes=tuple(spec for spec in self.nodes if spec.streams))


def load_graph(
    graph: str | Path | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Plugin] = (),
    source: tuple[str, Mapping[str, Any]] | None = None,
) -> Graph:
    """Load and check a shipped graph, a file or a dict. Raises GraphError with all its faults.

    `settings` maps "NODE.PARAM" to values. `source` is the type and parameters of a source node that takes
    the place of the graph's own.
    """
    flat = Flattener(node_types(plugins))
    if isinstance(graph, Mapping):
        file = parse_graph(json.dumps(graph, default=str), "graph", None, flat.faults)
    else:
        file = read_graph(find_graph(graph), flat.faults)
    top = Scope(file)
    flat.expand(top, optional=False)
    if source:
        flat.replace_source(top, *source)
    for key, value in (settings or {}).items():
        flat.apply(top, key, value, f"{file.label}: setting '{key}'")
    for spec in flat.specs.values():
        flat.check_params(spec)
    wiring = Wiring(flat)
    for scope in flat.scopes:
        wiring.wire(scope)
    outputs = {
        name: stream
        for name in wiring.offers(top)
        if (stream := wiring.output(top, name, f"{file.label}: output '{name}'"))
    }
    if "rates" in outputs and wiring.kind(outputs["rates"]) is not Rates:
        flat.fault(f"{file.label}: output 'rates'", "must be a stream of Rates: add an estimator.")
    links = _links(flat.specs)
    unset = flat.placeholder if flat.placeholder and flat.placeholder.type.type_name == PLACEHOLDER else None
    if unset and len(flat.sources()) > 1 and unset.name in _unread(links):
        del flat.specs[unset.name]  # a subgraph's source, all of whose signals are wired from outside
        del links[unset.name]
    for cycle in _cycles(links):
        flat.fault(file.label, f"cycle: {' -> '.join([*cycle, cycle[0]])}. Remove one of these links.")
    if flat.faults:
        raise GraphError(*flat.faults)
    paths = tuple(path for path in (file.path, *flat.files) if path)
    streams = wiring.names(flat.scopes) | outputs
    return Graph(file.label, file.description, _in_order(flat.specs, links), outputs, paths, streams)


def _links(specs: Mapping[str, NodeSpec]) -> Links:
    return {
        name: [stream.rpartition(".")[0] for streams in spec.inputs.values() for stream in streams]
        for name, spec in specs.items()
    }


def _unread(links: Links) -> set[str]:
    return set(links).difference(*links.values())


def _cycles(links: Links) -> Iterator[list[str]]:
    """Cycles that share no node, each from its first name; listing them all could take for ever."""
    left = dict(links)
    while True:
        try:
            TopologicalSorter(left).prepare()
        except CycleError as error:
            cycle = error.args[1][1:]
            first = cycle.index(min(cycle))
            yield cycle[first:] + cycle[:first]
            left |= {name: [] for name in cycle}
        else:
            return


def _in_order(specs: Mapping[str, NodeSpec], links: Links) -> tuple[NodeSpec, ...]:
    """Sources first and sinks last, and otherwise as they were written, as far as the links allow."""
    rank = {
        name: (not issubclass(spec.type, Source), not spec.streams, index, name)
        for index, (name, spec) in enumerate(specs.items())
    }
    sorter, ordered = TopologicalSorter(links), []
    ready: list[tuple[bool, bool, int, str]] = []
    sorter.prepare()
    while sorter.is_active():
        for name in sorter.get_ready():
            heappush(ready, rank[name])
        sorter.done(name := heappop(ready)[-1])
        ordered.append(specs[name])
    return tuple(ordered)
