"""Fitting what judges the pace network's rows: the flow network, the rhythm network and the quality."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model.crowd import scaled
from respgraph.app.training.breathing_model.fit_pace import one_of
from respgraph.app.training.breathing_model.lessons import Lesson, Lessons
from respgraph.app.training.breathing_model.optimiser import by_jax, fit, jax_numpy, random_weights
from respgraph.app.training.breathing_model.pace_slopes import wanted_chances
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import CLUES, STRANDS
from respgraph.nodes.learned.breathing.flow import Flow
from respgraph.nodes.learned.breathing.flow_network import FLOW_SHAPES, judge_flow
from respgraph.nodes.learned.breathing.model import Model
from respgraph.nodes.learned.breathing.network import Weights
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.quality import judge
from respgraph.nodes.learned.breathing.reading import read_rate
from respgraph.nodes.learned.breathing.rhythm import RHYTHM_SHAPES, rhythm_odds
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM, GRID_OF_PACES

FLOW_STEPS, FLOW_TUNING_STEPS, RHYTHM_STEPS = 6000, 3000, 12000
_CAUTION = 0.5  # in log odds, since a wrong rate shown with confidence is the worst failure
_SIGNED = np.array(["flow" in name for name in STRANDS])


def _drawing(rng: Generator, *sources: tuple[Sequence[Lesson], int]) -> Callable[[], list[Lesson]]:
    """Batches with so many lessons from each source. The flow of each is turned over at random."""

    def turned(lesson: Lesson) -> Lesson:
        return lesson._replace(strands=np.where(_SIGNED, -lesson.strands, lesson.strands))

    def draw() -> list[Lesson]:
        drawn = [one_of(rng, own) for own, count in sources if own for _ in range(count)]
        return [turned(lesson) if rng.random() < 0.5 else lesson for lesson in drawn]

    return draw


def _surprise(odds: Any, truth: Any, counts: Any) -> Any:
    import jax

    return ((jax.nn.softplus(odds) - truth * odds) * counts).mean()


def _lesson_loss(weights: Weights, lesson: Lesson) -> Any:
    import jax

    xp, ready = jax_numpy(), lesson.ready
    strands, mix, clues, prior = (part.astype("f4") for part in lesson[:4])
    verdicts = judge_flow(weights, Flow(strands, mix), clues, xp.exp(prior), Past(xp), xp)
    odds = jax.nn.log_softmax(verdicts.odds)
    wanted = wanted_chances(xp.nan_to_num(lesson.paces), xp)
    paces = -((wanted * odds).sum(axis=-1) * xp.isfinite(lesson.paces) * ready[:, None]).mean()

    reading = read_rate(xp.exp(xp.maximum(odds, -30)), lesson.seen, GRID_OF_PACES, verdicts.stretch, xp)
    truth, scored = xp.nan_to_num(lesson.truth), ready & xp.isfinite(lesson.truth)
    error, rated = reading.rate - truth, scored & reading.enough & (truth > 0) & lesson.exact
    miss = (xp.log1p(xp.sqrt(error**2 + 0.09)) * rated).mean()
    size = xp.where(truth > 0, xp.abs(jax.lax.stop_gradient(error)), 9)
    trust = _surprise(verdicts.right, size <= 2, scored) + _surprise(verdicts.far_off, size > 5, scored)
    trust += _surprise(verdicts.rhythm, truth > 0, 2 * (scored & (truth == 0)) + (rated & (size <= 2)))
    pause = _surprise(verdicts.pause, xp.nan_to_num(lesson.paused), xp.isfinite(lesson.paused))
    return paces + 1.5 * miss + 0.6 * trust + 6 * pause


def _flow_slopes(weights: Weights, batch: Sequence[Lesson]) -> tuple[float, Weights]:
    """Lesson by lesson, since a whole batch outgrows the processor's cache and takes twice as long."""
    import jax

    held = jax.device_put(weights)
    losses, slopes = zip(*(by_jax(_lesson_loss)(held, lesson) for lesson in batch), strict=True)
    return np.mean(losses), {name: np.mean([own[name] for own in slopes], axis=0) for name in weights}


