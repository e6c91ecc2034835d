"""Fitting the rhythm network: to simulated people first, and then to recordings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from respgraph.app.training.breathing_model.augmentation import augmented
from respgraph.app.training.breathing_model.examples import Example, Reference, scaled
from respgraph.app.training.breathing_model.labels import Labels, samples_of
from respgraph.app.training.breathing_model.optimiser import fit, one_of, random_weights
from respgraph.app.training.breathing_model.versions import Versions
from respgraph.nodes.learned.breathing.features import FeatureMaker, Features
from respgraph.nodes.learned.breathing.layers import Layers, Weights
from respgraph.nodes.learned.breathing.rhythm_network import RHYTHM_SHAPES, find_rhythm
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import WINDOW, Floats, short_spectra, steps_of
from respgraph.nodes.learned.breathing.traces import HOP

SETTINGS = Settings()
GRID = SETTINGS.grid
FIRST_STEPS, TUNING_STEPS = 6000, 3000
_AUGMENTED = 55  # of a record of five minutes
_BPM = np.append(0, GRID.bpm).astype(np.float32)


class RhythmExample(NamedTuple):
    by_pace: NDArray[np.float16]
    by_row: NDArray[np.float16]
    paces: Floats
    """[row, slot] in breaths/min: 0 for no breathing, NaN where not known."""
    rough: bool
    """Whether the paces come from reference rates."""


def rhythm_example(example: Example) -> RhythmExample:
    steps = steps_of(samples_of(example), len(example.traces) // HOP, WINDOW)
    features = FeatureMaker(GRID, SETTINGS.whitened)(steps, short_spectra(steps, GRID))
    by_pace, by_row = (part.astype(np.float16, order="C") for part in features)
    paces = Labels(example).paces().astype(np.float32)
    return RhythmExample(by_pace, by_row, paces, example.reference != Reference.BREATHS)


def recorded_examples(rng: Generator, record: Versions, effort: float) -> list[RhythmExample]:
    count = scaled(_AUGMENTED * record.weight, effort) if record.weight and len(record.rates) else 0
    examples = [record.augmented(rng, 2) for _ in range(count)]
    examples += [augmented(rng, one, min(one.leads, 2)) for one in record.composed[::5]]
    return list(map(rhythm_example, examples))


def pace_cross_entropy(logits: Any, paces: Any, rough: Any) -> Any:
    """[row, slot], against no breathing or a narrow bell around the true pace; 0 where that is not known."""
    import jax
    import jax.numpy as xp

    known, paces = xp.isfinite(paces), xp.nan_to_num(paces)[..., None]
    width = xp.where(rough, 1.2, 0.52) * GRID.spacing
    bell = jax.nn.softmax(-0.5 * ((xp.sqrt(paces.clip(_BPM[1], _BPM[-1])) - GRID.roots) / width) ** 2)
    target = xp.concatenate([paces == 0, bell * (paces > 0)], axis=-1)
    return -(target * jax.nn.log_softmax(logits)).sum(axis=-1) * known


def forgiving_error(errors: Any) -> Any:
    """Grows ever more slowly, so that the hopeless rows do not outweigh the others."""
    import jax.numpy as xp

    return xp.log1p(xp.sqrt(errors**2 + 0.09))


def _loss(weights: Weights, example: RhythmExample) -> Any:
    """The cross-entropy of each slot's pace, and the error of their mean."""
    import jax
    import jax.numpy as xp

    features = Features(example.by_pace.astype("f4"), example.by_row.astype("f4"))
    logits = find_rhythm(Layers(weights, xp), GRID, features).logits
    errors = (jax.nn.softmax(logits) @ _BPM - xp.nan_to_num(example.paces)).mean(axis=-1)
    missed = forgiving_error(errors) * xp.isfinite(example.paces).all(axis=-1)
    return pace_cross_entropy(logits, example.paces, example.rough).mean() + missed.mean() / 2


def fit_to_simulated(people: Sequence[RhythmExample], effort: float) -> Weights:
    rng = np.random.default_rng(1)
    gains = {"by_pace": 1.4, "no_breathing": 0.1, "overall": 0.1, "pace": 0.3, "lead": 0.1}
    start = random_weights(rng, RHYTHM_SHAPES, gains)
    return fit(
        _loss, start, lambda: [one_of(rng, people) for _ in range(6)], scaled(FIRST_STEPS, effort), 8e-3
    )


def tune(
    start: Weights, people: Sequence[RhythmExample], recorded: Sequence[RhythmExample], effort: float
) -> Weights:
    rng, pools = np.random.default_rng(2), 4 * [recorded] + 4 * [people]
    return fit(
        _loss, start, lambda: [one_of(rng, pool) for pool in pools], scaled(TUNING_STEPS, effort), 3e-3
    )
