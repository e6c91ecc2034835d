"""Running graphs on one record and setting their outputs beside its references. This is a worker's task."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from respgraph import GraphError, Rates, Signal, UserError
from respgraph.app.batch.outcome import explain
from respgraph.app.evaluation.entry import SCORED_OUTPUTS, Entry
from respgraph.app.evaluation.marks import read_pauses
from respgraph.app.evaluation.reference import Kind, Reference, load_beats, load_reference, ports_of
from respgraph.app.evaluation.scores import (
    BeatCounts,
    PauseCounts,
    count_pauses,
    estimates_at,
    match_beats,
    pause_spans,
)
from respgraph.app.evaluation.together import Found, run_together
from respgraph.app.evaluation.waveform import SlowTrace, waveform_correlation
from respgraph.app.records import Record
from respgraph.engine.graph import Graph
from respgraph.engine.streams import Array
from respgraph.inputs import open_input
from respgraph.io.describe import SIGNAL_NAMES
from respgraph.nodes.sinks.tables import DECIMALS

NO_ROW = "no row within --hold"
_LACKS = re.compile(r"it needs the (\w+) signal, but the input has only")


@dataclass(frozen=True)
class Task:
    record: Record
    entries: tuple[Entry, ...]
    source_options: Mapping[str, Any]
    kind: Kind | None
    hold_s: float
    keep_waveforms: bool
    outputs: tuple[str, ...] = SCORED_OUTPUTS


@dataclass
class Trial:
    """One graph on one record. What does not apply is None; one that fails has no estimate or beat."""

    estimate: Array | None = None
    """At the reference's times."""
    quality: Array | None = None
    reasons: Counter[str] = field(default_factory=Counter)
    """How many of those times lack an estimate, by cause."""
    beats: BeatCounts | None = None
    pauses: PauseCounts | None = None
    pause_spans: list[list[float]] = field(default_factory=list)
    correlations: dict[str, float] = field(default_factory=dict)
    waveforms: dict[str, Array] = field(default_factory=dict)
    skipped: str = ""
    error: str = ""
    status: int = 0


@dataclass
class RecordResult:
    reference: Reference | None = None
    belt: Array | None = None
    trials: dict[str, Trial] = field(default_factory=dict)
    skipped: str = ""


class _Truth(NamedTuple):
    reference: Reference | None
    beats: Array | None
    pauses: Array | None
    belt: Array | None


def try_record(task: Task) -> RecordResult:
    record = task.record
    try:
        has_belt = "resp" in ports_of(record, **task.source_options)
    except UserError as error:
        if record.reference_files or not record.path.exists():
            raise
        return RecordResult(skipped=f"no reference file, and {str(error).removeprefix(f'{record.path}: ')}")
    reference = load_reference(record, task.kind, **task.source_options)
    beats = load_beats(record, **task.source_options)
    if reference is None or not len(reference.times):
        if beats is None:
            return RecordResult(skipped=_why_no_reference(reference, task.kind))
        reference = None
    wanted = [name for name in task.outputs if (beats if name == "beats" else reference) is not None]
    belt = _read_belt(task) if has_belt and "waveform" in wanted else None
    truth = _Truth(reference, beats, read_pauses(record.pauses_file) if record.pauses_file else None, belt)
    graphs = {entry.label: entry.graph(record.path, wanted) for entry in task.entries}
    trials = {label: Trial(skipped=f"the graph gives no {wanted[0]}") for label in graphs}
    scored = {label: graph for label, graph in graphs.items() if graph.outputs.keys() & {"rates", "beats"}}
    for label, found in run_together(scored, with_waveforms=belt is not None or task.keep_waveforms):
        trials[label] = _judge(graphs[label], found, truth, task)
    return RecordResult(reference, belt if task.keep_waveforms else None, trials)


def _why_no_reference(reference: Reference | None, kind: Kind | None) -> str:
    if reference is None:
        return f"no reference of the kind '{kind}'" if kind else "no reference"
    if reference.kind == "rates":
        return "its reference file holds no rate"
    return f"no window has a reference from its {reference.kind} (too short, or no clear breathing)"


def _read_belt(task: Task) -> Array | None:
    trace = None
    for tick in open_input(task.record.path, **task.source_options):
        if isinstance(belt := tick.get("resp"), Signal):
            trace = trace or SlowTrace(belt)
            trace.add(belt)
    return trace.columns()[0] if trace else None


def _judge(graph: Graph, found: Found | Exception, truth: _Truth, task: Task) -> Trial:
    trial = Trial()
    if isinstance(found, Exception):
        if isinstance(found, GraphError) and (lacks := _LACKS.search(str(found))):
            return Trial(skipped=_why_lacking(lacks[1], graph))
        trial.error, trial.status = explain(found)
        found = Found(dict.fromkeys(graph.outputs), {})
    outputs, waveforms = found
    if truth.reference is not None and "rates" in outputs:
        at = truth.reference.times
        trial.estimate, trial.quality, trial.reasons = as_written(outputs["rates"], at, task.hold_s)
    if truth.beats is not None and "beats" in outputs:
        beats = outputs["beats"]
        trial.beats = match_beats(np.sort(beats.times) if beats is not None else np.empty(0), truth.beats)
    if "pauses" in outputs and (spans := pause_spans(outputs["pauses"])) is not None:
        trial.pauses = count_pauses(spans, truth.pauses, outputs["pauses"].progress.now)
        trial.pause_spans = spans.tolist()
    if truth.belt is not None:
        trial.correlations = {name: waveform_correlation(one, truth.belt) for name, one in waveforms.items()}
    trial.waveforms = waveforms if task.keep_waveforms else {}
    return trial


def _why_lacking(port: str, graph: Graph) -> str:
    if port == "resp" and graph.source.type.type_name != "file":
        return "the graph reads the belt beside other signals, but the belt is the reference"
    return f"no {SIGNAL_NAMES.get(port, port)}"


def as_written(rates: Rates | None, at: Array, hold_s: float) -> tuple[Array, Array, Counter[str]]:
    """Estimates and qualities at these times, and why the others have none.

    They are rounded as in RATES.csv, so that scoring that file gives the same figures.
    """
    if rates is None:
        return np.full(len(at), np.nan), np.zeros(len(at)), Counter(failed=len(at))
    times = rates.times.round(DECIMALS["time_s"])
    held, quality = (estimates_at(times, column, at, hold_s) for column in (rates.rate, rates.quality))
    rows = estimates_at(times, np.arange(len(times), dtype=np.float64), at[np.isnan(held)], hold_s)
    reasons = Counter(NO_ROW if np.isnan(row) else str(rates.status[int(row)]) for row in rows)
    rounded = np.array([round(rate, DECIMALS["rate_bpm"]) for rate in held.tolist()])
    return rounded, quality.round(DECIMALS["quality"]), reasons
