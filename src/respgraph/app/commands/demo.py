"""`respgraph demo`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from respgraph.app import options
from respgraph.app.report.page import REPORT
from respgraph.app.report.run_page import write_run_page
from respgraph.app.report.traces import RunTraces
from respgraph.app.runs import Run
from respgraph.engine.graph import load_graph
from respgraph.io.output import reserve
from respgraph.sim.subject import Subject

SCRIPT: dict[str, Any] = {
    "duration_s": 360,
    "breath_bpm": [[0, 12], [120, 18], [240, 24]],
    "heart_bpm": [[0, 68], [240, 84]],
    "posture": [[0, "supine"], [150, "upright"]],
}


def command(
    report: Annotated[Path, typer.Option(metavar="PAGE.html", help="Where the report goes.")] = Path(
        "respgraph-demo.html"
    ),
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Instead, fill this folder with simulated people for eval and sweep."
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Run the default graph on a simulated subject, and compare it with the truth.

    Example: respgraph demo --report demo.html
    """
    if data:
        from respgraph.app.evaluation.people import PEOPLE, write_people

        write_people(data, force)
        print(f"{data} holds {PEOPLE} simulated people, each with true breaths, beats and pauses.")
        return
    reserve([(report, REPORT)], force=force)
    graph, subject = load_graph("default", source=("sim", SCRIPT)), Subject(**SCRIPT)
    traces = RunTraces(graph)
    run = Run(graph, keep=traces.needs)
    run.watch([traces.add])
    assert traces.rates is not None
    rates, truth = traces.rates, subject.true_rate(traces.rates.times)
    print("A simulated subject breathes at 12, then 18, then 24 breaths/min, and sits up at 150 s.")
    print("The true rate is the mean over the last 45 s.\n")
    print(f"{'time_s':>6}{'estimated':>11}{'true':>7}{'quality':>9}  status")
    for row in np.flatnonzero(rates.times % 20 == 0):
        estimate = f"{rates.rate[row]:.1f}".replace("nan", "-")
        time, quality, status = rates.times[row], rates.quality[row], rates.status[row]
        print(f"{time:6.0f}{estimate:>11}{truth[row]:7.1f}{quality:9.2f}  {status}")
    write_run_page(report, "default on a simulated subject", traces, run.source)
    print(
        f"\nMean absolute error: {np.nanmean(np.abs(rates.rate - truth)):.2f} breaths/min. Report: {report}"
    )
