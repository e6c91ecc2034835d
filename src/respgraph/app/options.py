"""Arguments and options that several commands share."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from respgraph import UserError
from respgraph.engine.graph import Graph, Text, load_graph
from respgraph.engine.graph_file import MAX_BYTES, shipped_graphs
from respgraph.inputs import Input, expand_wildcards, parse_input, source_for
from respgraph.io.output import head

_LEAST_JSON_RECORDING = 4096  # bytes
_INPUT = "a file, a folder, a zip, several files of one recording, serial:PORT, polar:, lsl:NAME or sim."


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("give a number above 0.")
    return value


def _not_negative(value: float) -> float:
    if not 0 <= value < math.inf:
        raise typer.BadParameter("give a number of 0 or more.")
    return value


GraphName = Annotated[str, typer.Argument(metavar="GRAPH", help="A shipped graph's name, or a path.")]
Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help=f"INPUT is {_INPUT}",
    ),
]
GraphAndInputs = Annotated[
    list[str],
    typer.Argument(
        metavar="[GRAPH] INPUT...",
        help=f"GRAPH is a shipped graph's name or a path, and `default` if left out. INPUT is {_INPUT}",
    ),
]
Fs = Annotated[
    float | None,
    typer.Option("--fs", metavar="HZ", callback=positive, help="Sampling rate, if the input has no clock."),
]
Ecg = Annotated[
    str | None, typer.Option("--ecg", metavar="NAME", help="ECG channels, by name or number from 1.")
]
Accel = Annotated[str | None, typer.Option("--accel", metavar="X,Y,Z", help="Accelerometer channels.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NODE.PARAM=VALUE", help="Change a parameter or variable. Repeatable."),
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load your own nodes. Repeatable.")
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", min=1, max=512, help="Local processes.", show_default="one per core"),
]
SchedulerAddress = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace a file even if it is not an earlier output of this kind.")
]
Start = Annotated[
    float,
    typer.Option(
        "--start",
        metavar="SECONDS",
        callback=_not_negative,
        help="Begin here. Times still count from the first sample.",
        show_default=False,
    ),
]
Duration = Annotated[
    float | None,
    typer.Option("--duration", metavar="SECONDS", callback=positive, help="Stop after this much input."),
]


def parse_settings(settings: Iterable[str] | None) -> dict[str, Any]:
    parsed = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise UserError(
                f"--set {setting}: write NODE.PARAM=VALUE or VARIABLE=VALUE, as in --set clean.high_hz=25."
            )
        parsed[key.strip()] = Text(value)
    return parsed


def parse_taps(taps: Iterable[str] | None, plotted: bool) -> list[tuple[str, str]]:
    """Each stream with its file, which is "" for one that is only `plotted`."""
    parsed = []
    for tap in taps or ():
        stream, equals, path = tap.partition("=")
        if not stream or not (path or (plotted and not equals)):
            raise UserError(f"--tap {tap}: write STREAM=FILE, as in --tap sense.traces=traces.csv.")
        parsed.append((stream.strip(), path))
    return parsed


def graph_and_inputs(
    words: Sequence[str] | None, plugins: Sequence[Path] | None = None
) -> tuple[str, list[str]]:
    """Tell GRAPH from the INPUTs, either of which may be left out."""
    words = expand_wildcards(words or (), plugins or ())
    if words and not source_for(words[0], plugins or ()) and _is_graph(words[0]):
        return words[0], words[1:]
    if late := [word for word in words[1:] if word in shipped_graphs() and not os.path.exists(word)]:  # noqa: PTH110
        raise UserError(f"the graph comes first. Write: {late[0]} {words[0]}")
    return "default", words


def _is_graph(word: str) -> bool:
    """A word that names no file counts as a mistyped graph, unless it ends like a recording."""
    path = Path(word)
    try:
        if path.is_file() and word not in shipped_graphs():
            start = head(path, MAX_BYTES)
            return b'"nodes"' in start or (
                path.suffix.lower() == ".json" and len(start) < _LEAST_JSON_RECORDING
            )
        if word in shipped_graphs() or Path(f"{word}.json").is_file():
            return True
        return not (path.exists() or Path(f"{word}.hea").exists()) and path.suffix.lower() in ("", ".json")
    except (OSError, ValueError):
        return True  # loading it says what is wrong


def graph_for(
    graph: str | Mapping[str, Any],
    input_name: Input | None = None,
    settings: Iterable[str] | None = None,
    plugins: Iterable[Path] | None = None,
    duration: float | None = None,
    **source_options: Any,
) -> Graph:
    """Load GRAPH with INPUT as its source. `source_options` are `fs`, `ecg` and `accel`; None is left out."""
    source = parse_input(input_name, duration, plugins or (), **source_options) if input_name else None
    if source is None and (given := [name for name, value in source_options.items() if value is not None]):
        raise UserError(f"--{given[0]} describes an INPUT, but none is given. Add one, or use --set.")
    return load_graph(graph, parse_settings(settings), plugins or (), source)
