"""Expanding subgraphs into one flat set of nodes, and giving each its parameters."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from respgraph.engine.errors import GraphError, UserError, suggest
from respgraph.engine.graph_file import GraphFile, Reference, find_graph, read_graph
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
class Variable:
    """It stands in for a value until every setting is applied. An outer graph may give it one of its own."""

    key: str  # as --set names it; empty if it is unknown, which has been reported
    value: Any

    def chain(self) -> "list[Variable]":
        return [self, *self.value.chain()] if isinstance(self.value, Variable) else [self]


def resolved(value: Any) -> Any:
    return value.chain()[-1].value if isinstance(value, Variable) else value


@dataclass
class Scope:
    """One use of a graph file. A member is None if it is faulty, which has been reported."""

    file: GraphFile
    prefix: str = ""
    parent: "Scope | None" = None
    place: str = ""
    bound: dict[str, str] = field(default_factory=dict)  # input name to a stream of the parent
    members: "dict[str, NodeSpec | Scope | None]" = field(default_factory=dict)
    variables: dict[str, Variable] = field(init=False)

    def __post_init__(self) -> None:
        prefix = self.prefix.replace("/", ".")
        self.variables = {name: Variable(prefix + name, value) for name, value in self.file.variables.items()}

    def params(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """A node's parameters, with this use's own variables."""
        return {
            key: self.variables.get(value.name, Variable("", None)) if isinstance(value, Reference) else value
            for key, value in entry.get("params", {}).items()
        }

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
        spec = NodeSpec(scope.prefix + name, Node, scope.params(entry), {}, optional, scope.file.label)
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
        for key, value in scope.params(entry).items():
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
        # A copy, since a setting may yet change a variable that it takes.
        self.check_params(replace(spec, params=dict(spec.params), variables={}), partial=True)
        spec.stands_for, spec.type = spec.type, self.types[type_name]
        spec.params = _fitting(spec.params, spec.type) | dict(params)

    def sources(self) -> list[NodeSpec]:
        return [spec for spec in self.specs.values() if spec.is_source]

    def apply(self, scope: Scope, key: str, value: Any, place: str) -> None:
        """Set VARIABLE or NODE.PARAM. To the outside, a subgraph's variables are its parameters."""
        name, dot, rest = key.replace("/", ".").partition(".")
        member = scope.members.get(name)
        if not dot and name in scope.variables:
            scope.variables[name].value = value
        elif not dot:
            hint = f"{suggest(name, scope.variables)} (For a node's parameter, write NODE.PARAM.)"
            self.fault(place, f"there is no variable '{name:.80}'. {hint}")
        elif name not in scope.members:
            self.fault(place, f"write NODE.PARAM; there is no node '{name}'. {suggest(name, scope.members)}")
        elif isinstance(member, Scope):
            self.apply(member, rest, value, place)
        elif member:
            member.params[rest] = value

    def check_params(self, spec: NodeSpec, partial: bool = False) -> None:
        """Give a node its final values, and report those that it refuses."""
        for key, value in spec.params.items():
            if isinstance(value, Variable):
                chain = value.chain()
                # Its first user decides how typed text is read, so that a file can hold the one value.
                spec.params[key] = chain[-1].value = _from_text(spec.type, key, chain[-1].value)
                spec.variables[key] = tuple(variable.key for variable in chain)
            else:
                spec.params[key] = _from_text(spec.type, key, value)
        try:
            spec.make()
        except UserError as error:
            for fault in error.args:
                blamed = _variables_behind(fault, spec)
                if all(blamed.values()) and not (partial and "is missing" in fault):
                    origins = (f" '{name}' comes from the variable '{key}'." for name, key in blamed.items())
                    self.fault(spec.place, fault + "".join(origins))

    def variables(self) -> dict[str, Any]:
        """The value of every variable, by the name that --set gives it."""
        values = {one.key: resolved(one) for scope in self.scopes for one in scope.variables.values()}
        return {key: _decoded(value) for key, value in values.items()}


def _variables_behind(fault: str, spec: NodeSpec) -> dict[str, str]:
    """The variable of each parameter that a fault is about."""
    about = re.findall(r"^parameter '(\w+)'", fault) or re.findall(r"\w+", fault)
    known = params_model(spec.type).model_fields
    return {name: keys[-1] for name, keys in spec.variables.items() if name in about and name in known}


def _can_stand_in(source: NodeSpec, placeholder: NodeSpec) -> bool:
    return source.ports.items() >= placeholder.ports.items()


def _fitting(params: Mapping[str, Any], node: type[Node]) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key in params_model(node).model_fields}


def _decoded(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, Text) else value
    except (ValueError, RecursionError):
        return str(value)


def _from_text(node: type[Node], name: str, given: Any) -> Any:
    if not isinstance(given, Text):
        return given
    text, value = str(given), _decoded(given)
    if value == text:
        return text

    def fits(candidate: Any) -> bool:
        try:
            node(**{name: candidate})
        except UserError as error:
            return not any(f"parameter '{name}" in fault for fault in error.args)
        return True

    return text if not fits(value) and fits(text) else value