def _weighted(people: Sequence[Lesson]) -> list[Lesson]:
    """Those who breathe three times over, since most of the others are easy."""
    return [one for one in people for _ in range(3 if (one.truth > 0).any() else 1)]


def fit_flow(people: Sequence[Lesson], effort: float) -> Weights:
    rng = np.random.default_rng(3)
    start = random_weights(rng, FLOW_SHAPES, {"strands": 1, "row": 0.7, "slot": 0.05, "verdicts": 0.05})
    return fit(_flow_slopes, start, _drawing(rng, (_weighted(people), 16)), scaled(FLOW_STEPS, effort), 6e-3)


def tune_flow(start: Weights, people: Sequence[Lesson], real: Lessons, effort: float) -> Weights:
    sources = (_weighted(people), 5), (real.altered, 6), (real.remade, 4), (real.plain, 1)
    draw = _drawing(np.random.default_rng(4), *sources)
    return fit(_flow_slopes, start, draw, scaled(FLOW_TUNING_STEPS, effort), 3e-3)


def _rhythm_loss(weights: Weights, batch: Any) -> Any:
    import jax.numpy as xp

    clues, breathing = batch
    penalty = 3e-4 * (weights["clues"] ** 2).sum()
    return _surprise(rhythm_odds(weights, clues.astype("f4"), xp), breathing, 1) + penalty


def fit_rhythm(people: Sequence[Lesson], real: Lessons, effort: float) -> Weights:
    """Rows whose rate was right against rows in which nobody breathed."""
    rng, sources = np.random.default_rng(5), []
    for lessons, count, breathless in (
        (people, 170, 5),
        (real.altered + real.remade, 46, 4),
        (real.plain, 40, 1),
    ):
        clues, rate, truth, exact, ready = (
            np.concatenate([getattr(one, name) for one in lessons])
            for name in ("clues", "rate", "truth", "exact", "ready")
        )
        clear = (np.abs(rate - truth) <= np.maximum(1.5, 0.08 * truth)) & exact
        # Breathing in a spotless ECG is rare among the people, and easily taken for a rounding pattern.
        weights = np.where(
            truth == 0, breathless, clear * np.where(clues[:, CLUES.index("noise")] < -1.3, 6, 1)
        )
        if (upto := np.cumsum(weights * ready))[-1]:
            sources.append((clues, truth > 0, upto, count))

    def batch() -> Any:
        drawn = [(parts, upto.searchsorted(upto[-1] * rng.random(count))) for *parts, upto, count in sources]
        return [np.concatenate([parts[which][rows] for parts, rows in drawn]) for which in (0, 1)]

    start = random_weights(rng, RHYTHM_SHAPES, {"clues": 1})
    return fit(by_jax(_rhythm_loss), start, batch, scaled(RHYTHM_STEPS, effort), 3e-3)


def judged_rows(weights: Weights, lessons: Sequence[Lesson]) -> Array:
    """The judgements of the rows that have a rate and a truth, and last whether the rate was within 2."""
    tables = []
    for lesson in lessons:
        judged = judge(Model(weights), lesson.tracked(), Past())
        table = np.column_stack([judged.judgements, np.abs(judged.rate - lesson.truth) <= 2])
        tables.append(table[lesson.ready & np.isfinite(lesson.truth) & (judged.rate < FASTEST_BPM)])
    return np.vstack(tables)


def fit_quality(judged: Array) -> Weights:
    from sklearn.linear_model import LogisticRegression

    # One doubtful row of each kind keeps the fit defined when every row was right, or every row wrong.
    judgements = np.vstack([judged[:, :-1], np.zeros((2, judged.shape[1] - 1))])
    found = LogisticRegression(C=0.02, max_iter=1000).fit(judgements, np.append(judged[:, -1], [0, 1]))
    quality = {"quality": found.coef_.T, "quality_bias": found.intercept_[None] - _CAUTION}
    return {name: table.astype(np.float32) for name, table in quality.items()}
