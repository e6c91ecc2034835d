"""`respgraph run`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from respgraph.app import options
from respgraph.app.report.page import REPORT
from respgraph.app.report.run_page import write_run_page
from respgraph.app.report.run_reference import reference_files
from respgraph.app.report.traces import RunTraces
from respgraph.app.runs import INTERRUPTED, Run, Table, with_tables
from respgraph.app.summary import RateSummary
from respgraph.inputs import protect
from respgraph.nodes.sinks.tables import ConsoleSink

log = logging.getLogger("respgraph")


def command(
    words: options.GraphAndInputs,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="RATES.csv", help="Write the rates as .csv, .tsv or .jsonl; - is standard output."
        ),
    ] = None,
    beats: Annotated[
        str | None, typer.Option(metavar="BEATS.csv", help="Write the time of each R peak.")
    ] = None,
    taps: Annotated[
        list[str] | None,
        typer.Option(
            "--tap",
            metavar="STREAM=FILE",
            help="Write any stream: an output, NODE or NODE.PORT, as in sense.traces=traces.csv. "
            "Without =FILE it is only plotted in the report. Repeatable.",
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Write a page of plots that zoom.")
    ] = None,
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
    chunk: Annotated[int | None, typer.Option(metavar="SAMPLES", min=1, help="Samples per chunk.")] = None,
    start: options.Start = 0.0,
    duration: options.Duration = None,
    plugins: options.Plugins = None,
    profile: Annotated[bool, typer.Option("--profile", help="Show the time spent in each node.")] = False,
    force: options.Force = False,
) -> None:
    """Run a graph on a recording, a live sensor or the simulated subject.

    Example: respgraph run night.edf --out rates.csv --report night.html
    """
    graph_name, inputs = options.graph_and_inputs(words, plugins)
    end = duration and start + duration
    graph = options.graph_for(graph_name, inputs, settings, plugins, end, fs=fs, ecg=ecg, accel=accel)
    tapped = options.parse_taps(taps, plotted=report is not None)
    tables = [Table("--out", "rates", out)] if out is not None else []
    tables += [Table("--beats", "beats", beats)] if beats is not None else []
    tables += [Table(f"--tap {stream}={path}", stream, path) for stream, path in tapped if path]
    graph = graph.with_taps(stream for stream, _ in tapped)
    if not tables and all(spec.streams for spec in graph.nodes):
        graph = graph.with_sink("console", ConsoleSink, "rates")
    graph = with_tables(graph, tables, force)
    graph = graph if report else graph.with_outputs("rates", "beats")
    protect(graph, [(report, REPORT)], [*(plugins or []), *(reference_files(graph) if report else [])], force)

    summary, traces = RateSummary(start), RunTraces(graph, start)
    run = Run(graph, start, duration, chunk, profile, traces.needs if report else ())
    run.watch([summary.watcher(graph), *([traces.add] if report else [])])
    summary.announce(graph, run.interrupted)
    if report:
        title = f"{Path(graph.name).stem} on {', '.join(inputs) or 'its own source'}"
        write_run_page(report, title, traces, run.source)
        log.info("Report: %s", report)
    if profile:
        typer.echo(run.profile(), err=True)
    if run.interrupted and run.end_s is not None:
        raise typer.Exit(INTERRUPTED)
