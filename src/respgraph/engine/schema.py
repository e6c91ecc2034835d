"""The JSON Schema of graph files, made from the nodes' declarations, for completion in editors."""

import inspect
from typing import Any

from respgraph.engine.graph_file import NAME, REFERENCE, VERSION
from respgraph.engine.node import Node, input_ports, params_model
from respgraph.engine.registry import NodeTypes

_STREAMS = {"$ref": "#/$defs/streams"}
_VARIABLE = {"$ref": "#/$defs/variable"}
_TEXT = {"type": "string"}


def summary(node: type[Node]) -> str:
    """The first paragraph of a node's docstring, on one line."""
    return " ".join(inspect.cleandoc(node.__doc__ or "").split("\n\n")[0].split())


def graph_schema(types: NodeTypes) -> dict[str, Any]:
    definitions: dict[str, Any] = {
        "streams": {"type": ["string", "array"], "items": _TEXT},
        "variable": {**_TEXT, "pattern": REFERENCE},
    }
    rules = [_node_rule(name, node, definitions) for name, node in types.items()]
    node_schema = {
        "type": "object",
        "properties": {
            "type": {
                "anyOf": [{"const": name, "description": summary(node)} for name, node in types.items()]
            },
            "graph": {**_TEXT, "description": "A shipped graph, or a path from this file."},
            "in": {"anyOf": [_STREAMS, {"type": "object", "additionalProperties": _STREAMS}]},
            "params": {"type": "object"},
            "optional": {"type": "boolean", "description": "Drop this branch if the input lacks its signal."},
            "description": _TEXT,
        },
        "additionalProperties": False,
        "oneOf": [{"required": ["type"]}, {"required": ["graph"]}],
        "allOf": rules,
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "respgraph graph",
        "type": "object",
        "properties": {
            "$schema": _TEXT,
            "version": {"enum": [1, VERSION]},
            "description": _TEXT,
            "variables": {
                "type": "object",
                "propertyNames": {"pattern": NAME},
                "description": 'Values by name. A parameter takes one as "$name".',
            },
            "inputs": {"type": "array", "items": _TEXT},
            "nodes": {
                "type": "object",
                "propertyNames": {"pattern": NAME},
                "additionalProperties": node_schema,
            },
            "outputs": {"type": "object", "additionalProperties": _TEXT},
        },
        "required": ["version", "nodes"],
        "dependencies": {"variables": {"properties": {"version": {"const": VERSION}}}},
        "additionalProperties": False,
        "$defs": definitions,
    }


def _node_rule(name: str, node: type[Node], definitions: dict[str, Any]) -> dict[str, Any]:
    params = params_model(node).model_json_schema()
    definitions |= params.pop("$defs", {})
    params.pop("required", None)  # an outer graph or --set may give it
    for declared in (params, *params["properties"].values()):
        declared.pop("title", None)
    params["properties"] = {key: _or_variable(declared) for key, declared in params["properties"].items()}
    ports = {port: {"description": kind.kind.__name__} for port, kind in input_ports(node).items()}
    return {
        "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
        "then": {
            "properties": {"params": params, "in": {"properties": ports, "additionalProperties": False}}
        },
    }


def _or_variable(declared: dict[str, Any]) -> dict[str, Any]:
    notes = {key: declared.pop(key) for key in ("default", "description") if key in declared}
    return notes | {"anyOf": [declared, _VARIABLE]}
