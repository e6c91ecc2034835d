"""ECGs built from a real person's heartbeats: with the breathing taken out, or with made-up breathing put in.

Shuffled beats keep the shape and interval that breathing gave them, so the measures still move together. Only
the rhythm is gone, which makes this the hardest kind of breathless signal.
"""

from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from respgraph import Signal
from respgraph.api import run
from respgraph.app.training.breathing_model.bodies import LENGTH_S, TIMES, Body, between, lagged, sometimes
from respgraph.app.training.breathing_model.sensors import make_heart
from respgraph.dsp.filters import moving_mean
from respgraph.engine.streams import Array

FEWEST_BEATS = 60
"""Fewer cannot be shuffled well enough."""
_CUT_BEFORE_S = 0.25  # between the T wave and the P wave
_DETECTOR = {
    "version": 1,
    "nodes": {"in": {"type": "source"}, "qrs": {"type": "qrs", "in": "in.ecg"}},
    "outputs": {"beats": "qrs"},
}


def _cuts(samples: Array, rate: float) -> NDArray[np.intp]:
    """The sample at which each heartbeat of one lead begins."""
    beats = run(_DETECTOR, None, (), ecg=Signal.of(samples, rate))["beats"].times
    cuts = np.round((beats[1:] - np.minimum(_CUT_BEFORE_S, 0.35 * np.diff(beats))) * rate)
    return np.asarray(cuts, np.intp)


def _levelled(samples: Array, start: int, end: int) -> Array:
    return np.asarray(samples[start:end] - np.linspace(samples[start], samples[end], end - start, False))


def cut_into_beats(ecg: Signal, lead: int = 0) -> list[Array]:
    """A lead as one piece for each heartbeat, levelled so that the pieces join in any order."""
    samples = np.nan_to_num(ecg.data[:, lead])
    return [_levelled(samples, start, end) for start, end in pairwise(_cuts(samples, ecg.rate))]


def with_held_breath(rng: Generator, ecg: Signal, chest: Signal) -> tuple[Signal, float, float] | None:
    """The ECG with a held breath put in, and the start and length of that in seconds.

    It is made of the person's own beats from the ends of their exhalations, or now and then of their
    inhalations. None if there are too few beats.
    """
    samples = np.nan_to_num(ecg.data)
    cuts = _cuts(samples[:, 0], ecg.rate)
    if len(cuts) < FEWEST_BEATS:
        return None
    level = np.interp(cuts[:-1] / ecg.rate + _CUT_BEFORE_S, chest.times, np.nan_to_num(chest.data[:, 0]))
    level = (level - moving_mean(level[:, None], 8, 8)[:, 0]) * (1 if rng.random() < 0.85 else -1)
    resting = np.flatnonzero(level <= np.quantile(level, rng.uniform(0.15, 0.45)))
    first = resting[int(len(resting) * rng.uniform(0.15, 0.7))]
    near = resting[np.argsort(np.abs(resting - first))[: int(between(rng, 15, 100))]]
    wanted_s = between(rng, 10, 35) if rng.random() < 0.55 else between(rng, 35, 120)
    drawn = rng.choice(near, round(wanted_s * ecg.rate / np.diff(cuts)[near].mean()) + 1)
    at = cuts[first]
    held = np.vstack([_levelled(samples, cuts[beat], cuts[beat + 1]) for beat in drawn]) + samples[at]
    whole = Signal.of(np.vstack([samples[:at], held, samples[at:]]), ecg.rate)
    return whole, at / ecg.rate, len(held) / ecg.rate


def shuffled(rng: Generator, beats: list[Array], rate: float) -> Signal:
    """Up to LENGTH_S of the beats, each moved further than a breath lasts. Slow drift partly survives."""
    order = np.argsort(np.arange(len(beats)) + rng.normal(0, between(rng, 15, 150), len(beats)))
    samples, length = np.concatenate([beats[index] for index in order]), round(LENGTH_S * rate)
    start = rng.integers(max(1, len(samples) - length))
    return Signal.of(samples[start : start + length], rate)


def roughened(rng: Generator, beats: list[Array], others: list[Array]) -> list[Array]:
    """The beats as a sicker heart would give them: of scattered heights, and among some of another shape."""
    scatter, odd, gain = between(rng, 0.02, 0.12), sometimes(rng, 0.5, 0.02, 0.4), rng.choice([-1.5, -1, 1.5])
    return [
        (gain * others[rng.integers(len(others))] if rng.random() < odd else beat) * rng.lognormal(0, scatter)
        for beat in beats
    ]


def revived(rng: Generator, beats: list[Array], rate: float, body: Body) -> Signal:
    """The beats, in random order or one of them over and over, scaled and lifted as `body` breathes.

    They keep their own lengths, or come at the times of a heart that follows the breathing.
    """
    swing, depth, lift = (sometimes(rng, 0.85, *span) for span in ((0.01, 0.08), (0.03, 0.2), (0.02, 0.2)))
    usual = beats[int(np.argsort([len(beat) for beat in beats])[len(beats) // 2])]
    order = rng.integers(len(beats), size=4 * LENGTH_S)
    pieces = [beats[index] for index in order] if rng.random() < 0.8 else [usual] * len(order)
    starts = np.cumsum([0, *map(len, pieces)])
    if rng.random() < 0.5:
        starts = np.round(make_heart(rng, body, swing).beats * rate).astype(int)
    ecg = np.zeros(max(starts[-1], round(LENGTH_S * rate)))
    for (start, stop), piece in zip(pairwise(starts), pieces, strict=False):
        if start < LENGTH_S * rate:
            beat = piece[: stop - start]
            ecg[start : start + len(beat)] = beat - np.arange(len(beat)) * (beat[-1] / len(beat))
    ecg = ecg[: round(LENGTH_S * rate)]
    times, size = np.arange(len(ecg)) / rate, np.ptp(usual)
    ecg *= 1 + (depth or 0.05) * rng.choice([-1, 1]) * np.interp(times, TIMES, body.chest)
    ecg += (
        size
        * lift
        * rng.choice([-1, 1])
        * np.interp(times, TIMES, lagged(body.chest, between(rng, 0.02, 0.5)))
    )
    return Signal.of(ecg + rng.normal(0, size * between(rng, 0.002, 0.03), len(ecg)), rate)
