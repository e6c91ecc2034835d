"""Resolving each "in" and each output to a stream of the flat graph, and checking that it fits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from respgraph.engine.errors import suggest
from respgraph.engine.flatten import MAX_NESTING, Flattener, Scope
from respgraph.engine.node import input_ports
from respgraph.engine.spec import NodeSpec, StreamName
from respgraph.engine.streams import Chunk, Rates


class Wiring:
    def __init__(self, flat: Flattener) -> None:
        self.specs, self.placeholder = flat.specs, flat.placeholder
        self.fault: Callable[[str, str], None] = flat.fault

    def wire(self, scope: Scope) -> None:
        """Connect the members of a scope. Outer scopes come first, so its own inputs are bound by now."""
        for name, member in scope.members.items():
            given = (scope.file.nodes[name] or {}).get("in", {})
            if isinstance(member, Scope):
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

    def bind(self, inner: Scope, given: Any) -> None:
        ports = dict.fromkeys(inner.file.inputs, True)
        if self.placeholder and any(member is self.placeholder for member in inner.members.values()):
            ports = ports | {port: False for port in self.placeholder.ports if port not in ports}
        for port, streams in self.by_port(given, ports, inner.place).items():
            if len(streams) > 1:
                self.fault(inner.place, f"input '{port}' takes one stream, not a list.")
            inner.bound[port] = streams[0]
        for port in inner.bound:
            self.bound(inner, port, 0)

    def connect(self, scope: Scope, spec: NodeSpec, given: Any) -> None:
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

    def kind(self, stream: StreamName) -> type[Chunk]:
        return self.specs[stream.node].ports[stream.port]

    def resolve(self, scope: Scope, written: str, place: str, hops: int = 0) -> StreamName | None:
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
            ports = list(self.offers(member) if isinstance(member, Scope) else member.ports)
            if not port and isinstance(member, Scope) and "rates" in ports:
                port = "rates"
            port = port or (ports[0] if len(ports) == 1 else "out")
            if port not in ports:
                hint = suggest(written, [f"{name}.{known}" for known in ports])
                self.fault(place, f"'{written:.80}' is not an output port of '{name}'. {hint}")
            elif isinstance(member, Scope):
                return self.output(member, port, place, hops + 1)
            elif member is self.placeholder and (
                outer := next((s for s in scope.lineage() if port in s.bound), None)
            ):
                return self.bound(outer, port, hops)
            else:
                return member.stream(port)
        return None

    def bound(self, scope: Scope, name: str, hops: int) -> StreamName | None:
        if scope.parent is None:
            self.fault(scope.file.label, f"it needs the input '{name}', so use it as a subgraph of another.")
        elif name in scope.bound:
            return self.resolve(scope.parent, scope.bound[name], scope.place, hops + 1)
        return None

    def offers(self, scope: Scope) -> dict[str, str]:
        """A scope's outputs. Unless declared, each is found by kind or name, where just one stream fits."""
        if scope.file.outputs:
            return scope.file.outputs
        found: dict[str, list[str]] = {"rates": [], "beats": []}
        for name, member in scope.members.items():
            if isinstance(member, Scope):
                for port in found.keys() & self.offers(member).keys():
                    found[port].append(f"{name}.{port}")
            elif member and not member.is_source:
                ports = member.ports
                found["rates"] += [f"{name}.{port}" for port, kind in ports.items() if kind is Rates]
                found["beats"] += [name] if name == "beats" and "out" in ports else []
        estimators = {stream.partition(".")[0] for stream in found["rates"]}
        refined = {name for estimator in estimators for name in _nodes_read(scope.file.nodes[estimator])}
        found["rates"] = [stream for stream in found["rates"] if stream.partition(".")[0] not in refined]
        found["beats"] = ["beats"] if "beats" in found["beats"] else found["beats"]
        return {name: streams[0] for name, streams in found.items() if len(streams) == 1}

    def names(self, scopes: Sequence[Scope]) -> dict[str, StreamName]:
        """Every way to name a stream of a faultless graph. A subgraph's outputs hide its nodes."""
        self.fault = lambda place, message: None  # a name that leads nowhere is just not one
        found = {}
        for scope in reversed(scopes):
            for name, member in scope.members.items():
                assert member is not None
                ports = self.offers(member) if isinstance(member, Scope) else member.ports
                for written in (name, *(f"{name}.{port}" for port in ports)):
                    stream = self.resolve(scope, written, "")
                    if stream and stream.node in self.specs:
                        found[scope.prefix + written] = stream
                        found[scope.prefix.replace("/", ".") + written] = stream
        return found

    def output(self, scope: Scope, name: str, place: str, hops: int = 0) -> StreamName | None:
        return self.resolve(scope, self.offers(scope)[name], place, hops)


def _nodes_read(entry: Mapping[str, Any] | None) -> set[str]:
    given = (entry or {}).get("in", {})
    lists = [
        [value] if isinstance(value, str) else value
        for value in (given.values() if isinstance(given, dict) else [given])
    ]
    return {stream.partition(".")[0] for streams in lists for stream in streams}
