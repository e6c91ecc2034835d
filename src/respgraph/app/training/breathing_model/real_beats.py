"""ECGs built from a real person's heartbeats: with the breathing taken out, or with made-up breathing put in.

Shuffled beats keep the shape and interval that breathing gave them, so the measures still move together. Only
the rhythm is gone, which makes this the hardest kind of breathless signal.
"""

from itertools import pairwise

import numpy as np
from numpy.random import Generator

from respgraph import Signal
from respgraph.api import run
from respgraph.app.training.breathing_model.bodies import LENGTH_S, TIMES, Body, between, lagged, sometimes
from respgraph.app.training.breathing_model.sensors import make_heart
from respgraph.engine.streams import Array

FEWEST_BEATS = 60
"""Fewer cannot be shuffled well enough."""
_CUT_BEFORE_S = 0.25  # between the T wave and the P wave
_DETECTOR = {
    "version": 1,
    "nodes": {"in": {"type": "source"}, "qrs": {"type": "qrs", "in": "in.ecg"}},
    "outputs": {"beats": "qrs"},
}


def cut_into_beats(ecg: Signal, lead: int = 0) -> list[Array]:
    """A lead as one piece for each heartbeat, levelled so that the pieces join in any order."""
    samples = np.nan_to_num(ecg.data[:, lead])
    beats = run(_DETECTOR, None, (), ecg=Signal.of(samples, ecg.rate))["beats"].times
    cuts = np.round((beats[1:] - np.minimum(_CUT_BEFORE_S, 0.35 * np.diff(beats))) * ecg.rate).astype(int)
    return [
        samples[start:end] - np.linspace(samples[start], samples[end], end - start, endpoint=False)
        for start, end in pairwise(cuts)
    ]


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
