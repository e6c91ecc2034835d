"""The graph file that a sweep's best values make."""

import json
import os
from pathlib import Path
from typing import Any

from respgraph.app.evaluation.entry import Entry
from respgraph.app.graph_text import dotted, is_shipped, with_params, with_value
from respgraph.app.sweep.grid import value_of
from respgraph.engine.graph_file import find_graph
from respgraph.io.output import Kind, json_kind

MARK = "Tuned by respgraph sweep."


def winner_text(entry: Entry, out: Path) -> str:
    """The entry's graph with all of its settings, for a file at `out`."""
    path = find_graph(str(entry.recipe.graph))
    raw = path.read_bytes()
    text = raw.decode(json.detect_encoding(raw), "replace")
    document = json.loads(text)
    description = f"{document.get('description', '').removesuffix(MARK).strip()} {MARK}".strip()
    text = with_value(text, ["description"], description)
    for name, node in document["nodes"].items():
        if "graph" in node and not is_shipped(inner := find_graph(node["graph"], path.parent)):
            text = with_value(text, ["nodes", name, "graph"], _seen_from(out, inner))
    return with_params(text, {key: value_of(entry.whole, dotted(key)) for key in entry.recipe.settings})


def winner_kind(entry: Entry, out: Path) -> Kind:
    """An earlier winner is known by its description, and by having this graph's nodes and wiring."""

    def wiring(document: dict[str, Any]) -> dict[str, Any]:
        nodes = {name: node | {"params": 0} for name, node in document["nodes"].items()}
        return document | {"nodes": nodes, "variables": 0}

    ours = wiring(json.loads(winner_text(entry, out)))
    return json_kind("the best graph", lambda stored: wiring(stored) == ours)


def _seen_from(out: Path, subgraph: Path) -> str:
    try:
        return Path(os.path.relpath(subgraph.resolve(), out.resolve().parent)).as_posix()
    except ValueError:  # on another drive of Windows
        return subgraph.resolve().as_posix()
