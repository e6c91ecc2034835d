"""Numbers from captures: what a test compares with its limits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from respgraph import Rates, Signal, UserError
from respgraph.api import GraphLike, run
from respgraph.engine.streams import Array


class Analysis(NamedTuple):
    """A graph's rate rows, and the times of its beats."""

    rates: Rates
    beats: Array


def analyse(
    graph: GraphLike, signals: Mapping[str, Signal], settings: Mapping[str, Any] | None = None
) -> Analysis:
    """Run a graph on whole signals, such as the `source` of a stimulus."""
    outputs = run(graph, settings, (), taps=(), fs=None, **signals)
    if "rates" not in outputs:
        raise UserError(f"The graph {graph} has no rates output for the rig to judge.")
    return Analysis(outputs["rates"], outputs["beats"].times if "beats" in outputs else np.empty(0))


class Tone(NamedTuple):
    """A fitted sine, and how far the worst sample lies from it, in the unit of the samples."""

    amplitude: float
    offset: float
    largest_residual: float


def fit_tone(times: Array, values: Array, hz: float) -> Tone:
    """The least-squares sine of a known frequency; NaN samples are left out."""
    known = np.isfinite(values)
    if known.sum() < 3:
        return Tone(np.nan, np.nan, np.nan)
    phase = 2 * np.pi * hz * times[known]
    basis = np.column_stack([np.sin(phase), np.cos(phase), np.ones(len(phase))])
    weights = np.linalg.lstsq(basis, values[known])[0]
    residual = np.abs(values[known] - basis @ weights).max()
    return Tone(float(np.hypot(*weights[:2])), float(weights[2]), float(residual))


def rate_differences(expected: Rates, found: Rates) -> Array:
    """Breaths/min apart, for each window in which either has an estimate; infinite if only one has."""
    _, in_expected, in_found = np.intersect1d(
        expected.times.round(3), found.times.round(3), return_indices=True
    )
    first, second = expected.rate[in_expected], found.rate[in_found]
    either = np.isfinite(first) | np.isfinite(second)
    return np.nan_to_num(np.abs(first - second)[either], nan=np.inf)


def largest_error(values: Array, expected: float | Array) -> float:
    """NaN, which fails any limit, if a value is missing or there are none."""
    return float(np.max(np.abs(values - expected))) if len(values) else np.nan
