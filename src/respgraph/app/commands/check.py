"""`respgraph check`."""

from typing import Annotated

import typer

from respgraph.app import options
from respgraph.engine.scheduler import Scheduler
from respgraph.inputs import expand_wildcards


def command(
    graph_name: options.GraphName,
    inputs: Annotated[
        list[str] | None, typer.Argument(metavar="[INPUT]...", help="What `respgraph run` would be given.")
    ] = None,
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
) -> None:
    """List every fault in a graph. With an INPUT, also check it against that input's signals and rates.

    Example: respgraph check mine.json night.edf
    """
    graph = options.graph_for(
        graph_name,
        expand_wildcards(inputs or (), plugins or ()),
        settings,
        plugins,
        fs=fs,
        ecg=ecg,
        accel=accel,
    )
    if inputs:
        with Scheduler(graph.without_sinks()) as scheduler:
            next(scheduler.ticks(chunk=1))
    print(f"{graph.name}: ok, {len(graph.nodes)} nodes, outputs: {', '.join(graph.outputs) or 'none'}")
