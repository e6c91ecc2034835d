"""`respgraph eval`."""

import logging
from typing import Annotated

import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.evaluation import options as scoring
from respgraph.app.evaluation import tables
from respgraph.app.evaluation.entry import make_entries
from respgraph.app.evaluation.run import evaluate_entries
from respgraph.app.evaluation.scores import HOLD_S
from respgraph.app.report.page import REPORT
from respgraph.inputs import expand_wildcards
from respgraph.io.output import json_kind

log = logging.getLogger("respgraph")
SCORES = json_kind("the scores", lambda stored: {"respgraph", "graphs", "baselines"} <= stored.keys())


def command(
    graphs: Annotated[
        list[str],
        typer.Argument(
            metavar="GRAPH...", help="Names or paths. GRAPH:OUTPUT scores another stream of rates."
        ),
    ],
    data: scoring.Data,
    json_path: scoring.Json = None,
    report: scoring.Report = None,
    reference: scoring.Reference = None,
    hold: scoring.Hold = HOLD_S,
    jobs: options.Jobs = None,
    scheduler: options.SchedulerAddress = None,
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    force: options.Force = False,
) -> None:
    """Score graphs against reference breathing rates, beats and pauses, beside a constant guess.

    Example: respgraph eval default pqrst --data study --report scores.html
    """
    reading = {"fs": fs, "ecg": ecg, "accel": accel}
    named = {name: name for name in expand_wildcards(graphs)}
    entries = make_entries(named, options.parse_settings(settings), plugins or (), reading)
    scoring.protect_inputs(entries, data, [(report, REPORT), (json_path, SCORES)], force)
    evaluation = evaluate_entries(entries, data, reference, hold, jobs, scheduler, report is not None)
    shown = [*tables.record_tables(evaluation), *tables.pooled_tables(evaluation)]
    typer.echo(tables.as_text(shown, tables.notes(evaluation)), err=json_path == "-")
    status = scoring.list_failures(evaluation)
    scoring.write_json(json_path, evaluation.as_json())
    if report:
        from respgraph.app.report.eval_page import write_eval_page

        write_eval_page(report, evaluation)
        log.info("Report: %s", report)
    if not status and not any(
        evaluation.pairs(graph) or evaluation.beats(graph) for graph in evaluation.graphs
    ):
        raise UserError(
            f"{data}: no graph suits any of its records, so none was scored. Choose other graphs."
        )
    raise typer.Exit(status)
