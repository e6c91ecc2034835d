"""`respgraph draw`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from respgraph.app import diagram, options


class Format(StrEnum):
    MERMAID = "mermaid"
    SVG = "svg"


def command(
    graph_name: options.GraphName,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of printing.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="By default svg for FILE.svg, else mermaid.")
    ] = None,
    plugins: options.Plugins = None,
) -> None:
    """Draw a graph as a block diagram."""
    graph = options.graph_for(graph_name, plugins=plugins)
    as_svg = form is Format.SVG if form else out is not None and out.suffix.lower() == ".svg"
    text = diagram.svg(graph) if as_svg else diagram.mermaid(graph)
    if out is None or str(out) == "-":
        print(text, end="")
    else:
        options.refuse_overwrite([out], graph.files)
        out.write_text(text, encoding="utf-8")
