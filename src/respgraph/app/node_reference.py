"""Descriptions of node types, made from their declarations."""

import inspect
import json
from itertools import groupby

from pydantic_core import to_jsonable_python

from respgraph import Node
from respgraph.engine.node import input_ports, output_ports, params_model
from respgraph.engine.registry import NodeTypes
from respgraph.engine.schema import summary

GROUPS = ("sources", "filters", "detectors", "edr", "estimators", "fusion", "learned", "sinks", "plugins")
BOUNDS = {"exclusiveMinimum": ">", "minimum": ">=", "exclusiveMaximum": "<", "maximum": "<="}


def listing(types: NodeTypes) -> str:
    """Each type with the first sentence of its description."""
    lines = []
    for group, nodes in _grouped(types):
        lines.append(f"{group}:")
        lines += [f"  {node.type_name:<24}{summary(node).split('. ')[0].rstrip('.')}" for node in nodes]
    return "\n".join(lines)


def description(node: type[Node]) -> str:
    lines = [node.type_name, "", _doc(node), "", _ports(node).replace("`", ""), ""]
    for name, default, allowed, doc in _params(node):
        lines += [f"  {name} = {default}{f'  ({allowed})' if allowed else ''}", f"      {doc}"]
    return "\n".join(lines)


def reference(types: NodeTypes) -> str:
    lines = [
        "# Node reference",
        "",
        "Every type of node that a [graph file](graphs.md) can use. `respgraph nodes TYPE` prints the same.",
        "The group `edr` derives breathing signals from the ECG and the accelerometer.",
        "",
        "This page is made from the nodes' declarations by `make generated`; do not edit it.",
        "",
    ]
    for group, nodes in _grouped(types):
        lines.append(f"- {group}: " + ", ".join(f"[{node.type_name}](#{node.type_name})" for node in nodes))
    for group, nodes in _grouped(types):
        lines += ["", f"## {group}"]
        for node in nodes:
            lines += ["", f"### {node.type_name}", "", _doc(node), "", _ports(node)]
            if params := _params(node):
                lines += ["", "| parameter | default | allowed | meaning |", "|---|---|---|---|"]
            for name, default, allowed, doc in params:
                cells = (cell.replace("|", "\\|") for cell in (f"`{name}`", f"`{default}`", allowed, doc))
                lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def _grouped(types: NodeTypes) -> list[tuple[str, list[type[Node]]]]:
    def group(node: type[Node]) -> int:
        ours = (i for i, name in enumerate(GROUPS) if node.__module__.startswith(f"respgraph.nodes.{name}"))
        return next(ours, len(GROUPS) - 1)

    return [
        (GROUPS[index], list(nodes)) for index, nodes in groupby(sorted(types.values(), key=group), group)
    ]


def _doc(node: type[Node]) -> str:
    return inspect.cleandoc(node.__doc__ or "")


def _ports(node: type[Node]) -> str:
    inputs = [
        f"`{name}` ({'list of ' * port.many}{port.kind.__name__}{', optional' * (not port.required)})"
        for name, port in input_ports(node).items()
    ]
    outputs = [f"`{name}` ({kind.__name__})" for name, kind in output_ports(node).items()]
    return f"In: {', '.join(inputs) or 'none'}. Out: {', '.join(outputs) or 'none'}.".replace(
        "(Chunk", "(any kind"
    )


def _params(node: type[Node]) -> list[tuple[str, str, str, str]]:
    """Name, default, allowed values and meaning of each parameter."""
    model, rows = params_model(node), []
    for name, schema in model.model_json_schema()["properties"].items():
        field, first = model.model_fields[name], schema.get("anyOf", [schema])[0]
        allowed = [f"{sign} {first[key]:g}" for key, sign in BOUNDS.items() if key in first]
        allowed += map(str, first.get("enum", []))
        default = "required" if field.is_required() else json.dumps(to_jsonable_python(field.default))
        rows.append((name, default, ", ".join(allowed), field.description or ""))
    return rows
