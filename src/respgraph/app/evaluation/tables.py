"""An evaluation as tables and notes, the same in a terminal and in a report."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from respgraph.app.evaluation.results import MEDIAN, TYPICAL, Evaluation, Problem
from respgraph.app.evaluation.scores import BeatCounts, PauseCounts, RateScores

RATE_HEADER = ("windows", "coverage", "within 2", "MAE", "RMSE", "bias", "limits", "P1", "P2", "r")
BEAT_HEADER = ("beats", "missed", "extra", "sensitivity", "predictivity", "F1")
PAUSE_HEADER = ("hours", "pauses", "per hour", "longest", "true", "found", "false")
QUALITY_HEADER = ("quality", "estimates", "within 2", "over 5 off", "MAE")
REFERENCE_NAMES = {
    "rates": "a file of rates",
    "marks": "breath marks",
    "belt": "breaths detected on the belt",
}
MAX_NAMED = 8
_SPELLING = "\u00a0\u200c\u200d\u202f\u3000"


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    text_columns: int = 1

    def __str__(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                (str.ljust if index < self.text_columns else str.rjust)(
                    cell, width + len(cell) - cell_len(cell)
                )
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        return "\n".join([self.title, *lines])


def as_text(tables: Iterable[Table], lines: Iterable[str]) -> str:
    return "\n\n".join([*map(str, tables), "\n".join(map(printable, lines))]).strip()


def printable(text: str) -> str:
    """File names that cannot steer a terminal. Wide spaces and joiners are part of some scripts' spelling."""
    return "".join(letter if letter.isprintable() or letter in _SPELLING else "?" for letter in text)


def record_tables(evaluation: Evaluation) -> list[Table]:
    labels = [*evaluation.graphs, TYPICAL]
    scores = {label: evaluation.rates(label) for label in labels}
    correlations = {label: evaluation.correlations(label) for label in labels}
    beats = {graph: evaluation.beats(graph) for graph in evaluation.graphs}
    rate_rows = [
        (name, label, *_rate_cells(scores[label][name], correlations[label].get(name, math.nan)))
        for name in evaluation.records
        for label in labels
        if name in scores[label]
    ]
    beat_rows = [
        (name, graph, *_beat_cells(counts[name]))
        for name in evaluation.records
        for graph, counts in beats.items()
        if name in counts
    ]
    pause_rows = [
        (name, graph, *_pause_cells(counts))
        for name, result in evaluation.records.items()
        for graph, trial in result.trials.items()
        if (counts := trial.pauses) and (counts.pauses or counts.true)
    ]
    tables = [
        Table("Breathing rate by record", ("record", "graph", *RATE_HEADER), rate_rows, 2),
        Table("Beats by record", ("record", "graph", *BEAT_HEADER), beat_rows, 2),
        Table("Records with pauses", ("record", "graph", *PAUSE_HEADER), pause_rows, 2),
    ]
    return [table for table in tables if table.rows]


def pooled_tables(evaluation: Evaluation) -> list[Table]:
    rate_rows = [
        (
            shown_label(evaluation, label),
            str(len(pairs)),
            *_rate_cells(evaluation.pooled(label), evaluation.pooled_correlation(label)),
        )
        for label in evaluation.labels
        if (pairs := evaluation.pairs(label))
    ]
    beat_rows = [
        (graph, str(len(counts)), *_beat_cells(BeatCounts.total(counts.values())))
        for graph in evaluation.graphs
        if (counts := evaluation.beats(graph))
    ]
    quality_rows = [
        (graph, f"{low:.1f} to {high:.1f}", str(count), f"{close:.1f}%", f"{far:.1f}%", f"{mae:.2f}")
        for graph in evaluation.graphs
        for low, high, count, close, far, mae in reversed(evaluation.calibration(graph))
        if count
    ]
    pause_rows = [
        (graph, str(len(pauses)), *_pause_cells(PauseCounts.total(pauses)))
        for graph in evaluation.graphs
        if (pauses := list(evaluation.pauses(graph).values()))
    ]
    tables = [
        Table("Breathing rate, pooled", ("graph", "records", *RATE_HEADER), rate_rows),
        Table(
            "Calibration: how often each band of quality is right",
            ("graph", *QUALITY_HEADER),
            quality_rows,
            2,
        ),
        Table("Pauses, pooled", ("graph", "records", *PAUSE_HEADER), pause_rows),
        Table("Beats, pooled", ("graph", "records", *BEAT_HEADER), beat_rows),
    ]
    return [table for table in tables if table.rows]


