"""Fitting the network that tells a breathing rhythm from noise."""

import warnings
from collections.abc import Sequence

import numpy as np

from respgraph.app.evaluation.reference import mean_rate
from respgraph.app.training.pace_examples import Case, windows_of
from respgraph.nodes.estimators.pace_model import Weights
from respgraph.nodes.estimators.pace_network import PaceTracker
from respgraph.nodes.estimators.pace_reading import read_rate
from respgraph.nodes.estimators.pace_rhythm import RHYTHM_WIDTH
from respgraph.nodes.fusion.traces import STEP_S
from respgraph.streams import OK, Array


def clue_rows(weights: Weights, cases: Sequence[Case]) -> Array:
    """Clues, and last a label: 1 where the rate was right, 0 where nobody breathed. No other rows."""
    rows = []
    for case in cases:
        pace, seen, status, clues = PaceTracker(weights)(windows_of(case.traces))
        truth = mean_rate(case.breaths, np.arange(1, len(pace) + 1, dtype=float) * STEP_S)
        right = np.abs(read_rate(pace, seen).rate - truth) <= 1.5
        rows.append(np.column_stack([clues, right])[(status == OK) & (right | (len(case.breaths) == 0))])
    return np.vstack(rows)


def fit_rhythm(rows: Array) -> Weights:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    network = MLPClassifier(
        (RHYTHM_WIDTH,), alpha=0.01, batch_size=min(256, len(rows)), max_iter=25, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopping early is meant
        network.fit(rows[:, :-1].astype(np.float32), rows[:, -1])
    (clues, rhythm), (clues_bias, rhythm_bias) = network.coefs_, network.intercepts_
    return {
        "clues": clues,
        "clues_bias": clues_bias[None],
        "rhythm": rhythm,
        "rhythm_bias": rhythm_bias[None],
    }
