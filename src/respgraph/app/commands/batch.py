"""`respgraph batch`."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.batch.jobs import Job, claimed, is_done, plan_jobs, run_job
from respgraph.app.batch.outcome import Outcome, worst_status
from respgraph.app.batch.recipe import Recipe
from respgraph.app.batch.workers import run_tasks
from respgraph.inputs import expand_wildcards

log = logging.getLogger("respgraph")


def command(
    graph_name: options.GraphName,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="Recordings, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write STEM.csv for each input.")],
    jobs: options.Jobs = None,
    scheduler: options.SchedulerAddress = None,
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    force: options.Force = False,
) -> None:
    """Run a graph on many recordings in parallel. A rerun skips those that are done.

    Example: respgraph batch default nights/ --out rates/
    """
    source_options = {"fs": fs, "ecg": ecg, "accel": accel}
    recipe = Recipe(graph_name, options.parse_settings(settings), tuple(plugins or ()), source_options)
    graph = recipe.load()
    if "rates" not in graph.outputs:
        raise UserError(f"{graph.name}: it has no rates output to write. Add an estimator.")
    if sinks := [spec.name for spec in graph.nodes if not spec.streams]:
        log.info("A batch writes only to --out: running without %s.", ", ".join(sinks))
    planned = plan_jobs(recipe.sealed(), expand_wildcards(inputs, recipe.plugins), out, force)
    failed: dict[int, Outcome[str]] = {}
    with claimed(out):
        due = [job for job in planned if not is_done(job)]
        with closing(run_tasks(run_job, due, jobs, scheduler)) as outcomes:
            for count, (index, outcome) in enumerate(outcomes, 1):
                log.info("[%d/%d] %s: %s", count, len(due), due[index].name, outcome.value or "failed")
                for warning in outcome.warnings:
                    log.warning("%s", _about(due[index], warning))
                if outcome.error:
                    failed[index] = outcome
    log.info(
        "%s: %d written, %d skipped as already done, %d failed.",
        *(out, len(due) - len(failed), len(planned) - len(due), len(failed)),
    )
    for index, outcome in sorted(failed.items()):
        job = due[index]
        stale = f" ({job.output.name} is from an earlier run.)" if job.output.exists() else ""
        typer.echo(f"error: {_about(job, outcome.error)}{stale}", err=True)
    raise typer.Exit(worst_status([outcome.status for outcome in failed.values()]))


def _about(job: Job, message: str) -> str:
    return f"{job.name}: {message.removeprefix(f'{job.source}: ')}"
