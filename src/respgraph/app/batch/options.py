"""The options that say where `batch` and `eval` do their work."""

from typing import Annotated

import typer

MAX_JOBS = 512

Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", metavar="N", min=1, max=MAX_JOBS, help="Local processes.", show_default="one per core"
    ),
]
SchedulerAddress = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
]
