"""`respgraph train quality`: the quality weights and bias corrections of `quality_fusion`."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from respgraph import UserError
from respgraph.api import collect
from respgraph.app import options
from respgraph.app.evaluation.reference import referenced_records
from respgraph.app.evaluation.scores import estimates_at, score_rates
from respgraph.app.graph_text import with_params
from respgraph.app.records import find_records
from respgraph.engine.graph import load_graph
from respgraph.engine.graph_file import find_graph
from respgraph.engine.streams import Array
from respgraph.inputs import parse_input
from respgraph.io.output import json_kind, reserve, write_whole
from respgraph.nodes.estimators.trimmed_rate import FEATURES

GRAPH = "quality_fusion"
BRANCHES = ("rsa", "qrsa", "accel")
FITTED = ("quality.weights", "rate.slope", "rate.offset_bpm")
FOLDS = 5
MIN_WINDOWS = 30
TRUSTED_ERROR_BPM = 1.1  # quality 0.8
MIN_RANGE_BPM = 8.0


class Recording(NamedTuple):
    folder: str
    subject: str
    path: Path
    times: Array
    truth: Array


def fit_error(features: Array, errors: Array) -> Array:
    """Least-squares weights of the features, and the constant, for the absolute error."""
    return np.asarray(np.linalg.lstsq(np.column_stack([features, np.ones(len(errors))]), errors)[0])


def fit_branch(rates: Array, features: Array, truth: Array) -> tuple[Array, float, float]:
    """Quality weights, then slope and offset of the bias correction (Chan et al. 2013, II-D and II-E).

    Departure: the correction is a robust line (repeated medians) through the windows whose features promise
    a quality of 0.8. With least squares, noise flattens the line and pulls every rate towards the training
    set's mean. Where those windows span too few rates to fix a slope, there is no correction.
    """
    from scipy.stats import siegelslopes

    weights = fit_error(features, np.abs(rates - truth))
    trusted = features @ weights[:-1] + weights[-1] < TRUSTED_ERROR_BPM
    slope, offset = 1.0, 0.0
    if trusted.sum() >= MIN_WINDOWS and np.ptp(np.percentile(truth[trusted], [10, 90])) >= MIN_RANGE_BPM:
        some = np.flatnonzero(trusted)[:: 1 + trusted.sum() // 2000]  # the cost grows with the square
        slope, offset = siegelslopes(truth[some], rates[some])
    return fit_error(features, np.abs(slope * rates + offset - truth)), float(slope), float(offset)


def measure(recording: Recording) -> dict[str, Array]:
    """Per branch, a row of uncorrected rate, features and truth for each window that has them all."""
    plain = {
        f"{branch}.rate.{name}": value
        for branch in BRANCHES
        for name, value in [("slope", 1), ("offset_bpm", 0)]
    }
    graph = load_graph(GRAPH, plain, source=parse_input(recording.path))
    found = collect(replace(graph, outputs={branch: graph.outputs[branch] for branch in BRANCHES}))
    tables = {}
    for branch, rates in found.items():
        columns = [rates.rate, *(rates.extra[name] for name in FEATURES)]
        table = np.column_stack(
            [*(estimates_at(rates.times, c, recording.times) for c in columns), recording.truth]
        )
        tables[branch] = table[np.isfinite(table).all(axis=1)]
    return tables


def fit(measured: list[dict[str, Array]]) -> dict[str, Any]:
    """Settings for each branch that has enough windows."""
    settings: dict[str, Any] = {}
    for branch in BRANCHES:
        parts = [tables[branch] for tables in measured if branch in tables]
        if sum(map(len, parts)) >= MIN_WINDOWS:
            table = np.concatenate(parts)
            weights, slope, offset = fit_branch(table[:, 0], table[:, 1:-1], table[:, -1])
            settings[f"{branch}.quality.weights"] = weights.round(3).tolist()
            settings[f"{branch}.rate.slope"] = round(slope, 3)
            settings[f"{branch}.rate.offset_bpm"] = round(offset, 2)
    return settings


def print_left_out_scores(recordings: list[Recording], measured: list[dict[str, Array]]) -> None:
    subjects = list(dict.fromkeys(recording.subject for recording in recordings))
    if len(subjects) < 2:
        print("With one subject, nothing can be left out to check the fit.")
        return
    folds = [subjects.index(recording.subject) % FOLDS for recording in recordings]
    pairs: dict[str, list[Array]] = {}
    for recording, fold in zip(recordings, folds, strict=True):
        settings = fit([tables for tables, other in zip(measured, folds, strict=True) if other != fold])
        rates = collect(load_graph(GRAPH, settings, source=parse_input(recording.path)))["rates"]
        estimates = estimates_at(rates.times, rates.rate, recording.times)
        pairs.setdefault(recording.folder, []).append(np.array([estimates, recording.truth]))
    print(f"On subjects left out of the fit ({min(FOLDS, len(subjects))} folds):")
    for folder, parts in pairs.items():
        scores = score_rates(*np.concatenate(parts, axis=1))
        shares = f"coverage {scores.coverage:.1f} %, within 2 {scores.within_2:.1f} %"
        print(f"  {folder}: {shares}, MAE {scores.mae:.2f}")


def _is_fitted_graph(stored: dict[str, Any]) -> bool:
    """Whether it differs from the shipped graph in nothing but what fitting sets, and so holds no edits."""

    def unfitted(document: dict[str, Any]) -> dict[str, Any]:
        for branch in BRANCHES:
            params = document["nodes"][branch]["params"]
            document["nodes"][branch]["params"] = {k: v for k, v in params.items() if k not in FITTED}
        return document

    return unfitted(stored) == unfitted(json.loads(find_graph(GRAPH).read_bytes()))


def command(
    out: Annotated[Path, typer.Option(metavar="GRAPH.json", help="Where the fitted graph goes.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Recordings with references, a subject each. Repeatable."),
    ] = None,
    one_subject: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Recordings that are all of one subject. Repeatable."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Fit the quality weights and bias corrections of quality_fusion, and write a graph that uses them.

    Example: respgraph train quality --data study --out fitted.json
    """
    folders = {folder: find_records(folder) for folder in [*(data or []), *(one_subject or [])]}
    read = [path for records in folders.values() for record in records for path in record.files]
    reserve([(out, json_kind("a fitted graph", _is_fitted_graph))], [*read, find_graph(GRAPH)], force)
    logging.getLogger("respgraph").setLevel(logging.WARNING)  # not a line for each file opened
    recordings = []
    for folder in folders:
        for record, reference in referenced_records(folder):
            subject = str(record.path if folder in (data or []) else folder)
            recordings.append(Recording(folder.name, subject, record.path, reference.times, reference.rate))
    measured = [measure(recording) for recording in recordings]
    if not (settings := fit(measured)):
        raise UserError(f"Fitting needs {MIN_WINDOWS} windows with a reference. Give more with --data DIR.")
    print_left_out_scores(recordings, measured)
    for branch in BRANCHES:
        if f"{branch}.rate.slope" not in settings:
            print(f"Too few windows for '{branch}': it keeps the shipped values.")
    write_whole(out, with_params(find_graph(GRAPH).read_text(encoding="utf-8"), settings))
    print(f"Wrote {out}.")
