"""What the benchmarks of accuracy share: recordings with the model that never saw each, and the guards."""

import argparse
import json
import logging
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from results import table

import respgraph
from respgraph.app.evaluation.marks import read_breath_marks, read_pauses, read_rate_file
from respgraph.app.evaluation.scores import estimates_at
from respgraph.app.records import find_records

GRAPHS = ("default", "review")


class Case(NamedTuple):
    signals: dict
    times: np.ndarray
    rate: np.ndarray
    breaths: np.ndarray
    model: str = ""
    name: str = ""
    pauses: np.ndarray = np.empty((0, 2))
    belt: respgraph.Signal | None = None

    def run(self, graph, pick=dict):
        """`pick` chooses the signals."""
        return respgraph.run(graph, {"pace.model": self.model}, **pick(self.signals))

    def at_reference(self, rates):
        """The rate and the quality at the reference's times."""
        return [estimates_at(rates.times, part, self.times) for part in (rates.rate, rates.quality)]


class Checks(list):
    """Where a target has not been reached, its guard is the figure that has, as given in `reached`."""

    def __init__(self, reached):
        self.reached = reached

    def add(self, name, found, target, at_most=False):
        guard, sign = self.reached.get(name, target), -1 if at_most else 1
        verdict = "met" if sign * (found - target) >= 0 else "missed, guard held"
        verdict = verdict if sign * (found - guard) >= 0 else "FAILED"
        self.append(
            (name, f"{found:.1f}", f"{'at most' if at_most else 'at least'} {target}", guard, verdict)
        )

    def failed(self):
        print(f"\n{table(['figure', 'found', 'target', 'guard', ''], self)}")
        return any(verdict == "FAILED" for *_, verdict in self)


def parser_of(description):
    warnings.simplefilter("ignore")  # NeuroKit2 gives many
    logging.getLogger("respgraph").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("--models", type=Path, default=Path(__file__).with_name("left_out"))
    parser.add_argument("--write", action="store_true", help="put the figures in docs/results.md")
    return parser


def recorded(options, name):
    index = json.loads((options.models / "index.json").read_text())["models"]
    cases = []
    for record in find_records(options.data / name):
        if not record.reference_files:
            continue
        signals, none = respgraph.read(record.path), np.empty(0)
        belt = signals.pop("resp", None)
        cases.append(
            Case(
                signals,
                *(read_rate_file(record.rates_file) if record.rates_file else (none, none)),
                read_breath_marks(record.breaths_file)[0] if record.breaths_file else none,
                str(options.models / index[f"{name}/{record.name}"]),
                record.name,
                read_pauses(record.pauses_file, still_only=True) if record.pauses_file else np.empty((0, 2)),
                belt,
            )
        )
    return cases


def percent(hits):
    return 100 * np.sum(hits) / max(len(hits), 1)
