"""Random breathing patterns and the noises of a body, for the people that the default model trains on."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph.engine.streams import Array, runs

LENGTH_S, BODY_HZ = 300, 20
TIMES = np.arange(LENGTH_S * BODY_HZ) / BODY_HZ


class Body(NamedTuple):
    """What the ECG and the accelerometer of one person have in common, at TIMES."""

    chest: Array
    breaths: Array
    """The end of each inhalation, in seconds."""
    pauses: Array
    """[pause, start and end] in seconds: wherever the chest is still for over 3 s."""
    fastest_bpm: float
    walking: Array
    """0 at rest and 1 while walking."""
    step_phase: Array
    fidgeting: Array
    untidiness: float
    """0 for the spotless signals of a signal generator, about 1 for a real body."""
    running: bool = False


def between(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is evenly spread."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def sometimes(rng: Generator, probability: float, low: float, high: float) -> float:
    return between(rng, low, high) if rng.random() < probability else 0.0


def _shaped(rng: Generator, gain: Array, length: int, columns: int) -> Array:
    spectrum = rng.normal(size=(columns, len(gain), 2)) @ [1, 1j] * gain
    spectrum[:, 0] = 0
    noise = np.fft.irfft(spectrum, length)
    return np.asarray((noise / noise.std(axis=1, keepdims=True)).T.squeeze())


def drift(
    rng: Generator, exponent: float, knee_hz: float = 0.02, columns: int = 1, length: int = len(TIMES)
) -> Array:
    """Noise of unit variance whose amplitude falls as frequency to the power `exponent`, above the knee."""
    return _shaped(rng, (np.fft.rfftfreq(length, 1 / BODY_HZ) + knee_hz) ** -exponent, length, columns)


def rhythm(rng: Generator, hz: float, width_hz: float) -> Array:
    """Noise of unit variance around one frequency."""
    gain = 1 / (1 + ((np.fft.rfftfreq(len(TIMES), 1 / BODY_HZ) - hz) / width_hz) ** 2)
    return _shaped(rng, gain, len(TIMES), 1)


def lagged(values: Array, seconds: float) -> Array:
    from scipy.signal import lfilter

    kept = np.exp(-1 / (BODY_HZ * seconds))
    return np.asarray(lfilter([1 - kept], [1, -kept], values))


def _any_pace(rng: Generator) -> float:
    return between(rng, 4, 60) if rng.random() < 0.6 else between(rng, 8, 45)


def _breaths(rng: Generator, pace: float, uneven: bool) -> Array:
    """Start, length, depth and underlying pace of each breath, with changes of pace, sighs and rests."""
    first, fastest = pace, max(pace, 60)
    unevenness = rng.choice([0, between(rng, 0.02, 0.1), between(rng, 0.06, 0.3)], p=[0.15, 0.45, 0.4])
    unevenness = between(rng, 0.1, 0.4) if uneven else unevenness
    changes_per_s = rng.choice([0, 1 / 200, 1 / 70], p=[0.5, 0.3, 0.2])
    trend = rng.normal(0, 0.002) * (rng.random() < 0.25)
    sighs_per_s = sometimes(rng, 0.7 if uneven else 0.15, 1 / 400, 1 / 60)
    start, mood, rows = -rng.uniform(15, 25), 0.0, []
    while start < LENGTH_S + 20:
        mood = 0.8 * mood + 0.6 * rng.normal()
        length = min(
            max(60 / pace * np.exp(unevenness * (0.6 * mood + 0.8 * rng.normal())), 55 / fastest), 16
        )
        depth = (length * first / 60) ** 0.4 * np.exp(1.1 * unevenness * rng.normal())
        rest = sometimes(rng, 0.2 * unevenness, 0.3, 1.2)
        if rng.random() < sighs_per_s * length:
            length, depth, rest = 1.3 * length, between(rng, 2, 5), sometimes(rng, 0.5, 0.3, 3)
        rows.append((start, length, depth, pace))
        start += length + min(length * rest, 20)
        pace *= np.exp(trend * length)
        if rng.random() < changes_per_s * length:
            pace = _any_pace(rng) if rng.random() < 0.4 else pace * between(rng, 0.5, 2)
        pace = min(max(pace, 4), fastest)
    return np.array(rows).T


def _waxing_and_waning(rng: Generator, starts: Array) -> Array:
    """Gains for the breaths at `starts`: periodic breathing, or a spell of shallow or deep breaths."""
    if rng.random() < 0.6:
        cycle = 0.5 + 0.5 * np.sin(2 * np.pi * (starts / between(rng, 35, 110) + rng.random()))
        least = rng.uniform(-0.3, 0.4)
        gains = least + (1 - least) * cycle ** between(rng, 0.7, 2)
        return np.asarray(1.5 * gains * (gains > 0.04))
    since = starts - rng.uniform(40, 220)
    return np.where((since > 0) & (since < between(rng, 20, 250)), between(rng, 0.1, 2.5), 1.0)


def _breathing_clock(rng: Generator, starts: Array) -> Array:
    """At TIMES, the time that has been spent breathing. It stands still while the breath is held."""
    mean_s, usual_s = (
        between(rng, 15, 120),
        between(rng, 6, 25) if rng.random() < 0.7 else between(rng, 25, 120),
    )
    scatter, emptied = rng.choice([0, 0.4]), rng.random() < 0.55
    clock, at, held_s = TIMES.copy(), rng.uniform(20, 100), 0.0
    while at < LENGTH_S:
        stop = starts[starts.searchsorted(at)] if emptied and at < starts[-1] else at
        length_s = usual_s * np.exp(scatter * rng.normal())
        clock -= np.clip(TIMES - stop - held_s, 0, length_s)
        at, held_s = stop + mean_s * np.exp(scatter * rng.normal()), held_s + length_s
    return clock


def _fidgeting(rng: Generator, bursts: bool) -> Array:
    """Spells of movement: a few at random or, with `bursts`, one after another as if they were breaths."""
    if bursts:
        every_s, strength = between(rng, 4, 25), between(rng, 1, 8)
        centres = np.cumsum(every_s * np.exp(between(rng, 0.01, 0.3) * rng.normal(size=90))) - every_s
        if rng.random() < 0.4:
            centres = centres[np.abs(centres - rng.uniform(0, LENGTH_S)) < rng.uniform(30, 120)]
        reach_s = every_s * rng.uniform(0.07, 0.3)
        spells = [(centre, strength * between(rng, 0.7, 1.4), reach_s) for centre in centres]
    else:
        centres = rng.uniform(0, LENGTH_S, rng.choice([0, 2, 8], p=[0.5, 0.3, 0.2]))
        spells = [(centre, between(rng, 0.3, 3), between(rng, 0.5, 12)) for centre in centres]
    level = np.zeros(len(TIMES))
    for centre, strength, reach_s in spells:
        near = slice(*TIMES.searchsorted([centre - 2 * reach_s, centre + 2 * reach_s]))
        level[near] += strength * np.exp(-(((TIMES[near] - centre) / reach_s) ** 4))
    return level


def running(rng: Generator, body: Body) -> Body:
    """The same person on a run."""
    steps_hz = rng.uniform(2.4, 3.1) * (1 + between(rng, 0.002, 0.015) * drift(rng, 1.5))
    phase = 2 * np.pi * np.cumsum(steps_hz) / BODY_HZ
    return body._replace(walking=np.ones(len(TIMES)), step_phase=phase, running=True)


def without_breathing(body: Body) -> Body:
    return body._replace(chest=0 * body.chest, breaths=body.breaths[:0], pauses=body.pauses[:0])


def make_body(
    rng: Generator, pace: float = 0, pausing: float = 0.15, bursts: bool = False, uneven: bool = False
) -> Body:
    """Someone who may walk or fidget, and with the probability `pausing` holds their breath now and then.

    They begin at `pace` breaths a minute, or else at any from 4 to 60.
    """
    starts, lengths, depths, paces = _breaths(rng, pace or _any_pace(rng), uneven and rng.random() < 0.7)
    if rng.random() < (0.4 if uneven else 0.08):
        depths *= _waxing_and_waning(rng, starts)
    if rng.random() < (0.55 if uneven else 0.15):  # breaths of one length, with longer or shorter rests
        usual_s = np.maximum(between(rng, 2.5, 7) * depths.clip(0.3) ** 0.3, 60 / paces - 7)
        lengths = np.minimum(lengths, usual_s)
    clock = _breathing_clock(rng, starts) if rng.random() < pausing else TIMES
    index = starts.searchsorted(clock) - 1
    share = (clock - starts[index]) / lengths[index]
    full, empty = (0.5, 1.0) if rng.random() < 0.25 else (rng.uniform(0.25, 0.48), rng.uniform(0.65, 1.15))
    phase = np.interp(share, [0, full, min(empty, 1)], [0, np.pi, 2 * np.pi])
    chest, breaths = (1 - np.cos(phase)) * depths[index], (starts + full * lengths)[depths > 0]
    breaths += np.interp(breaths, np.maximum.accumulate(clock), TIMES - clock)
    still = np.reshape(runs(np.abs(np.diff(chest)) < 1e-9), (-1, 2)) / BODY_HZ
    pauses, spotless = still[still[:, 1] - still[:, 0] > 3], rng.random() < 0.2 and not bursts

    walking = np.zeros(len(TIMES))
    if rng.random() < 0.25:
        walking = walking + 1 if rng.random() < 0.6 else lagged((drift(rng, 3, 0.005) > 0).astype(float), 1)
    steps_hz = rng.uniform(1.3, 2.2) if rng.random() < 0.85 else rng.uniform(2.2, 3)
    step_phase = (
        2 * np.pi * np.cumsum(steps_hz * (1 + rng.choice([0, 0.01, 0.02]) * drift(rng, 1.5))) / BODY_HZ
    )
    fidgeting = _fidgeting(rng, bursts) * (not spotless)
    untidiness = 0.0 if spotless else between(rng, 0.3, 2.5)
    fastest_bpm = paces[index].max()
    return Body(
        chest - chest.mean(), breaths, pauses, fastest_bpm, walking, step_phase, fidgeting, untidiness
    )
