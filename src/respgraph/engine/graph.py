"""Loading a graph: from files to a flat, checked list of nodes in running order."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import networkx as nx

from respgraph.engine.errors import GraphError, suggest
from respgraph.engine.flatten import PLACEHOLDER, Flattener, Scope, Text
from respgraph.engine.graph_file import open_graph
from respgraph.engine.node import Node, input_ports
from respgraph.engine.registry import Plugin, node_types
from respgraph.engine.spec import NodeSpec, StreamName
from respgraph.engine.streams import Rates
from respgraph.engine.wiring import Wiring

__all__ = ["PLACEHOLDER", "Graph", "NodeSpec", "Text", "load_graph"]


@dataclass(frozen=True)
class Graph:
    """A checked graph: sources first, sinks last, and each node after those that it reads."""

    name: str
    description: str
    nodes: tuple[NodeSpec, ...]
    outputs: Mapping[str, StreamName]
    files: tuple[Path, ...] = ()
    streams: Mapping[str, StreamName] = field(default_factory=dict)
    """Every name that a user may give a stream, with the flat "node.port" that it means."""
    taps: tuple[str, ...] = ()
    """The outputs that were added for this run."""
    required: tuple[str, ...] = ()
    """The outputs that were asked for by name. An input that cannot feed them is refused."""
    variables: Mapping[str, Any] = field(default_factory=dict)
    """The value of each variable, as NAME, or as NODE.NAME within a subgraph."""

    @property
    def sources(self) -> list[NodeSpec]:
        return [spec for spec in self.nodes if spec.is_source]

    @property
    def source(self) -> NodeSpec:
        """The node that reads the input; of several, the first."""
        if not (self.nodes and self.nodes[0].is_source):  # sources are sorted first
            raise GraphError(f'{self.name}: it has no source. Add a node {{"type": "source"}}.')
        return self.nodes[0]

    @property
    def links(self) -> "nx.DiGraph[str]":
        """The nodes by name, with an edge to each one that reads them."""
        return _links(self.nodes)

    def with_source(self, **changes: Any) -> "Graph":
        """This graph with another `type` or other `params` for its source."""
        return replace(self, nodes=(replace(self.source, **changes), *self.nodes[1:]))

    def with_taps(self, names: Iterable[str]) -> "Graph":
        """This graph with further outputs. Each is an output, NODE or NODE.PORT, also inside subgraphs."""
        taps = {name: self._find(name) for name in names}
        return replace(
            self, outputs={**self.outputs, **taps}, taps=(*self.taps, *taps), required=(*self.required, *taps)
        )

    def _find(self, name: str) -> StreamName:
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
        ends = {name for name, readers in self.links.out_degree if not readers}
        return self.pruned(outputs, ends - {stream.node for stream in self.outputs.values()})

    def pruned(self, outputs: Mapping[str, StreamName], ends: Iterable[str] = ()) -> "Graph":
        """The sources, and the nodes that it takes to give these outputs and to feed the nodes in `ends`."""
        links, ends = self.links, {*ends, *(stream.node for stream in outputs.values())}
        needed = ends.union(*(nx.ancestors(links, name) for name in ends))
        nodes = tuple(spec for spec in self.nodes if spec.name in needed or spec.is_source)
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

    `settings` maps "NODE.PARAM" or "VARIABLE" to values. `source` is the type and parameters of a source node
    that takes the place of the graph's own.
    """
    flat = Flattener(node_types(plugins))
    file = open_graph(graph, flat.faults)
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
    links = _links(flat.specs.values())
    unset = flat.placeholder if flat.placeholder and flat.placeholder.type.type_name == PLACEHOLDER else None
    if unset and len(flat.sources()) > 1 and not links.out_degree(unset.name):
        del flat.specs[unset.name]  # a subgraph's source, all of whose signals are wired from outside
        links.remove_node(unset.name)
    for cycle in _cycles(links):
        flat.fault(file.label, f"cycle: {' -> '.join([*cycle, cycle[0]])}. Remove one of these links.")
    if flat.faults:
        raise GraphError(*flat.faults)
    paths = tuple(path for path in (file.path, *flat.files) if path)
    streams = wiring.names(flat.scopes) | outputs
    nodes = _in_order(flat.specs, links)
    return Graph(file.label, file.description, nodes, outputs, paths, streams, variables=flat.variables())


def _links(specs: Collection[NodeSpec]) -> "nx.DiGraph[str]":
    links: nx.DiGraph[str] = nx.DiGraph()
    links.add_nodes_from(spec.name for spec in specs)
    links.add_edges_from((stream.node, spec.name) for spec in specs for stream in spec.reads)
    return links


def _cycles(links: "nx.DiGraph[str]") -> list[list[str]]:
    """One cycle from each strongly connected component; listing them all could take for ever."""
    return [
        [edge[0] for edge in nx.find_cycle(links.subgraph(names), min(names))]
        for names in nx.strongly_connected_components(links)
        if len(names) > 1 or links.has_edge(min(names), min(names))
    ]


def _in_order(specs: Mapping[str, NodeSpec], links: "nx.DiGraph[str]") -> tuple[NodeSpec, ...]:
    """Sources first and sinks last, and otherwise as they were written, as far as the links allow."""
    rank = {name: (not spec.is_source, not spec.streams, i) for i, (name, spec) in enumerate(specs.items())}
    return tuple(specs[name] for name in nx.lexicographical_topological_sort(links, key=rank.get))
