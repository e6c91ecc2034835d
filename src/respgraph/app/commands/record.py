"""`respgraph record`."""

from pathlib import Path
from typing import Annotated

import typer

from respgraph.app import options
from respgraph.app.recording import record
from respgraph.app.runs import INTERRUPTED
from respgraph.inputs import ONLY_SOURCE, expand_wildcards


def command(
    inputs: options.Inputs,
    out: Annotated[Path, typer.Option(metavar="FILE", help="NAME.rgr, or NAME.edf for EDF+.")],
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
    duration: options.Duration = None,
    plugins: options.Plugins = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Keep an input's raw samples and gaps until Ctrl-C, or export a recording to EDF+.

    Example: respgraph record serial:/dev/ttyACM0 --duration 300 --out trial.rgr
    """
    names = expand_wildcards(inputs, plugins or ())
    graph = options.graph_for(ONLY_SOURCE, names, settings, plugins, duration, fs=fs, ecg=ecg, accel=accel)
    if not record(graph, out, duration, force):
        raise typer.Exit(INTERRUPTED)
