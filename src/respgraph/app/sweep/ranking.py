"""Ranking candidates on some subjects, and checking the best on the others."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from respgraph import UserError, __version__
from respgraph.app.evaluation.results import Evaluation, without_nan
from respgraph.app.evaluation.scores import CLOSE_BPM, BeatCounts
from respgraph.app.evaluation.trial import RecordResult
from respgraph.app.sweep.grid import Candidate
from respgraph.engine.streams import Array

FORMAT_VERSION = 1
CONFIDENCE = 0.95


class Measure(NamedTuple):
    """A score that is pooled over subjects as one of the sums of `_sums` over another."""

    title: str
    over: str
    under: str
    better: int
    """1 if higher is better, -1 if lower is, else 0."""
    is_share: bool = False

    def of(self, over: Any, under: Any) -> Any:
        ratio = over / np.where(under > 0, under, np.nan)
        return 100 * ratio if self.is_share else np.sqrt(ratio) if self.over == "squares" else ratio


MEASURES = {
    "within_2": Measure("within 2", "close", "windows", 1, is_share=True),
    "mae": Measure("MAE", "sizes", "estimates", -1),
    "rmse": Measure("RMSE", "squares", "estimates", -1),
    "bias": Measure("bias", "errors", "estimates", 0),
    "coverage": Measure("covered", "estimates", "windows", 0, is_share=True),
    "f1": Measure("F1", "matched", "beats", 1, is_share=True),
}
Sums = dict[str, Array]
"""For one candidate, each sum by subject."""


class Score(NamedTuple):
    """A value with its confidence interval. What cannot be known is NaN."""

    value: float
    low: float
    high: float


class Row(NamedTuple):
    candidate: Candidate
    is_unchanged: bool
    choosing: dict[str, Score]
    held_out: dict[str, Score]
    by_subject: dict[str, float]


@dataclass(frozen=True)
class Ranking:
    """`rows` are in order of the measure `by` on the choosing subjects, the best first."""

    evaluation: Evaluation
    by: str
    seed: int
    choosing: list[str]
    held_out: list[str]
    rows: list[Row]
    change: Score
    """The best row's score minus that of the graph as it is, on the held-out subjects."""

    @property
    def unchanged(self) -> Row:
        return next(row for row in self.rows if row.is_unchanged)

    @property
    def confirmed(self) -> bool:
        return all(MEASURES[self.by].better * end > 0 for end in (self.change.low, self.change.high))

    def as_json(self) -> dict[str, Any]:
        rows = [
            {
                "values": row.candidate.values,
                "unchanged": row.is_unchanged,
                "choosing": {name: score._asdict() for name, score in row.choosing.items()},
                "held_out": {name: score._asdict() for name, score in row.held_out.items()},
                "by_subject": row.by_subject,
            }
            for row in self.rows
        ]
        winner = {"values": rows[0]["values"], "change": self.change._asdict(), "confirmed": self.confirmed}
        document = {
            "version": FORMAT_VERSION,
            "respgraph": __version__,
            "graph": self.unchanged.candidate.entry.label,
            "data": self.evaluation.folder,
            "hold_s": self.evaluation.hold_s,
            "by": self.by,
            "seed": self.seed,
            "subjects": {"choosing": self.choosing, "held_out": self.held_out},
            "winner": winner,
            "ranking": rows,
            "not_scored": [problem.as_json() for problem in self.evaluation.problems],
        }
        return dict(without_nan(document))


