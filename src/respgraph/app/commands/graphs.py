"""`respgraph graphs`."""

import json
from typing import Annotated

import typer

from respgraph.app import options
from respgraph.engine.graph_file import find_graph, read_graph, shipped_folder, shipped_graphs
from respgraph.engine.registry import node_types
from respgraph.engine.schema import graph_schema


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Print this graph, to start from.")
    ] = None,
    schema: Annotated[bool, typer.Option("--schema", help="Print the JSON Schema, for editors.")] = False,
    plugins: options.Plugins = None,
) -> None:
    """List the shipped graphs and their parts, or print one.

    Example: respgraph graphs quality_fusion > mine.json
    """
    if schema:
        print(json.dumps(graph_schema(node_types(plugins or ())), indent=1))
    elif name:
        print(find_graph(name).read_text(encoding="utf-8", errors="replace"), end="")
    else:
        parts = {f"parts/{path.stem}": path for path in sorted(shipped_folder().glob("parts/*.json"))}
        for heading, graphs in [("", shipped_graphs()), ("\nParts, to use as subgraphs:\n", parts)]:
            print(heading, end="")
            for shipped, path in graphs.items():
                print(f"{shipped:<26}{read_graph(path, []).description}")
