"""`respgraph nodes`."""

from typing import Annotated

import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.node_reference import description, listing, reference
from respgraph.engine.errors import suggest
from respgraph.engine.registry import node_types


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="TYPE", help="Describe this node type in full.")
    ] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the whole reference as Markdown.")
    ] = False,
    plugins: options.Plugins = None,
) -> None:
    """List the node types, or show one's ports and parameters.

    Example: respgraph nodes bandpass
    """
    types = node_types(plugins or ())
    if markdown:
        print(reference(types), end="")
    elif name is None:
        print(listing(types))
    elif name in types:
        print(description(types[name]))
    else:
        raise UserError(f"There is no node type '{name}'. {suggest(name, types)}")
