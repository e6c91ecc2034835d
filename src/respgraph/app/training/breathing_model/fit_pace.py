"""Fitting the pace network: to simulated people first, and then to recordings."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model.cases import Case
from respgraph.app.training.breathing_model.crowd import HARD, KINDS, scaled
from respgraph.app.training.breathing_model.labels import samples_of, slot_paces
from respgraph.app.training.breathing_model.optimiser import fit, random_weights
from respgraph.app.training.breathing_model.pace_slopes import Example, loss_and_slopes
from respgraph.app.training.breathing_model.records import Versions
from respgraph.app.training.breathing_model.variations import altered
from respgraph.nodes.learned.breathing.features import FeatureMaker
from respgraph.nodes.learned.breathing.model import Model
from respgraph.nodes.learned.breathing.network import PACE_SHAPES, Weights
from respgraph.nodes.learned.breathing.spectra import WINDOW, short_spectra, steps_of
from respgraph.nodes.learned.breathing.traces import HOP, PER_LEAD

T = TypeVar("T")
FIRST_STEPS, SECOND_STEPS = 8000, 5000
_DESIGN = Model({})
_TWINS, _STRETCHES = 22, 55  # of a record of five minutes


class Pool(NamedTuple):
    """Examples from recordings."""

    stretches: list[Example]
    twins: list[list[Example]]
    """The same stretch of one lead, altered in the same way, with and without the device."""


def example_of(case: Case) -> Example:
    case = case.filled()
    steps = steps_of(samples_of(case), len(case.traces) // HOP, WINDOW)
    by_pace, by_row = FeatureMaker(_DESIGN.grid, _DESIGN.whitened)(steps, short_spectra(steps, _DESIGN.grid))
    return Example(
        by_pace.swapaxes(2, 3).astype(np.float16, order="C"), by_row.astype(np.float16), slot_paces(case)
    )


def simulated_pool(people: Sequence[Sequence[Case]], hard: bool = False) -> list[Example]:
    return [
        example_of(case)
        for own, (kind, (_, share)) in zip(people, KINDS.items(), strict=True)
        if kind in HARD or not hard
        for case in own[: scaled(len(own), HARD[kind] if hard else share)]
    ]


def variation(rng: Generator, record: Versions, most_leads: int) -> Case:
    traces = record.traces[0] if rng.random() < 0.3 else one_of(rng, record.traces)
    return altered(
        rng, traces, record.breaths, int(rng.integers(min(most_leads, traces.shape[1] // PER_LEAD))) + 1
    )


def recorded_pool(rng: Generator, record: Versions, effort: float) -> Pool:
    effort, versions = effort * record.weight, record.traces
    cases = [*record.revived[::10], *(variation(rng, record, 2) for _ in range(scaled(_STRETCHES, effort)))]
    pool = Pool(list(map(example_of, cases)), [])
    for _ in range(scaled(_TWINS, effort)):
        first, seed = 2 * (rng.random() < 0.25), rng.integers(2**32)
        twins = versions[first : first + 2] if len(versions) > 1 else 2 * versions
        pool.twins.append(
            [example_of(altered(np.random.default_rng(seed), own, record.breaths, 1)) for own in twins]
        )
    return pool


def one_of(rng: Generator, pool: Sequence[T]) -> T:
    return pool[int(rng.integers(len(pool)))]


def fit_to_simulated(people: Sequence[Example], effort: float) -> Weights:
    rng = np.random.default_rng(1)
    start = random_weights(
        rng, PACE_SHAPES, {"by_pace": 1.4, "still": 0.1, "overall": 0.1, "pace": 0.3, "lead": 0.1}
    )

    def draw() -> Any:
        return [one_of(rng, people) for _ in range(5)], 0.0

    return fit(loss_and_slopes, start, draw, scaled(FIRST_STEPS, effort), 8e-3)


def fit_to_recorded(
    start: Weights, people: Sequence[Example], hard: Sequence[Example], records: Sequence[Pool], effort: float
) -> Weights:
    rng = np.random.default_rng(2)
    real = Pool(*([example for part in parts for example in part] for parts in zip(*records, strict=True)))

    def draw() -> Any:
        pools = real.stretches, real.stretches, people, hard if rng.random() < 0.7 else people
        return [*one_of(rng, real.twins), *(one_of(rng, pool) for pool in pools)], 1.0

    return fit(loss_and_slopes, start, draw, scaled(SECOND_STEPS, effort), 3e-3)
