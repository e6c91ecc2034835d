"""How many simulated people of each kind the breathing model learns from."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model import cases
from respgraph.app.training.breathing_model.cases import Case
from respgraph.engine.streams import Array

Kind = Callable[[Generator, Sequence[Array]], Case]
KINDS: dict[Kind, tuple[int, float]] = {
    cases.ordinary_case: (2800, 1),
    cases.pausing_case: (800, 0.6),
    cases.bursts_case: (300, 1),
    cases.outrun_case: (550, 1),
    cases.restless_case: (250, 1),
    cases.one_path_case: (600, 0.5),
    cases.breathless_case: (3000, 0.1),
    cases.generator_case: (1200, 0.075),
    cases.shuffled_case: (400, 0.1),
    cases.panting_case: (400, 0),
}
"""Their number, and the share of them that the pace network sees too. Its judges see them all."""
HARD: dict[Kind, float] = {
    cases.generator_case: 0.5,
    cases.one_path_case: 1,
    cases.outrun_case: 0.4,
    cases.panting_case: 1,
}
"""The shares that the pace network sees more of when it meets the recordings."""


def scaled(count: float, effort: float) -> int:
    return max(2, round(effort * count))


def simulate(noises: Sequence[Array], effort: float) -> list[list[Case]]:
    """The people of each of KINDS."""
    return [
        [make(seed, noises) for seed in np.random.default_rng([0, kind]).spawn(scaled(count, effort))]
        for kind, (make, (count, _)) in enumerate(KINDS.items())
    ]
