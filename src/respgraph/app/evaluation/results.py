"""The results of an evaluation, per record and pooled."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from respgraph import UserError, __version__
from respgraph.app.evaluation.scores import (
    BeatCounts,
    PauseCounts,
    QualityBand,
    RateScores,
    calibration,
    score_rates,
)
from respgraph.app.evaluation.trial import RecordResult
from respgraph.engine.errors import suggest
from respgraph.engine.streams import Array

FORMAT_VERSION = 1
TABLES = ("rates", "beats", "pauses", "calibration")
TYPICAL_BPM = 17.0
TYPICAL, MEDIAN = f"always {TYPICAL_BPM:g}", "always the median"


class Problem(NamedTuple):
    """Why a record was not scored, for one graph or, with no `graph`, for all. Status 0 is no failure."""

    record: str
    graph: str
    reason: str
    status: int = 0

    def as_json(self) -> dict[str, Any]:
        return {
            "record": self.record,
            "graph": self.graph or None,
            "reason": self.reason,
            "failed": bool(self.status),
        }


class Pair(NamedTuple):
    estimate: Array
    reference: Array


@dataclass(repr=False)
class Evaluation:
    """What `evaluate` found. Print it, or take its figures with `to_pandas` or `as_json`.

    In its other methods, a `label` is a graph as the user named it, or one of the two constant guesses.
    """

    folder: str
    hold_s: float
    graphs: list[str]
    belt_readers: list[str]
    records: dict[str, RecordResult] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    def to_pandas(self, table: str = "rates", pooled: bool = False) -> Any:
        """A DataFrame with a row per graph and record, or per graph if `pooled`.

        `table` is "rates", "beats", "pauses" or "calibration". The last has a row per graph and band of
        quality, and is always pooled. The columns are named as in the JSON of `respgraph eval`.
        """
        import pandas

        if table not in TABLES:
            raise UserError(f"There is no table '{table}'. {suggest(table, TABLES)}")
        rows = []
        for graph in self.graphs:
            found = self._graph_json(graph)[table]
            if found and (table == "calibration" or pooled):
                rows += [
                    {"graph": graph, **row}
                    for row in (found if isinstance(found, list) else [found["pooled"]])
                ]
            elif found:
                rows += [{"graph": graph, "record": name, **row} for name, row in found["records"].items()]
        return pandas.DataFrame(rows).map(lambda cell: math.nan if cell is None else cell)

    def add(self, name: str, result: RecordResult) -> None:
        if result.skipped:
            self.problems.append(Problem(name, "", result.skipped))
            return
        self.records[name] = result
        for graph, trial in result.trials.items():
            if trial.skipped or trial.error:
                self.problems.append(Problem(name, graph, trial.skipped or trial.error, trial.status))

    @property
    def labels(self) -> list[str]:
        return [*self.graphs, TYPICAL, MEDIAN]

    def guesses(self) -> dict[str, float]:
        """A typical rate, and the constant with the least MAE on these records, known only in hindsight."""
        rates = [result.reference.rate for result in self.records.values() if result.reference]
        return {TYPICAL: TYPICAL_BPM, MEDIAN: float(np.median(np.concatenate(rates)))} if rates else {}

    def pairs(self, label: str) -> dict[str, Pair]:
        """Estimates beside the reference, for each record on which `label` has a score."""
        guess = None if label in self.graphs else self.guesses().get(label)
        pairs = {}
        for name, result in self.records.items():
            if result.reference:
                true = result.reference.rate
                estimate = result.trials[label].estimate if guess is None else np.full(len(true), guess)
                if estimate is not None:
                    pairs[name] = Pair(estimate, true)
        return pairs

    def pooled_pair(self, label: str) -> Pair:
        pairs = [Pair(np.empty(0), np.empty(0)), *self.pairs(label).values()]
        return Pair(*map(np.concatenate, zip(*pairs, strict=True)))

    def rates(self, label: str) -> dict[str, RateScores]:
        return {name: score_rates(*pair) for name, pair in self.pairs(label).items()}

    def pooled(self, label: str) -> RateScores:
        return score_rates(*self.pooled_pair(label))

    def reasons(self, graph: str) -> Counter[str]:
        """How many reference windows got no estimate, by cause."""
        return sum((result.trials[graph].reasons for result in self.records.values()), Counter[str]())

    def beats(self, graph: str) -> dict[str, BeatCounts]:
        counts = {name: result.trials[graph].beats for name, result in self.records.items()}
        return {name: count for name, count in counts.items() if count is not None}

    def pauses(self, graph: str) -> dict[str, PauseCounts]:
        counts = {name: result.trials[graph].pauses for name, result in self.records.items()}
        return {name: count for name, count in counts.items() if count is not None}

    def calibration(self, graph: str) -> list[QualityBand]:
        qualities = [
            one for result in self.records.values() if (one := result.trials[graph].quality) is not None
        ]
        return calibration(*self.pooled_pair(graph), np.concatenate(qualities)) if qualities else []

    def waveform_medians(self, label: str) -> dict[str, float]:
        """For each of a graph's breathing waveforms, the median over records of its correlation."""
        found: dict[str, list[float]] = {}
        for result in self.records.values() if label in self.graphs else ():
            for waveform, correlation in result.trials[label].correlations.items():
                if math.isfinite(correlation):
                    found.setdefault(waveform, []).append(correlation)
        return {waveform: statistics.median(values) for waveform, values in found.items()}

    def best_waveform(self, label: str) -> str:
        medians = self.waveform_medians(label)
        return max(medians, key=medians.__getitem__, default="")

    def correlations(self, label: str) -> dict[str, float]:
        """By record, for the graph's one best waveform."""
        if not (waveform := self.best_waveform(label)):
            return {}
        return {
            name: result.trials[label].correlations.get(waveform, math.nan)
            for name, result in self.records.items()
        }

    def pooled_correlation(self, label: str) -> float:
        return max(self.waveform_medians(label).values(), default=math.nan)

    def as_json(self) -> dict[str, Any]:
        """Plain data, with null for a figure that has no value."""
        references = {
            name: result.reference.kind for name, result in self.records.items() if result.reference
        }
        document: dict[str, Any] = without_nan(
            {
                "version": FORMAT_VERSION,
                "respgraph": __version__,
                "data": self.folder,
                "hold_s": self.hold_s,
                "references": references,
                "graphs": {graph: self._graph_json(graph) for graph in self.graphs},
                "baselines": {
                    label: {"rate_bpm": rate, "rates": self._rates_json(label)}
                    for label, rate in self.guesses().items()
                },
                "not_scored": [problem.as_json() for problem in self.problems],
            }
        )
        return document

    def _graph_json(self, graph: str) -> dict[str, Any]:
        beats, pauses = self.beats(graph), self.pauses(graph)
        beats_json = {
            "pooled": _beats_json(BeatCounts.total(beats.values())),
            "records": {name: _beats_json(counts) for name, counts in beats.items()},
        }
        return {
            "reads_belt": graph in self.belt_readers,
            "rates": self._rates_json(graph),
            "no_estimate": dict(self.reasons(graph)),
            "beats": beats_json if beats else None,
            "waveforms": self.waveform_medians(graph),
            "calibration": [band._asdict() for band in self.calibration(graph)] or None,
            "pauses": _pauses_json(pauses) if pauses else None,
        }

    def _rates_json(self, label: str) -> dict[str, Any] | None:
        correlations = self.correlations(label)
        records = {
            name: scores._asdict() | {"correlation": correlations.get(name)}
            for name, scores in self.rates(label).items()
        }
        pooled = self.pooled(label)._asdict() | {"correlation": self.pooled_correlation(label)}
        return {"pooled": pooled, "records": records} if records else None


def _beats_json(counts: BeatCounts) -> dict[str, float]:
    shares = {name: getattr(counts, name) for name in ("sensitivity", "positive_predictivity", "f1")}
    return counts._asdict() | shares


def _pauses_json(pauses: dict[str, PauseCounts]) -> dict[str, Any]:
    records = {name: counts._asdict() for name, counts in pauses.items()}
    return {"pooled": PauseCounts.total(list(pauses.values()))._asdict(), "records": records}


def without_nan(value: Any) -> Any:
    """Plain data as JSON can hold it."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
