"""Fitting the two judges of a pace network: whether there is a rhythm at all, and the quality of a rate."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respgraph.app.evaluation.reference import mean_rate
from respgraph.app.training.pace_course import Crowd, Networks, simulate
from respgraph.app.training.pace_examples import (
    Case,
    Record,
    breathless_case,
    generator_case,
    made_up_case,
    one_path_case,
    outrun_case,
    restless_case,
    windows_of,
)
from respgraph.nodes.estimators.pace_model import Weights
from respgraph.nodes.estimators.pace_network import PaceTracker
from respgraph.nodes.estimators.pace_reading import read_rate
from respgraph.nodes.estimators.pace_rhythm import RHYTHM_WIDTH
from respgraph.nodes.fusion.traces import STEP_S
from respgraph.streams import OK, Array

STRANGERS: Crowd = {
    made_up_case: 1500,
    breathless_case: 4000,
    one_path_case: 700,
    restless_case: 200,
    outrun_case: 200,
    generator_case: 1000,
}
_QUALITY_SHARE = 0.026  # of the strangers, so that recordings decide what quality means
_CAUTION = 0.7  # halves the odds, since a wrong rate shown with confidence is the worst failure


class Lessons(NamedTuple):
    """What one person teaches. The last column of each is the label."""

    rhythm: Array
    """Clues: 1 where the rate was right, 0 where nobody breathed. No other rows."""
    quality: Array
    """Evidence of each row with a rate: whether it was within 2 breaths/min."""


def lessons_of(network: Weights, case: Case) -> Lessons:
    pace, seen, status, clues = PaceTracker(network)(windows_of(case.traces))
    rate, evidence = read_rate(pace, seen)
    truth = mean_rate(case.breaths, np.arange(1, len(rate) + 1, dtype=float) * STEP_S)
    error, breathless = np.abs(rate - truth), len(case.breaths) == 0
    clear = (status == OK) & ((error <= 1.5) | breathless)
    judged = (status == OK) & np.isfinite(rate) & (np.isfinite(truth) | breathless)
    rhythm = np.column_stack([clues, error <= 1.5])[clear].astype(np.float32)
    return Lessons(rhythm, np.column_stack([evidence, error <= 2])[judged])


def fit_rhythm(lessons: Sequence[Lessons]) -> Weights:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    rows = np.vstack([lesson.rhythm for lesson in lessons])
    network = MLPClassifier(
        (RHYTHM_WIDTH,), alpha=0.03, batch_size=min(512, len(rows)), max_iter=12, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopping early is meant
        network.fit(rows[:, :-1], rows[:, -1])
    (clues, rhythm), (clues_bias, rhythm_bias) = network.coefs_, network.intercepts_
    return {
        "clues": clues,
        "clues_bias": clues_bias[None],
        "rhythm": rhythm,
        "rhythm_bias": rhythm_bias[None],
    }


def fit_quality(lessons: Sequence[Lessons]) -> Weights:
    from sklearn.linear_model import LogisticRegression

    rows = np.vstack([lesson.quality for lesson in lessons])
    # One doubtful row of each kind keeps the fit defined when every row was right, or every row wrong.
    evidence = np.vstack([rows[:, :-1], np.zeros((2, rows.shape[1] - 1))])
    found = LogisticRegression(max_iter=1000).fit(evidence, np.append(rows[:, -1], [0, 1]))
    quality = {"quality": found.coef_.T, "quality_bias": found.intercept_[None] - _CAUTION}
    return {name: table.astype(np.float32) for name, table in quality.items()}


def with_judges(
    networks: Networks, records: Sequence[Record], noises: Sequence[Array], effort: float
) -> Networks:
    """Each network with judges that learned only from people who were new to the network that saw them."""

    def taught(case: Case) -> dict[int | None, Lessons]:
        return {fold: lessons_of(network, case) for fold, network in networks.items()}

    strangers = simulate(np.random.default_rng(1), STRANGERS, noises, effort, taught)
    recorded = [
        (record.fold, lessons_of(networks[record.fold], Case(traces, record.breaths, complete=False)))
        for record in records
        for traces in record.versions
    ]

    def judges(without: int | None) -> Weights:
        real = [lessons for fold, lessons in recorded if fold != without]
        made_up = [lessons[without] for lessons in strangers]
        few = made_up[: int(_QUALITY_SHARE * len(made_up)) + 1]
        return {**fit_rhythm(made_up + real), **fit_quality(few + real)}

    return {fold: {**network, **judges(fold)} for fold, network in networks.items()}
