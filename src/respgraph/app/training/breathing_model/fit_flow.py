"""Fitting the flow and hindsight networks together: to simulated people, and then to recordings."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model.examples import SAMPLES, Reference, scaled
from respgraph.app.training.breathing_model.fit_rhythm import SETTINGS, forgiving_error, pace_cross_entropy
from respgraph.app.training.breathing_model.flow_examples import FlowExample, Recorded, Targets
from respgraph.app.training.breathing_model.optimiser import cross_entropy, fit, one_of, random_weights
from respgraph.nodes.learned.breathing.feature_names import FLOWS, LOGITS, MIX_FEATURES
from respgraph.nodes.learned.breathing.flow_network import FlowInputs, flow_shapes, follow_flow
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD, hindsight_shapes, revise
from respgraph.nodes.learned.breathing.layers import Layers, Weights
from respgraph.nodes.learned.breathing.reading import Outputs, read_rate
from respgraph.nodes.learned.breathing.ridge import column
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM
from respgraph.nodes.learned.breathing.traces import HOP

FIRST_STEPS, TUNING_STEPS = 4500, 2000
_ROWS = SAMPLES // HOP
_SIGNED_FLOWS = np.array(["flow" in name for name in FLOWS])
_SIGNED_FEATURES = np.array(["loading" in name or "skewness" in name for name in MIX_FEATURES])
_SIGN_ROWS = 11  # in which the waveform is taken to lie one way up


class Crop(NamedTuple):
    """Five minutes of an example."""

    halves: FlowInputs
    targets: Targets
    reference: int
    sign: float
    """Of the mix, which is arbitrary."""
    rows: int
    """After these, the input is taken to have ended."""


def _crop(rng: Generator, example: FlowExample) -> Crop:
    spare = len(example.targets.rates) - _ROWS
    first = int(rng.integers(spare + 1)) if rng.random() < 0.85 else 0
    rows = slice(first, first + _ROWS)
    return Crop(
        FlowInputs(*(part[rows] for part in example.halves)),
        Targets._make(part[rows] for part in example.targets),
        int(example.reference),
        1.0 if rng.random() < 0.5 else -1.0,
        int(rng.integers(5, 25)) if rng.random() < 0.15 else _ROWS,
    )


def _rate_loss(outputs: Outputs, crop: Crop, hindsight: bool, ridge: Any, present: Any) -> Any:
    """Of the paces, the rate, the seconds of pause and all of LOGITS but the last."""
    import jax
    import jax.numpy as xp

    paces, paused, rates, _, *coverage = crop.targets
    seen, known, ready = (xp.asarray(part)[:, int(hindsight)] for part in coverage)
    ready, rough, poor = ready & present, crop.reference == Reference.RATES, crop.reference == Reference.POOR
    loss = (pace_cross_entropy(outputs.pace, paces.astype("f4"), rough) * ready[:, None]).mean()
    # Whether anyone breathes at all is for the last logits to say, or faint breaths would go uncounted.
    loss *= xp.where((rates > 0).any(), 1, 0.2)
    loss += 10 * cross_entropy(outputs.pause, xp.nan_to_num(paused), xp.isfinite(paused) & present[:, None])

    pace = xp.exp(xp.maximum(jax.nn.log_softmax(outputs.pace), -30))
    reading = read_rate(pace, outputs.gain, seen, known.astype("f4"), SETTINGS, xp)
    truth, scored = xp.nan_to_num(rates), ready & xp.isfinite(rates)
    rated = scored & reading.enough & (truth > 0) & ~poor
    loss += xp.where(rough, 0.5, 1.5) * (forgiving_error(reading.rate - truth) * rated).mean()

    error = xp.where(truth > 0, xp.abs(jax.lax.stop_gradient(reading.rate) - truth), 9)
    heart_bpm = 60 * xp.exp(column(ridge, "heart rate") / 2)
    outruns = (2 * truth > heart_bpm) & (column(ridge, "ECG known") > 0.3)
    alias = ((truth > FASTEST_BPM) | (outruns & (error > 5))) & (crop.reference == Reference.BREATHS)
    right, far_off, breathing, aliased, _ = outputs.logits.T
    # Breathing that does not show must not count as seen, or noise would.
    shows = (rated & (error <= xp.where(rough, 5, 3))) | (scored & alias)
    return loss + 0.7 * (
        cross_entropy(right, error <= 2, scored)
        + cross_entropy(far_off, error > 5, scored)
        + cross_entropy(breathing, truth > 0, 2 * (scored & (truth == 0)) + shows)
        + cross_entropy(aliased, alias, scored & (truth > 0))
    )


def _waveform_loss(waveform: Any, uprights: Sequence[tuple[Any, Any]], chest: Any) -> Any:
    """Of the waveform, whichever way up it lies; and of the logits that say which, where they count."""
    import jax
    import jax.numpy as xp
    import optax

    known, chest = xp.isfinite(chest), xp.nan_to_num(chest).astype("f4")
    products = jax.lax.stop_gradient(waveform * chest).mean(axis=1)
    agreement = xp.convolve(products, xp.ones(_SIGN_ROWS) / _SIGN_ROWS, "same")
    upright = agreement >= 0
    errors = optax.huber_loss(waveform, xp.where(upright[:, None], chest, -chest), delta=0.4)
    sure = xp.minimum(20 * xp.abs(agreement), 1)
    return 18 * (errors * known).mean() + 0.2 * sum(
        cross_entropy(one, upright, sure * c) for one, c in uprights
    )


def _loss(weights: Weights, crop: Crop) -> Any:
    import jax
    import jax.numpy as xp

    flows, mix, ridge, pace = (part.astype("f4") for part in crop.halves)
    flows, mix = flows * xp.where(_SIGNED_FLOWS, crop.sign, 1), mix * xp.where(_SIGNED_FEATURES, crop.sign, 1)
    layers = Layers(weights, xp)
    followed = follow_flow(layers, SETTINGS, FlowInputs(flows, mix, ridge, xp.exp(pace)))

    # Hindsight may shape what the flow network notes of each row, but not what that makes of it.
    settled = followed._replace(outputs=jax.lax.stop_gradient(followed.outputs))
    longer = jax.tree.map(lambda part: xp.concatenate([part, xp.zeros_like(part[:ROWS_AHEAD])]), settled)
    present = xp.arange(_ROWS + ROWS_AHEAD) < crop.rows
    revised = revise(layers, SETTINGS.grid, longer, present.astype("f4"))
    revised, present = Outputs(*(part[ROWS_AHEAD:] for part in revised)), present[:_ROWS]

    upright = LOGITS.index("upright")
    uprights = (followed.outputs.logits[:, upright], 1), (revised.logits[:, upright], present)
    return (
        _rate_loss(followed.outputs, crop, False, ridge, xp.ones(_ROWS, bool))
        + 0.6 * _rate_loss(revised, crop, True, ridge, present)
        + _waveform_loss(followed.waveform, uprights, crop.targets.waveform)
    )


def _drawing(rng: Generator, *sources: tuple[Sequence[FlowExample], int]) -> Callable[[], list[Crop]]:
    """Batches with so many examples from each source."""
    return lambda: [_crop(rng, one_of(rng, own)) for own, count in sources if own for _ in range(count)]


def _mostly_breathing(people: Sequence[FlowExample]) -> list[FlowExample]:
    """Those who breathe twice over, since most of the others are easy."""
    return [one for one in people for _ in range(2 if (one.targets.rates > 0).any() else 1)]


def fit_to_simulated(people: Sequence[FlowExample], effort: float) -> Weights:
    rng, shapes = np.random.default_rng(3), flow_shapes(SETTINGS.paces) | hindsight_shapes(SETTINGS.paces)
    quiet = ("slot", "logits", "waveform", "hindsight_slot", "hindsight_logits")
    start = random_weights(rng, shapes, {"flows": 1, "row": 0.7, "ridge": 1} | dict.fromkeys(quiet, 0.05))
    # These two begin by passing on the slow flow and the flow network's logits.
    for name, gain in (("waveform", 0.3), ("hindsight_logits", 0.5)):
        start[name][-shapes[name][1] :] += gain * np.eye(shapes[name][1], dtype=np.float32)
    return fit(
        _loss, start, _drawing(rng, (_mostly_breathing(people), 12)), scaled(FIRST_STEPS, effort), 6e-3
    )


def tune(start: Weights, people: Sequence[FlowExample], real: Recorded, effort: float) -> Weights:
    sources = (real.augmented, 6), (real.composed, 3), (real.breathless, 1), (real.plain, 1)
    draw = _drawing(np.random.default_rng(4), (_mostly_breathing(people), 5), *sources)
    return fit(_loss, start, draw, scaled(TUNING_STEPS, effort), 3e-3)
