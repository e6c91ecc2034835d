"""`respgraph draw`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from respgraph.app import diagram, options
from respgraph.io.output import Kind, check_suffix, reserve, write_whole


def command(
    graph_name: options.GraphName,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of printing.")] = None,
    form: Annotated[
        Literal["mermaid", "svg"] | None,
        typer.Option("--format", help="By default svg for FILE.svg, else mermaid."),
    ] = None,
    plugins: options.Plugins = None,
    force: options.Force = False,
) -> None:
    """Draw a graph as a block diagram.

    Example: respgraph draw default --out default.svg
    """
    graph = options.graph_for(graph_name, plugins=plugins)
    as_svg = form == "svg" if form else out is not None and out.suffix.lower() == ".svg"
    if out and not form:
        check_suffix(out, Kind("a diagram", diagram.SVG.suffixes + diagram.MERMAID.suffixes))
    reserve([(out, diagram.SVG if as_svg else diagram.MERMAID)], [*graph.files, *(plugins or ())], force)
    write_whole(out or "-", diagram.svg(graph) if as_svg else diagram.mermaid(graph))
