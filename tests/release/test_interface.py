"""Nothing that a release offered to programs is gone. Run this file as a script to list a new release."""

import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import pytest
import typer

import respgraph
from respgraph.app import commands, dispatch
from respgraph.engine.graph_file import shipped_folder
from respgraph.engine.node import input_ports, output_ports, params_model
from respgraph.engine.registry import node_types

PUBLIC = {
    "respgraph": respgraph.__all__,
    "respgraph.testing": ["check_node"],
    "respgraph.rig.analysis": ["fit_tone", "largest_error", "rate_differences"],
    "respgraph.rig.stimulus": ["Stimulus"],
    "respgraph.nodes.sources.inputs": ["read_input"],
    "respgraph.nodes.sources.frames": ["Decoder", "Greeting", "Samples", "Status", "encode", "show"],
}


def _commands(command, path):
    yield f"command {path}", [flag for p in command.params for flag in p.opts if flag.startswith("-")]
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _callables(name, thing):
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    yield name, list(inspect.signature(thing).parameters) if callable(thing) and not is_error else []
    for base in thing.__mro__ if inspect.isclass(thing) else ():
        for member in vars(base) if base.__module__.startswith("respgraph") else ():
            if not member.startswith("_"):
                yield from _callables(f"{name}.{member}", getattr(thing, member))


def interface():
    """Each command, Python name, node type and graph, with its flags, arguments, parameters or streams."""
    found = dict(_commands(typer.main.get_command(dispatch.command_group(commands, "")), "respgraph"))
    for module, names in PUBLIC.items():
        for name in names:
            found.update(_callables(f"{module}.{name}", getattr(importlib.import_module(module), name)))
    for name, node in node_types().items():
        ports = [*map("in:{}".format, input_ports(node)), *map("out:{}".format, output_ports(node))]
        found[f"node {name}"] = [*params_model(node).model_fields, *ports]
    for path in sorted(shipped_folder().rglob("*.json")):
        graph = json.loads(path.read_text("utf-8"))
        if path.name != "schema.json":
            name = path.relative_to(shipped_folder()).with_suffix("").as_posix()
            found[f"graph {name}"] = [*graph["nodes"], *map("out:{}".format, graph.get("outputs", ()))]
            found[f"graph {name}"] += map("${}".format, graph.get("variables", ()))
    return found


@pytest.mark.parametrize(
    "listing", sorted(Path(__file__).parent.glob("*/interface.json")), ids=lambda p: p.parent.name
)
def test_nothing_is_gone(listing):
    now, released = interface(), json.loads(listing.read_text())
    assert [name for name in released if name not in now] == []
    assert [(name, part) for name in released for part in released[name] if part not in now[name]] == []


if __name__ == "__main__":
    sys.stdout.write(re.sub(r"\], ", "],\n ", json.dumps(interface())) + "\n")
