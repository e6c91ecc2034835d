"""`respgraph sweep`."""

import logging
import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.evaluation import options as scoring
from respgraph.app.evaluation.run import evaluate_entries
from respgraph.app.evaluation.scores import HOLD_S
from respgraph.app.evaluation.tables import as_text
from respgraph.app.records import find_records
from respgraph.app.report.page import REPORT
from respgraph.app.sweep import tables
from respgraph.app.sweep.grid import make_candidates, parse_varied
from respgraph.app.sweep.ranking import rank, subject_of
from respgraph.app.sweep.winner import winner_kind, winner_text
from respgraph.io.output import STANDARD_OUTPUT, json_kind, write_whole

log = logging.getLogger("respgraph")
RANKING = json_kind("a sweep's scores", lambda stored: {"respgraph", "ranking", "winner"} <= stored.keys())
PRINTED_ROWS = 30


def _share(value: float) -> float:
    if not 0 <= value < 1:
        raise typer.BadParameter("give a share of 0 or more, and below 1.")
    return value


def command(
    graph: options.GraphName,
    data: scoring.Data,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NODE.PARAM=A,B,C", help="Values to try for a parameter or variable. Repeat for a grid."
        ),
    ],
    out: Annotated[Path | None, typer.Option(metavar="BEST.json", help="Write the best graph.")] = None,
    json_path: scoring.Json = None,
    report: scoring.Report = None,
    by: Annotated[
        Literal["within_2", "mae", "rmse", "f1"] | None,
        typer.Option(help="The score to rank by.", show_default="within_2, or f1 for beats alone"),
    ] = None,
    held_out: Annotated[
        float,
        typer.Option(metavar="SHARE", callback=_share, help="Share of the subjects kept out of the choice."),
    ] = 0.5,
    subject: Annotated[
        str | None,
        typer.Option(
            metavar="REGEX",
            help="The part of a record's name that names its subject, as in '^[^_]+'.",
            show_default="each record is a subject",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Draws the held-out subjects.")] = 0,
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
    """Score every combination of some parameters' values, and check the best on other subjects.

    Example: respgraph sweep pqrst --data study --vary rate.window_s=30,45,60 --out best.json
    """
    if json_path == str(out) == STANDARD_OUTPUT:
        raise UserError("--json and --out cannot share standard output. Give one a file name.")
    pattern, reading = _subject_pattern(subject, data), {"fs": fs, "ecg": ecg, "accel": accel}
    candidates = make_candidates(
        graph, parse_varied(vary), options.parse_settings(settings), plugins or (), reading
    )
    entries = [candidate.entry for candidate in candidates]
    best = winner_kind(entries[0], out) if out else None
    scoring.protect_inputs(entries, data, [(report, REPORT), (json_path, RANKING), (out, best)], force)
    evaluation = evaluate_entries(entries, data, reference, hold, jobs, scheduler, outputs=("rates", "beats"))
    status = scoring.list_failures(evaluation)
    if status and all(
        one.error or one.skipped for done in evaluation.records.values() for one in done.trials.values()
    ):
        typer.echo("error: no combination could be scored, so nothing is ranked or written.", err=True)
        raise typer.Exit(status)
    ranking = rank(evaluation, candidates, by, pattern, held_out, seed)
    table = tables.ranked_table(ranking, PRINTED_ROWS)
    more = [f"--json and --report hold all {len(entries)} combinations."] * (len(table.rows) < len(entries))
    text = as_text([table], [*more, *tables.key(ranking), "", *tables.verdict(ranking)])
    typer.echo(text, err=STANDARD_OUTPUT in (json_path, str(out)))
    scoring.write_json(json_path, ranking.as_json())
    if out:
        write_whole(out, winner_text(ranking.rows[0].candidate.entry, out))
        log.info("Best graph: %s", out)
    if report:
        from respgraph.app.report.sweep_page import write_sweep_page

        write_sweep_page(report, ranking)
        log.info("Report: %s", report)
    raise typer.Exit(status)


def _subject_pattern(subject: str | None, data: Path) -> re.Pattern[str] | None:
    """Checked against the records' names before any work is done."""
    if subject is None:
        return None
    try:
        pattern = re.compile(subject)
    except re.error as error:
        raise UserError(f"--subject {subject}: it is not a regular expression ({error}).") from None
    for record in find_records(data):
        if record.reference_files:
            subject_of(record.name, pattern)
    return pattern
