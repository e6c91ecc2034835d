"""Evaluating graphs over a folder of records."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from respgraph import UserError
from respgraph.app.batch.workers import run_tasks
from respgraph.app.evaluation.entry import make_entries, reads_belt_only
from respgraph.app.evaluation.records import Record, find_records
from respgraph.app.evaluation.reference import Kind
from respgraph.app.evaluation.results import Evaluation, Problem
from respgraph.app.evaluation.scores import HOLD_S
from respgraph.app.evaluation.trial import Task, try_record

log = logging.getLogger("respgraph")
PROGRESS_EVERY_S = 5.0


def evaluate(
    graphs: Sequence[str],
    folder: Path,
    *,
    kind: Kind | None = None,
    hold_s: float = HOLD_S,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Path] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    keep_waveforms: bool = False,
    **source_options: Any,
) -> Evaluation:
    """Score each `GRAPH` or `GRAPH:OUTPUT` on the records of a folder. `source_options` are as `fs`."""
    entries = tuple(make_entries(graphs, settings or {}, tuple(plugins), source_options))
    records = find_records(folder)
    loaded = {entry.label: entry.graph(Path("input")) for entry in entries}
    # References are read as the first graph reads its input, so that --set in.resp=NAME names the belt.
    reading = {
        name: value for name, value in loaded[entries[0].label].nodes[0].params.items() if name != "path"
    }
    tasks = [Task(_absolute(record), entries, reading, kind, hold_s, keep_waveforms) for record in records]
    outcomes, due = {}, time.monotonic() + PROGRESS_EVERY_S
    with closing(run_tasks(try_record, tasks, jobs, scheduler)) as ended:
        for index, outcome in ended:
            outcomes[index] = outcome
            for warning in outcome.warnings:
                log.warning("%s", warning)
            if time.monotonic() > due:
                log.info("%d of %d records done", len(outcomes), len(tasks))
                due = time.monotonic() + PROGRESS_EVERY_S
    belt_readers = [label for label, graph in loaded.items() if reads_belt_only(graph)]
    evaluation = Evaluation(str(folder), hold_s, list(loaded), belt_readers)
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
