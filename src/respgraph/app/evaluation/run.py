"""Evaluating graphs over a folder of records."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from respgraph import UserError
from respgraph.api import GraphLike
from respgraph.app.batch.workers import run_tasks
from respgraph.app.evaluation import tables
from respgraph.app.evaluation.entry import SCORED_OUTPUTS, Entry, make_entries, reads_belt_only
from respgraph.app.evaluation.reference import Kind
from respgraph.app.evaluation.results import Evaluation, Problem
from respgraph.app.evaluation.scores import HOLD_S
from respgraph.app.evaluation.trial import Task, try_record
from respgraph.app.records import Record, find_records
from respgraph.engine.registry import Plugin

log = logging.getLogger("respgraph")
PROGRESS_EVERY_S = 5.0


class _Printable(Evaluation):
    def __repr__(self) -> str:
        failures = [f"Failed: {failure}" for failure in tables.failures(self)]
        return tables.as_text(tables.pooled_tables(self), [*tables.notes(self), *failures])


def evaluate(
    graphs: GraphLike | Sequence[GraphLike] | Mapping[str, GraphLike],
    data: str | Path,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Plugin] = (),
    *,
    reference: Kind | None = None,
    hold_s: float = HOLD_S,
    jobs: int | None = 1,
    **options: Any,
) -> Evaluation:
    """Score one graph or several on the recordings in the folder `data`, as `respgraph eval` does.

    A graph is a shipped graph's name, a path or a dict. Give several as a list, or as a dict from your own
    labels to graphs. `settings` and `plugins` are those of `run`. `reference` is "rates", "marks" or "belt";
    by default each recording has the first that it can. An estimate holds for `hold_s` seconds. `jobs` is
    the number of processes, or None for one per core. `options` are those of `read`, such as `fs=250`.

    Printing the result shows the pooled scores. Its `to_pandas()` has a row per graph and recording, and
    also takes "beats", "pauses" or "calibration", and `pooled=True`.

        scores = respgraph.evaluate(["default", "pqrst"], "study")
        scores.to_pandas().groupby("graph").mae.median()
    """
    plugins = list(plugins)
    if reference not in (None, *get_args(Kind)):
        raise UserError(f"reference is {reference!r}. Give one of: {', '.join(get_args(Kind))}.")
    if not 0 < hold_s < math.inf or (jobs is not None and jobs < 1):
        raise UserError("Give hold_s as more than 0 seconds, and jobs as 1 or more.")
    if jobs != 1 and any(isinstance(plugin, type) for plugin in plugins):
        raise UserError(
            "Other processes cannot see a node class. Give its .py file as the plugin, or jobs=1."
        )
    entries = make_entries(_labelled(graphs), settings or {}, plugins, options)
    return evaluate_entries(entries, Path(data).expanduser(), reference, hold_s, jobs)


def _labelled(graphs: Any) -> dict[str, Any]:
    if isinstance(graphs, str | Path) or (isinstance(graphs, Mapping) and "nodes" in graphs):
        graphs = [graphs]
    if not isinstance(graphs, Mapping):
        graphs = {f"graph {n}" if isinstance(one, Mapping) else one: one for n, one in enumerate(graphs, 1)}
    if not graphs:
        raise UserError('No graph was given. Write, for example, respgraph.evaluate("default", "study").')
    return {str(label): one if isinstance(one, Mapping) else str(one) for label, one in graphs.items()}


def evaluate_entries(
    entries: Sequence[Entry],
    folder: Path,
    kind: Kind | None = None,
    hold_s: float = HOLD_S,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep_waveforms: bool = False,
    outputs: tuple[str, ...] = SCORED_OUTPUTS,
) -> Evaluation:
    """Score the entries' `outputs` on each record of a folder, a record to a task."""
    records = find_records(folder)
    loaded = {entry.label: entry.graph(Path("input")) for entry in entries}
    # References are read as the first graph reads its input, so that --set in.resp=NAME names the belt.
    reading = {name: value for name, value in entries[0].whole.source.params.items() if name != "path"}
    tasks = [
        Task(_absolute(record), tuple(entries), reading, kind, hold_s, keep_waveforms, outputs)
        for record in records
    ]
    outcomes, due = {}, time.monotonic() + PROGRESS_EVERY_S
    with closing(run_tasks(try_record, tasks, jobs, scheduler)) as ended:
        for index, outcome in ended:
            outcomes[index] = outcome
            for warning in outcome.warnings:
                log.warning(
                    "%s: %s", records[index].name, warning.removeprefix(f"{tasks[index].record.path}: ")
                )
            if time.monotonic() > due and len(outcomes) < len(tasks):
                log.info("%d of %d records done", len(outcomes), len(tasks))
                due = time.monotonic() + PROGRESS_EVERY_S
    belt_readers = [label for label, graph in loaded.items() if reads_belt_only(graph)]
    evaluation = _Printable(str(folder), hold_s, list(loaded), belt_readers)
    for index, record in enumerate(records):
        if (result := outcomes[index].value) is None:
            evaluation.problems.append(
                Problem(record.name, "", outcomes[index].error, outcomes[index].status)
            )
        else:
            evaluation.add(record.name, result)
    if not evaluation.records and not any(problem.status for problem in evaluation.problems):
        reason, count = Counter(problem.reason for problem in evaluation.problems).most_common(1)[0]
        raise UserError(
            f"{folder}: none of its {len(records)} recordings has a usable reference "
            f"({count} of them: {reason.rstrip('.')}).\n"
            "Put NAME.ref.csv, NAME.breaths.csv, NAME.breath, NAME.beats.csv or NAME.atr beside each, "
            "or name a belt channel with --set in.resp=NAME. `respgraph batch` needs no reference."
        )
    return evaluation


def _absolute(record: Record) -> Record:
    """A worker has its own working folder."""
    paths: dict[str, Any] = {
        name: path.absolute() for name, path in vars(record).items() if isinstance(path, Path)
    }
    return replace(record, **paths)
