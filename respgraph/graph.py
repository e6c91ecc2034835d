"""Turning graph files into one flat, checked list of nodes in running order."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import networkx as nx

from respgraph.errors import GraphError, UserError, suggest
from respgraph.graph_file import GraphFile, find_graph, parse_graph, read_graph
from respgraph.node import Node, Source, input_ports, output_ports, params_model
from respgraph.registry import NodeTypes, Plugin, node_types
from respgraph.streams import Chunk, Rates

PLACEHOLDER = "source"  # the node type that stands for whatever input the run is given
MAX_NODES = 2000
MAX_NESTING = 16
MAX_FAULTS = 100


class Text(str):
    """A setting typed on a command line: read as JSON, unless the parameter only takes it as text."""


@dataclass
class NodeSpec:
    """A node of the flat graph. Inside a subgraph its name is `outer/inner`; streams are `name.port`."""

    name: str
    type: type[Node]
    params: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, list[str]] = field(default_factory=dict)
    optional: bool = False
    file: str = ""

    @property
    def place(self) -> str:
        return f"{self.file}: node '{self.name}'" if self.file else f"node '{self.name}'"

    @property
    def streams(self) -> dict[str, type[Chunk]]:
        return {f"{self.name}.{port}": kind for port, kind in output_ports(self.type).items()}


@dataclass(frozen=True)
class Graph:
    """A checked graph: sources first, sinks last, and each node after those that it reads."""

    name: str
    description: str
    nodes: tuple[NodeSpec, ...]
    outputs: Mapping[str, str]
    files: tuple[Path, ...] = ()

    def with_sink(self, name: str, sink: type[Node], output: str, **params: Any) -> "Graph":
        """This graph with a sink on one of its outputs."""
        if output not in self.outputs:
            raise GraphError(
                f'{self.name}: it has no {output} output. Add "outputs": {{"{output}": "NODE"}}.'
            )
        inputs = {next(iter(input_ports(sink))): [self.outputs[output]]}
        return replace(self, nodes=(*self.nodes, NodeSpec(name, sink, params, inputs)))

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
    loader = _Loader(node_types(plugins))
    if isinstance(graph, Mapping):
        file = parse_graph(json.dumps(graph, default=str), "graph", None, loader.faults)
    else:
        file = read_graph(find_graph(graph), loader.faults)
    return loader.load(file, settings or {}, source)


@dataclass
class _Scope:
    """One use of a graph file. A member is None if it is faulty, which has been reported."""

    file: GraphFile
    prefix: str = ""
    parent: "_Scope | None" = None
    place: str = ""
    bound: dict[str, str] = field(default_factory=dict)  # input name to a stream of the parent
    members: "dict[str, NodeSpec | _Scope | None]" = field(default_factory=dict)

    def lineage(self) -> "list[_Scope]":
        return [self, *self.parent.lineage()] if self.parent else [self]


class _Loader:
    def __init__(self, types: NodeTypes) -> None:
        self.types = types
        self.faults: list[str] = []
        self.files: dict[Path, GraphFile] = {}
        self.specs: dict[str, NodeSpec] = {}
        self.scopes: list[_Scope] = []
        self.placeholder: NodeSpec | None = None
        self.count = 0

    def load(
        self, file: GraphFile, settings: Mapping[str, Any], source: tuple[str, Mapping[str, Any]] | None
    ) -> Graph:
        top = _Scope(file)
        self.expand(top, optional=False)
        if source:
            self.replace_source(top, *source)
        for key, value in settings.items():
            self.apply(top, key, value, f"{file.label}: setting '{key}'")
        for spec in self.specs.values():
            self.check_params(spec)
        for scope in self.scopes:
            self.wire(scope)
        outputs = {
            name: self.output(top, name, f"{file.label}: output '{name}'") for name in self.offers(top)
        }
        if "rates" in outputs and outputs["rates"] and self.kind(outputs["rates"]) is not Rates:
            self.fault(f"{file.label}: output 'rates'", "must be a stream of Rates: add an estimator.")
        nodes = self.order(file.label)
        if self.faults:
            raise GraphError(*self.faults)
        paths = tuple(path for path in (file.path, *self.files) if path)
        return Graph(file.label, file.description, nodes, {k: v for k, v in outputs.items() if v}, paths)

    def fault(self, place: str, message: str) -> None:
        self.faults.append(f"{place}: {message}")
        if len(self.faults) >= MAX_FAULTS:
            raise GraphError(*self.faults[:MAX_FAULTS], "There may be more; mend these first.")

    def expand(self, scope: _Scope, optional: bool) -> None:
        self.scopes.append(scope)
        self.count += len(scope.file.nodes)
        if self.count > MAX_NODES:
            raise GraphError(f"{scope.file.label}: over {MAX_NODES} nodes with its subgraphs, the limit.")
        # Subgraphs last, so that the outermost `source` names the one that they all share.
        for name, entry in sorted(scope.file.nodes.items(), key=lambda item: "graph" in (item[1] or {})):
            add = self.add_subgraph if entry and "graph" in entry else self.add_node
            scope.members[name] = (
                add(scope, name, entry, entry.get("optional") or optional) if entry else None
            )

    def add_node(self, scope: _Scope, name: str, entry: dict[str, Any], optional: bool) -> NodeSpec | None:
        spec = NodeSpec(
            scope.prefix + name, Node, dict(entry.get("params", {})), {}, optional, scope.file.label
        )
        if entry["type"] not in self.types:
            hint = suggest(entry["type"], self.types)
            self.fault(spec.place, f"unknown type '{entry['type']:.80}'. {hint} (Your own needs --plugin.)")
            return None
        spec.type = self.types[entry["type"]]
        if entry["type"] == PLACEHOLDER:
            if self.placeholder:
                self.placeholder.params = spec.params | self.placeholder.params
                return self.placeholder
            self.placeholder = spec
        self.specs[spec.name] = spec
        return spec

    def add_subgraph(self, scope: _Scope, name: str, entry: dict[str, Any], optional: bool) -> _Scope | None:
        place = f"{scope.file.label}: node '{scope.prefix}{name}'"
        try:
            path = find_graph(entry["graph"], scope.file.path.parent if scope.file.path else Path())
            if any(outer.file.path and outer.file.path.samefile(path) for outer in scope.lineage()):
                raise GraphError(f"subgraph '{entry['graph']}' includes itself. Remove this node.")
            if len(scope.lineage()) > MAX_NESTING:
                raise GraphError(f"subgraphs nest deeper than {MAX_NESTING}, the limit.")
            file = self.files[path] = self.files.get(path) or read_graph(path, self.faults)
        except GraphError as error:
            self.fault(place, str(error))
            return None
        inner = _Scope(file, f"{scope.prefix}{name}/", scope, place)
        self.expand(inner, optional)
        for key, value in entry.get("params", {}).items():
            self.apply(inner, key, value, f"{place}: parameter '{key}'")
        return inner

    def replace_source(self, top: _Scope, type_name: str, params: Mapping[str, Any]) -> None:
        sources = [spec for spec in self.specs.values() if issubclass(spec.type, Source)]
        if not (spec := self.placeholder or (sources[0] if len(sources) == 1 else None)):
            if not self.faults:
                self.fault(
                    top.file.label, f'no single node takes the input. Add {{"type": "{PLACEHOLDER}"}}.'
                )
            return
        self.check_params(spec, partial=True)
        spec.type = self.types[type_name]
        fits = params_model(spec.type).model_fields
        spec.params = {key: value for key, value in spec.params.items() if key in fits} | dict(params)

    def apply(self, scope: _Scope, key: str, value: Any, place: str) -> None:
        name, _, rest = key.replace("/", ".").partition(".")
        member = scope.members.get(name)
        if name not in scope.members:
            self.fault(place, f"write NODE.PARAM; there is no node '{name}'. {suggest(name, scope.members)}")
        elif isinstance(member, _Scope):
            self.apply(member, rest, value, place)
        elif member:
            member.params[rest] = value

    def check_params(self, spec: NodeSpec, partial: bool = False) -> None:
        for key, value in spec.params.items():
            if isinstance(value, Text):
                spec.params[key] = _from_text(spec.type, key, str(value))
        try:
            spec.type(**spec.params)
        except UserError as error:
            for fault in error.args:
                if not (partial and "is missing" in fault):
                    self.fault(spec.place, fault)

    def wire(self, scope: _Scope) -> None:
        """Connect the members of a scope. Outer scopes come first, so its own inputs are bound by now."""
        for name, member in scope.members.items():
            given = (scope.file.nodes[name] or {}).get("in", {})
            if isinstance(member, _Scope):
                self.bind(member, given)
            elif member:
                self.connect(scope, member, given)

    def by_port(self, given: Any, ports: Mapping[str, bool], place: str) -> dict[str, list[str]]:
        """The value of "in" as streams per port. `ports` tells whether each is required."""
        if not isinstance(given, dict):
            if not ports:
                self.fault(place, 'it takes no input. Remove "in".')
            given = dict.fromkeys(list(ports)[:1], given)
        wiring = {port: [value] if isinstance(value, str) else value for port, value in given.items()}
        for port in wiring:
            if port not in ports:
                self.fault(place, f"unknown input port '{port}'. {suggest(port, ports)}")
        for port, required in ports.items():
            if required and not wiring.get(port):
                self.fault(place, f'missing input \'{port}\'. Add "in": {{"{port}": "NODE"}}.')
        return {port: streams for port, streams in wiring.items() if port in ports and streams}

    def bind(self, inner: _Scope, given: Any) -> None:
        ports = dict.fromkeys(inner.file.inputs, True)
        if self.placeholder and any(member is self.placeholder for member in inner.members.values()):
            ports = ports | {port: False for port in output_ports(self.placeholder.type) if port not in ports}
        for port, streams in self.by_port(given, ports, inner.place).items():
            if len(streams) > 1:
                self.fault(inner.place, f"input '{port}' takes one stream, not a list.")
            inner.bound[port] = streams[0]
        for port in inner.bound:
            self.bound(inner, port, 0)

    def connect(self, scope: _Scope, spec: NodeSpec, given: Any) -> None:
        ports = input_ports(spec.type)
        for name, streams in self.by_port(
            given, {k: v.required for k, v in ports.items()}, spec.place
        ).items():
            if len(streams) > 1 and not ports[name].many:
                self.fault(spec.place, f"input '{name}' takes one stream, not a list.")
            for written in streams:
                if stream := self.resolve(scope, written, spec.place):
                    spec.inputs.setdefault(name, []).append(stream)
                    self.check_kind(spec, name, written, self.kind(stream))

    def check_kind(self, spec: NodeSpec, port: str, written: str, found: type[Chunk]) -> None:
        wanted = input_ports(spec.type)[port].kind
        if not issubclass(found, wanted):
            fitting = [name for name, other in self.specs.items() if wanted in other.streams.values()]
            fitting = [name for name in fitting if name != spec.name]
            hint = f"These give it: {', '.join(fitting[:8])}." if fitting else "Add a node that gives it."
            self.fault(
                spec.place,
                f"input '{port}' takes {wanted.__name__}, but '{written}' gives {found.__name__}. {hint}",
            )

    def kind(self, stream: str) -> type[Chunk]:
        return self.specs[stream.rpartition(".")[0]].streams[stream]

    def resolve(self, scope: _Scope, written: str, place: str, hops: int = 0) -> str | None:
        """The flat stream that "node" or "node.port" means within a scope."""
        name, _, port = written.partition(".")
        member = scope.members.get(name)
        if hops > 4 * MAX_NESTING:
            self.fault(place, f"cycle: '{written}' leads back to itself. Wire it to a node.")
        elif written in scope.file.inputs:
            return self.bound(scope, written, hops)
        elif name not in scope.members:
            self.fault(
                place, f"there is no node '{name:.80}'. {suggest(name, [*scope.members, *scope.file.inputs])}"
            )
        elif member:
            ports = list(self.offers(member) if isinstance(member, _Scope) else output_ports(member.type))
            if not port and isinstance(member, _Scope):
                port = next(iter(ports), "")
            port = port or (ports[0] if len(ports) == 1 else "out")
            if port not in ports:
                hint = suggest(written, [f"{name}.{known}" for known in ports])
                self.fault(place, f"'{written:.80}' is not an output port of '{name}'. {hint}")
            elif isinstance(member, _Scope):
                return self.output(member, port, place, hops + 1)
            elif member is self.placeholder and (
                outer := next((s for s in scope.lineage() if port in s.bound), None)
            ):
                return self.bound(outer, port, hops)
            else:
                return f"{member.name}.{port}"
        return None

    def bound(self, scope: _Scope, name: str, hops: int) -> str | None:
        if scope.parent is None:
            self.fault(scope.file.label, f"it needs the input '{name}', so use it as a subgraph of another.")
        elif name in scope.bound:
            return self.resolve(scope.parent, scope.bound[name], scope.place, hops + 1)
        return None

    def offers(self, scope: _Scope) -> dict[str, str]:
        """Unless declared, `rates` is a scope's last such stream, and `beats` is the node so named."""
        if scope.file.outputs:
            return scope.file.outputs
        offered: dict[str, str] = {}
        for name in scope.file.nodes:
            member = scope.members[name]
            if isinstance(member, _Scope):
                offered |= {
                    port: f"{name}.{port}" for port in self.offers(member) if port in ("rates", "beats")
                }
            elif member and not issubclass(member.type, Source):
                ports = output_ports(member.type)
                if port := next((port for port, kind in ports.items() if kind is Rates), ""):
                    offered["rates"] = f"{name}.{port}"
                offered |= {"beats": name} if name == "beats" and "out" in ports else {}
        return dict(sorted(offered.items(), reverse=True))

    def output(self, scope: _Scope, name: str, place: str, hops: int = 0) -> str | None:
        return self.resolve(scope, self.offers(scope)[name], place, hops)

    def order(self, label: str) -> tuple[NodeSpec, ...]:
        links: nx.DiGraph[str] = nx.DiGraph()
        links.add_nodes_from(self.specs)
        for spec in self.specs.values():
            links.add_edges_from(
                (s.rpartition(".")[0], spec.name) for port in spec.inputs.values() for s in port
            )
        for knot in nx.strongly_connected_components(links):
            if len(knot) > 1 or links.has_edge(min(knot), min(knot)):
                names = [edge[0] for edge in nx.find_cycle(links.subgraph(knot), min(knot))]
                self.fault(label, f"cycle: {' -> '.join([*names, names[0]])}. Remove one of these links.")
        if self.faults:
            return ()
        rank = {
            name: (not issubclass(spec.type, Source), not spec.streams, index)
            for index, (name, spec) in enumerate(self.specs.items())
        }
        return tuple(self.specs[name] for name in nx.lexicographical_topological_sort(links, key=rank.get))


def _from_text(node: type[Node], name: str, text: str) -> Any:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text

    def fits(candidate: Any) -> bool:
        try:
            node(**{name: candidate})
        except UserError as error:
            return not any(f"parameter '{name}" in fault for fault in error.args)
        return True

    return text if not fits(value) and fits(text) else value
