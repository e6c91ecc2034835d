"""What the commands `eval` and `sweep` share."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from respgraph.app import options
from respgraph.app.batch.outcome import worst_status
from respgraph.app.evaluation import reference, tables
from respgraph.app.evaluation.entry import Entry
from respgraph.app.evaluation.results import Evaluation
from respgraph.app.records import find_records
from respgraph.io.output import Kind, reserve, write_whole

Data = Annotated[
    Path,
    typer.Option(
        "--data",
        metavar="DIR",
        help="Folder of recordings with references. `respgraph demo --data DIR` makes one.",
    ),
]
Json = Annotated[
    str | None, typer.Option("--json", metavar="FILE", help="Write every figure; - is standard output.")
]
Report = Annotated[Path | None, typer.Option("--report", metavar="PAGE.html", help="Write a page of plots.")]
Reference = Annotated[
    reference.Kind | None,
    typer.Option("--reference", help="Kind of reference.", show_default="the first that a record has"),
]
Hold = Annotated[
    float,
    typer.Option("--hold", metavar="SECONDS", callback=options.positive, help="How long an estimate holds."),
]


def protect_inputs(
    entries: Iterable[Entry], data: Path, outputs: list[tuple[str | Path | None, Kind | None]], force: bool
) -> None:
    """Refuse outputs that would replace a recording, a reference, a graph, a plugin or a model."""
    read = {path for record in find_records(data) for path in record.files}
    for entry in entries:
        read.update(entry.files)
    reserve(outputs, read, force)


def write_json(path: str | None, document: dict[str, Any]) -> None:
    if path is not None:
        write_whole(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def list_failures(evaluation: Evaluation) -> int:
    """Print them, and return the exit status that they call for."""
    for failure in tables.failures(evaluation):
        typer.echo(f"error: {tables.printable(failure)}", err=True)
    return worst_status([problem.status for problem in evaluation.problems])