def rank(
    evaluation: Evaluation,
    candidates: Sequence[Candidate],
    by: str | None = None,
    subject: re.Pattern[str] | None = None,
    held_share: float = 0.5,
    seed: int = 0,
) -> Ranking:
    """`subject` finds the subject in a record's name; without it each record is a subject of its own."""
    by = by or ("within_2" if any(map(evaluation.pairs, evaluation.graphs)) else "f1")
    measure = MEASURES[by]
    subjects: dict[str, list[RecordResult]] = {}
    for name, result in evaluation.records.items():
        if any((one.beats if by == "f1" else one.estimate) is not None for one in result.trials.values()):
            subjects.setdefault(subject_of(name, subject), []).append(result)
    if not subjects:
        needs = (
            "true beats and a graph that gives beats" if by == "f1" else "a reference and the graph's signals"
        )
        raise UserError(f"{evaluation.folder}: no record could be scored by {by}, which needs {needs}.")
    held = np.zeros(len(subjects), dtype=bool)
    count = min(max(int(held_share * len(held)), held_share > 0), len(held) - 1)
    held[np.random.default_rng(seed).permutation(len(held))[:count]] = True
    sums = [_sums(one.entry.label, list(subjects.values())) for one in candidates]
    rows = [
        Row(
            candidate,
            candidate is candidates[0],
            _scores(own, ~held),
            _scores(own, held),
            dict(zip(subjects, measure.of(own[measure.over], own[measure.under]).tolist(), strict=True)),
        )
        for candidate, own in zip(candidates, sums, strict=True)
    ]
    # A tie goes to the graph as it is, which comes first.
    order = np.argsort([-measure.better * row.choosing[by].value for row in rows], kind="stable").tolist()
    change = _interval(_jackknife(measure, sums[order[0]], held) - _jackknife(measure, sums[0], held))
    names = np.array(list(subjects))
    return Ranking(
        evaluation, by, seed, names[~held].tolist(), names[held].tolist(), [rows[i] for i in order], change
    )


def subject_of(record: str, pattern: re.Pattern[str] | None) -> str:
    if pattern is None:
        return record
    if not (found := pattern.search(record)) or not found[0]:
        raise UserError(f"--subject {pattern.pattern} matches nothing in the record name '{record}'.")
    return found[bool(pattern.groups)] or found[0]


def _sums(label: str, subjects: list[list[RecordResult]]) -> Sums:
    table = []
    for records in subjects:
        trials = [(record.trials[label], record.reference) for record in records]
        parts = [one.estimate - true.rate for one, true in trials if true and one.estimate is not None]
        windows = np.concatenate([np.empty(0), *parts])
        errors = windows[np.isfinite(windows)]
        beats = BeatCounts.total(one.beats for one, _ in trials if one.beats)
        table.append(
            {
                "windows": len(windows),
                "estimates": len(errors),
                "close": (np.abs(errors) <= CLOSE_BPM).sum(),
                "errors": errors.sum(),
                "sizes": np.abs(errors).sum(),
                "squares": errors @ errors,
                "matched": 2 * beats.hits,
                "beats": 2 * beats.hits + beats.missed + beats.extra,
            }
        )
    return {name: np.array([row[name] for row in table], dtype=np.float64) for name in table[0]}


def _scores(sums: Sums, which: Any) -> dict[str, Score]:
    scores = {}
    for name, measure in MEASURES.items():
        limits = -math.inf if name == "bias" else 0.0, 100.0 if measure.is_share else math.inf
        scores[name] = Score(*np.clip(_interval(_jackknife(measure, sums, which)), *limits).tolist())
    return scores


def _jackknife(measure: Measure, sums: Sums, which: Any) -> Array:
    """The score of these subjects together, and then without each of them in turn."""
    over, under = (np.append(0, sums[name][which]) for name in (measure.over, measure.under))
    return np.asarray(measure.of(over.sum() - over, under.sum() - under))


def _interval(scores: Array) -> Score:
    """Student's interval on the jackknife's standard error. A bootstrap's is too narrow for few subjects."""
    value, count = float(scores[0]), len(scores) - 1
    if count < 2:
        return Score(value, math.nan, math.nan)
    from scipy.special import stdtrit

    reach = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.sqrt((count - 1) * scores[1:].var()))
    return Score(value, value - reach, value + reach)
