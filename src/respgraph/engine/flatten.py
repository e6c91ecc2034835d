"""Expanding subgraphs into one flat set of nodes, and giving each its parameters."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from respgraph.engine.errors import GraphError, UserError, suggest
from respgraph.engine.graph_file import GraphFile, find_graph, read_graph
from respgraph.engine.node import Node, params_model
from respgraph.engine.registry import NodeTypes
from respgraph.engine.spec import NodeSpec

PLACEHOLDER = "source"  # the node type that stands for whatever input the run is given
MAX_NODES = 2000
MAX_NESTING = 16
MAX_FAULTS = 100


class Text(str):
    """A setting typed on a command line: read as JSON, unless the parameter only takes it as text."""


@dataclass
class Scope:
    """One use of a graph file. A member is None if it is faulty, which has been reported."""

    file: GraphFile
    prefix: str = ""
    parent: "Scope | None" = None
    place: str = ""
    bound: dict[str, str] = field(default_factory=dict)  # input name to a stream of the parent
    members: "dict[str, NodeSpec | Scope | None]" = field(default_factory=dict)

    def lineage(self) -> "list[Scope]":
        return [self, *self.parent.lineage()] if self.parent else [self]


class Flattener:
    """Collects the nodes of a graph and its subgraphs, and every fault found on the way."""

    def __init__(self, types: NodeTypes) -> None:
        self.types = types
        self.faults: list[str] = []
        self.files: dict[Path, GraphFile] = {}
        self.specs: dict[str, NodeSpec] = {}
        self.scopes: list[Scope] = []
        self.placeholder: NodeSpec | None = None
        self.count = 0

    def fault(self, place: str, message: str) -> None:
        self.faults.append(f"{place}: {message}")
        if len(self.faults) >= MAX_FAULTS:
            raise GraphError(*self.faults[:MAX_FAULTS], "There may be more; fix these first.")

    def expand(self, scope: Scope, optional: bool) -> None:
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

    def add_node(self, scope: Scope, name: str, entry: dict[str, Any], optional: bool) -> NodeSpec | None:
        spec = NodeSpec(
            scope.prefix + name, Node, dict(entry.get("params", {})), {}, optional, scope.file.label
        )
        if entry["type"] not in self.types:
            hint = suggest(entry["type"], self.types)
            self.fault(spec.place, f"unknown type '{entry['type']:.80}'. {hint} (Your own needs --plugin.)")
            return None
        spec.type = self.types[entry["type"]]
        if entry["type"] == PLACEHOLDER:
            # Inside a subgraph it is the outer graph's source, even if that is a concrete one.
            named = [other for other in self.sources() if scope.parent and _can_stand_in(other, spec)]
            self.placeholder = self.placeholder or next(iter(named), None)
            if self.placeholder:
                self.placeholder.params = (
                    _fitting(spec.params, self.placeholder.type) | self.placeholder.params
                )
                return self.placeholder
            self.placeholder = spec
        self.specs[spec.name] = spec
        return spec

    def add_subgraph(self, scope: Scope, name: str, entry: dict[str, Any], optional: bool) -> Scope | None:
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
        inner = Scope(file, f"{scope.prefix}{name}/", scope, place)
        self.expand(inner, optional)
        for key, value in entry.get("params", {}).items():
            self.apply(inner, key, value, f"{place}: parameter '{key}'")
        return inner

    def replace_source(self, top: Scope, type_name: str, params: Mapping[str, Any]) -> None:
        sources = self.sources()
        if not (spec := self.placeholder or (sources[0] if len(sources) == 1 else None)):
            if not self.faults:
                self.fault(
                    top.file.label, f'no single node takes the input. Add {{"type": "{PLACEHOLDER}"}}.'
                )
            return
        self.check_params(spec, partial=True)
        spec.stands_for, spec.type = spec.type, self.types[type_name]
        spec.params = _fitting(spec.params, spec.type) | dict(params)

    def sources(self) -> list[NodeSpec]:
        return [spec for spec in self.specs.values() if spec.is_source]

    def apply(self, scope: Scope, key: str, value: Any, place: str) -> None:
        name, _, rest = key.replace("/", ".").partition(".")
        member = scope.members.get(name)
        if name not in scope.members:
            self.fault(place, f"write NODE.PARAM; there is no node '{name}'. {suggest(name, scope.members)}")
        elif isinstance(member, Scope):
            self.apply(member, rest, value, place)
        elif member:
            member.params[rest] = value

    def check_params(self, spec: NodeSpec, partial: bool = False) -> None:
        for key, value in spec.params.items():
            if isinstance(value, Text):
                spec.params[key] = _from_text(spec.type, key, str(value))
        try:
            spec.make()
        except UserError as error:
            for fault in error.args:
                if not (partial and "is missing" in fault):
                    self.fault(spec.place, fault)


def _can_stand_in(source: NodeSpec, placeholder: NodeSpec) -> bool:
    return source.ports.items() >= placeholder.ports.items()


def _fitting(params: Mapping[str, Any], node: type[Node]) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key in params_model(node).model_fields}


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