def shown_label(evaluation: Evaluation, label: str) -> str:
    return f"always {evaluation.guesses()[MEDIAN]:.1f} (median)" if label == MEDIAN else label


def notes(evaluation: Evaluation) -> list[str]:
    """What a reader must know to trust the tables. Failures are not among them."""
    kinds = Counter(result.reference.kind for result in evaluation.records.values() if result.reference)
    sources = "; ".join(f"{REFERENCE_NAMES[kind]} ({_records(count)})" for kind, count in kinds.items())
    lines = [f"Reference: {sources}. An estimate holds for {evaluation.hold_s:g} s."] if kinds else []
    lines += [f"{graph} reads the belt, which is the reference." for graph in evaluation.belt_readers]
    for graph in evaluation.graphs:
        if reasons := evaluation.reasons(graph).most_common():
            causes = ", ".join(f"{count} {reason}" for reason, count in reasons)
            lines.append(f"{graph}: windows without an estimate: {causes}.")
        if (count := len(evaluation.waveform_medians(graph))) > 1:
            lines.append(
                f"{graph}: r is for {evaluation.best_waveform(graph)}, the best of {count} waveforms."
            )
    return lines + not_scored(evaluation.problems)


def not_scored(problems: Iterable[Problem]) -> list[str]:
    lines = []
    skipped: dict[tuple[str, str], list[str]] = {}
    for problem in problems:
        if not problem.status:
            skipped.setdefault((problem.graph, problem.reason), []).append(problem.record)
    for (graph, reason), names in skipped.items():
        named = _some(names, MAX_NAMED)
        lines.append(f"Not scored{f' for {graph}' if graph else ''}: {named}: {reason.rstrip('.')}.")
    return lines


def failures(evaluation: Evaluation) -> list[str]:
    """Each message once, with the graphs and records that it came from."""
    alike: dict[tuple[bool, str], list[Problem]] = {}
    for problem in evaluation.problems:
        if problem.status:
            alike.setdefault((bool(problem.graph), problem.reason), []).append(problem)
    lines = []
    for (of_graph, reason), problems in alike.items():
        records, graphs = _some(one.record for one in problems), _some(one.graph for one in problems)
        where = f"{graphs} on {records} (counted as no estimate)" if of_graph else f"{records} (left out)"
        lines.append(f"{where}: {reason}")
    return lines


def _some(names: Iterable[str], most: int = 3) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:most]) + f" and {len(distinct) - most} more" * (len(distinct) > most)


def _records(count: int) -> str:
    return f"{count} record{'s' * (count != 1)}"


def _rate_cells(scores: RateScores, correlation: float) -> tuple[str, ...]:
    return (
        str(scores.windows),
        *(figure(share, "{:.1f}%") for share in (scores.coverage, scores.within_2)),
        *(figure(error, "{:.2f}") for error in (scores.mae, scores.rmse)),
        figure(scores.bias, "{:+.2f}"),
        figure(scores.limits, "{:.2f}"),
        *(figure(share, "{:.1f}%") for share in (scores.p1, scores.p2)),
        figure(correlation, "{:.2f}"),
    )


def _beat_cells(counts: BeatCounts) -> tuple[str, ...]:
    shares = counts.sensitivity, counts.positive_predictivity, counts.f1
    numbers = counts.hits + counts.missed, counts.missed, counts.extra
    return (*map(str, numbers), *(figure(share, "{:.2f}%") for share in shares))


def _pause_cells(counts: PauseCounts) -> tuple[str, ...]:
    judged = ("-" if count is None else str(count) for count in (counts.true, counts.found, counts.false))
    longest = figure(counts.longest_s, "{:.0f} s")
    return (f"{counts.hours:.2f}", str(counts.pauses), f"{counts.per_hour:.1f}", longest, *judged)


def figure(value: float, pattern: str) -> str:
    return pattern.format(value) if math.isfinite(value) else "-"
