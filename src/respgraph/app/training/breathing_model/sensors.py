"""The ECG and accelerometer of a random person.

This shares nothing with the `sim` input, which therefore stays a fair test of the model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from respgraph import Signal
from respgraph.app.training.breathing_model.bodies import (
    BODY_HZ,
    LENGTH_S,
    TIMES,
    Body,
    between,
    drift,
    lagged,
    rhythm,
    sometimes,
)
from respgraph.engine.streams import Array

NOISE_HZ = 360


class Heart(NamedTuple):
    """What all the leads of one person have in common."""

    bpm: float
    beats: Array
    ectopic: NDArray[np.bool_]
    mayer: Array
    """The rhythm of blood pressure, at TIMES."""


def through_ad8232(ecg: Array, rate: float) -> Array:
    """The high-pass of the SparkFun board, which leaves little of the breathing in the baseline."""
    from scipy.signal import bilinear, lfilter

    return np.asarray(lfilter(*bilinear([13.9392, 6.6, 0], [13.9392, 52.8, 100], rate), ecg - ecg[0]))


def through_device(rng: Generator, ecg: Array, rate: float, qrs_size: float) -> Signal:
    """The ECG as an Arduino would record it through the whole board, with a QRS of 150 to 350 counts."""
    from scipy.signal import bilinear, lfilter, resample_poly

    fine = through_ad8232(resample_poly(ecg - ecg[0], 1000, round(rate)), 1000)
    counts = lfilter(*bilinear([1], [1.5e-5, 0.005, 1], 1000), fine)[::4] * between(rng, 150, 350) / qrs_size
    return Signal.of(np.round(counts + rng.normal(0, 0.7, len(counts))), 250)


def recorded_noise(rng: Generator, noises: Sequence[Array], length: int, rate: float) -> Array:
    """A random stretch of real electrode, muscle or baseline noise."""
    noise = noises[int(rng.integers(len(noises)))]
    position = (rng.uniform(0, len(noise)) + np.arange(length) * NOISE_HZ / rate) % (len(noise) - 1)
    return np.asarray(np.interp(position, np.arange(len(noise)), noise))


def _beat_times(rng: Generator, body: Body, heart_bpm: float, swing: float, mayer: Array) -> Array:
    unrest = sometimes(rng, 1 if body.untidiness else 0.4, 0.15, 1.5)
    slow = between(rng, 0.004, 0.035) * mayer + between(rng, 0.005, 0.04) * drift(rng, 1.3, 0.01)
    per_s = heart_bpm / 60 * np.exp(swing * lagged(body.chest, between(rng, 0.05, 1.2)) - unrest * slow)
    count = np.cumsum(per_s) / BODY_HZ
    intervals = np.diff(np.interp(np.arange(1, int(count[-1])), count, TIMES), prepend=0)
    scatter = 0.2 if rng.random() < 0.08 else sometimes(rng, 0.3, 0.003, 0.07)  # fibrillation, or jitter
    times = np.cumsum(intervals * np.exp(scatter * rng.normal(size=len(intervals))))
    times += rng.normal(size=len(times)) * unrest * between(rng, 0.0003, 0.005)
    return np.asarray(times[(times > 0.6) & (times < LENGTH_S - 0.8)])


def _ectopic(rng: Generator, body: Body, count: int) -> NDArray[np.bool_]:
    if rng.random() < 0.03:
        return np.asarray(np.arange(count) % 2 == 0)
    if body.untidiness and rng.random() < 0.08:  # runs in which every second, third or fourth beat is early
        in_turn = np.arange(count) % rng.integers(2, 5) == 0
        return np.asarray(in_turn & (drift(rng, 2, 0.2, length=count) > rng.normal()))
    return np.asarray(rng.random(count) < sometimes(rng, 0.25 * bool(body.untidiness), 0.005, 0.15))


def _wave_gains(rng: Generator, body: Body, beats: Array, depth: float, mayer: Array) -> Array:
    """The logarithm of the gain of P, Q, R, S and T in each beat."""

    def at(values: Array) -> Array:
        return np.asarray(np.interp(beats, TIMES, values)[:, None])

    apart, chest, count = sometimes(rng, 0.8, 0.3, 1.2), at(body.chest), len(beats)
    breathing = chest * (rng.choice([-1, 1]) + apart * rng.normal(size=5))
    breathing += at(lagged(body.chest, between(rng, 0.3, 2))) * apart * 0.5 * rng.normal(size=5)
    breathing += chest**2 * apart * between(rng, 0.03, 0.5) * rng.normal(size=5)
    other = 0.008 * drift(rng, rng.uniform(0.3, 1.2), 0.4, 5, count)
    other += between(rng, 0.001, 0.012) * at(mayer) * rng.normal(size=5)
    other += between(rng, 0.002, 0.02) * rng.normal(size=(count, 1))
    other += at(body.fidgeting) * 0.06 * drift(rng, 1, 0.4, 5, count)
    other += at(body.walking * np.sin(body.step_phase)) * between(rng, 0.002, 0.03)
    if body.running:  # the heart itself swings with each step
        swing = np.sin(np.interp(beats, TIMES, body.step_phase)[:, None] + rng.uniform(0, 2, 5))
        other += swing * between(rng, 0.01, 0.12) * rng.normal(1, 0.7, 5)
    alternating = (-1) ** np.arange(count)[:, None] * drift(rng, 2, 0.2, length=count).clip(0)[:, None]
    other += sometimes(rng, 0.12, 0.005, 0.1) * alternating * rng.normal(size=5)
    filling = np.log(np.diff(beats, prepend=2 * beats[0] - beats[1]).clip(0.2))[:, None]
    other += (filling - filling.mean()) * sometimes(rng, 0.3, 0.03, 0.3) * rng.normal(size=5)
    return np.asarray(np.clip(depth * breathing + body.untidiness * other, -1, 1))


def _wave(away: NDArray[np.floating], pointed: bool) -> NDArray[np.floating]:
    """A triangle or a bell of height 1, so many widths `away` from its centre."""
    return np.asarray(np.maximum(1 - np.abs(away) / 2.5, 0) if pointed else np.exp(-0.5 * away**2))


def make_heart(rng: Generator, body: Body, swing: float, outrun: bool = False) -> Heart:
    """With `outrun`, there are under two beats to a breath, so the beats show an alias at a slower pace."""
    bpm = between(rng, 45, 130)
    if outrun:
        bpm = min(max(rng.uniform(0.8, 2) * body.fastest_bpm, rng.uniform(48, 65)), rng.uniform(120, 180))
    elif body.running:
        bpm = min(max(rng.uniform(125, 190), 2.5 * body.fastest_bpm), 195)
    elif rng.random() < 0.85:
        bpm = min(max(bpm, rng.uniform(2.1, 3.5) * body.fastest_bpm), rng.uniform(135, 185))
    mayer = rhythm(rng, rng.uniform(0.07, 0.115), between(rng, 0.002, 0.04))
    beats = _beat_times(rng, body, bpm, swing, mayer)
    ectopic = _ectopic(rng, body, len(beats))
    return Heart(bpm, beats - ectopic * rng.uniform(0.1, 0.35) * 60 / bpm, ectopic, mayer)


def _heartbeats(rng: Generator, body: Body, heart: Heart, rate: int, depth: float) -> Array:
    heart_bpm, beats, ectopic, mayer = heart
    qrs, cycle = between(rng, 0.55, 1.6), (60 / heart_bpm) ** 0.5
    centres = np.array([-0.16, -0.028 * qrs, 0, 0.03 * qrs, 0.28 * cycle])
    widths = np.array([0.022, 0.009 * qrs, 0.0105 * qrs, 0.011 * qrs, 0.05 * cycle]) * rng.uniform(
        0.8, 1.25, 5
    )
    usual = [
        rng.uniform(0, 0.2),
        -between(rng, 0.02, 0.3),
        1,
        -between(rng, 0.05, 1.2),
        rng.uniform(-0.2, 0.7),
    ]
    heights = np.exp(_wave_gains(rng, body, beats, depth, mayer)) * usual
    stretch = 1 + depth * rng.normal(0, 0.12) * np.interp(beats, TIMES, body.chest)
    if rng.random() < 0.6:
        heights[ectopic] *= rng.normal(1, 0.7, 5)
        stretch += ectopic * rng.uniform(0.2, 1.2)
    index = np.round(beats * rate).astype(int)[:, None] + np.arange(-rate // 4, rate // 2)
    offsets = (index / rate - beats[:, None]) / stretch.clip(0.5)[:, None]
    away = ((offsets[:, None] - centres[:, None]) / widths[:, None]).astype(np.float32)
    waves = _wave(away, pointed=rng.random() < 0.25)
    samples = np.einsum("bw,bws->bs", heights, waves)
    return np.bincount(index.ravel().clip(0), samples.ravel(), LENGTH_S * rate)[: LENGTH_S * rate].astype(
        float
    )


def electrode_motion(rng: Generator, noises: Sequence[Array], length: int, rate: float) -> Array:
    """Swings of unit variance, mostly at 0.5 to 5 Hz, as from a tugged electrode."""
    if rng.random() < 0.4:
        return recorded_noise(rng, noises, length, rate)
    hz = between(rng, 0.5, 4)
    swings = rhythm(rng, hz, hz * rng.uniform(0.2, 0.8))
    return np.asarray(np.interp(np.arange(length) / rate % LENGTH_S, TIMES, swings))


def make_ecg(
    rng: Generator,
    body: Body,
    noises: Sequence[Array],
    leads: int = 1,
    outrun: bool = False,
    one_path: bool = False,
) -> Signal:
    """An ECG that breathing reaches through some of: beat timing, wave sizes, baseline and muscle noise."""
    rate = int(rng.choice([100, 125, 128, 200, 250, 256, 360], p=[0.15, 0.35, 0.15, 0.1, 0.17, 0.05, 0.03]))
    paths = rng.random(3) < [0.8, 0.85, 0.95 if outrun else 0.75]
    paths &= not one_path
    paths[rng.integers(3)] |= not paths.any()
    heart = make_heart(rng, body, paths[0] * between(rng, 0.003, 0.09), outrun)
    if not body.untidiness and rng.random() < 0.3:
        heart = heart._replace(beats=np.round(heart.beats * rate) / rate)
    samples = []
    for _ in range(leads):
        depth, lift = paths[1:] * [between(rng, 0.006, 0.2), between(rng, 0.02 if outrun else 0.005, 0.3)]
        samples.append(_lead(rng, body, heart, noises, rate, depth, lift))
    if leads > 1 and rng.random() < 0.2:  # an electrode that is loose, for good or for a while
        lost = slice(None) if rng.random() < 0.5 else slice(*np.sort(rng.integers(LENGTH_S * rate, size=2)))
        junk = electrode_motion(rng, noises, LENGTH_S * rate, rate) * sometimes(rng, 0.7, 0.01, 2)
        junk += rng.normal(0, between(rng, 0.002, 0.5), len(junk))
        samples[rng.integers(leads)][lost] = junk[lost]
    return Signal.of(np.column_stack(samples), rate)


def _lead(
    rng: Generator, body: Body, heart: Heart, noises: Sequence[Array], rate: int, depth: float, lift: float
) -> Array:
    ecg = _heartbeats(rng, body, heart, rate, depth)
    times = np.arange(len(ecg)) / rate

    wander = lift * rng.choice([-1, 1]) * lagged(body.chest, between(rng, 0.02, 1))
    loose = body.untidiness * between(rng, 0.005, 0.1) + body.fidgeting * between(rng, 0.02, 0.4)
    wander += sometimes(rng, 0.25, 0.02, 0.6) * drift(rng, rng.uniform(0.7, 1.3), 0.003)
    wander += loose * drift(rng, rng.uniform(0.8, 2), 0.05)
    tread = np.sin(body.step_phase) + rng.uniform(0, 0.7) * np.sin(body.step_phase / 2 + 1)
    wander += body.walking * between(rng, 0.01, 0.2) * tread
    wander_hz = between(rng, 0.02, 0.4 if depth > 0.02 and len(body.breaths) else 0.06)
    wander += sometimes(rng, 0.15, 0.02, 0.3) * np.sin(2 * np.pi * wander_hz * TIMES)
    effort = sometimes(rng, 0.7 * bool(body.untidiness), 0.05, 0.6)
    muscle = effort * (body.chest - rng.random() * lagged(body.chest, 0.5)).clip(-2, 2)
    muscle = np.exp(muscle + 0.1 * body.untidiness * drift(rng, 0.7)) * (
        1 + 2 * np.minimum(body.fidgeting, 3) * rng.random() + body.walking
    )
    muscle *= between(rng, 0.003, 0.05) if body.untidiness else sometimes(rng, 0.8, 0.001, 0.08)
    ecg += np.interp(times, TIMES, wander) + rng.normal(size=len(ecg)) * np.interp(times, TIMES, muscle)
    if body.untidiness and rng.random() < 0.4:
        ecg += between(rng, 0.01, 0.2) * recorded_noise(rng, noises, len(ecg), rate)
    tugs = body.fidgeting * sometimes(rng, 0.6, 0.02, 0.4) + body.walking * sometimes(rng, 0.3, 0.03, 0.5)
    if tugs.any():
        ecg += np.interp(times, TIMES, tugs) * electrode_motion(rng, noises, len(ecg), rate)
    if rng.random() < 0.25:
        mains_hz = rng.choice([50, 60]) + rng.choice([0, rng.normal(0, 0.03)])
        ecg += between(rng, 0.005, 0.2) * np.sin(2 * np.pi * mains_hz * times)
    if rng.random() < 0.4:
        ecg = through_ad8232(ecg, rate)
    if tugs.any() and rng.random() < 0.5:
        ecg = np.clip(ecg, -rng.uniform(0.8, 2), rng.uniform(1, 2))
    if count := sometimes(rng, 0.3, 0.002, 0.015):
        ecg = np.round(ecg / count) * count
    return ecg


def make_generator_ecg(rng: Generator, breath_bpm: float) -> Signal:
    """A signal generator's perfectly even beats, whose height follows the breathing unless that is 0."""
    rate, heart_bpm = int(rng.choice([100, 125, 128, 200, 250, 256, 360, 500])), rng.uniform(48, 125)
    heart_bpm = max(heart_bpm, rng.uniform(2.2, 3) * breath_bpm)
    if breath_bpm and rng.random() < 0.4:  # round numbers make beats, breaths and samples fall into step
        heart_bpm = breath_bpm * np.ceil(heart_bpm / breath_bpm)
    elif rng.random() < 0.6:
        heart_bpm = np.ceil(heart_bpm)
    times, width = np.arange(LENGTH_S * rate) / rate, between(rng, 0.006, 0.02)
    since, pointed = times % (60 / heart_bpm) - 9 / heart_bpm, rng.random() < 0.5
    waves = [(1.0, 0.0, width), (-sometimes(rng, 0.7, 0.1, 0.5), 2.5 * width, width)]
    waves += [(-sometimes(rng, 0.5, 0.05, 0.2), -2.5 * width, width)]
    waves += [(sometimes(rng, 0.7, 0.1, 0.4), 0.25 * (60 / heart_bpm) ** 0.5, 0.04)]
    ecg = np.zeros(len(times))
    for height, centre, spread in waves:
        ecg += height * _wave((since - centre) / spread, pointed)
    ecg *= 1 + between(rng, 0.03, 0.25) * np.sin(2 * np.pi * breath_bpm / 60 * times)
    return Signal.of(ecg + rng.normal(0, sometimes(rng, 0.55, 0.001, 0.04), len(ecg)), rate)


def make_accel(rng: Generator, body: Body, worn: bool) -> Signal:
    """An accelerometer in any orientation. Breathing does not reach one that is not `worn` on the chest."""

    def direction(across: Array | None = None) -> Array:
        vector = rng.normal(size=3) if across is None else np.cross(across, rng.normal(size=3))
        return np.asarray(vector / np.linalg.norm(vector))

    down, phase, fidgeting = direction(), body.step_phase, body.fidgeting[:, None]
    tilt = np.outer(body.chest, direction(down))
    tilt += rng.uniform(0, 0.4) * np.outer(lagged(body.chest, 0.7), direction())
    accel = down + worn * between(rng, 0.0012, 0.05) * tilt
    accel += rng.normal(size=accel.shape) * between(rng, 0.0001, 0.006)
    mixing = rng.normal(size=(3, 3)) * 10 ** rng.uniform(-1, 0, (3, 1))
    sway = drift(rng, rng.uniform(0.7, 1.6), columns=3) @ mixing
    accel += sway * between(rng, 0.0002, 0.015) * (body.untidiness + 0.05)
    shifts = fidgeting * drift(rng, rng.uniform(0.5, 1.3), 0.1, 3) * between(rng, 0.01, 0.1)
    shifts += np.cumsum(fidgeting * drift(rng, 1, 0.1, 3), axis=0) / BODY_HZ * between(rng, 0.002, 0.03)
    if rng.random() < 0.25:  # changes of posture
        turns = rng.normal(size=accel.shape) * (
            rng.random((len(TIMES), 1)) < between(rng, 1, 20) / len(TIMES)
        )
        leaning = np.cumsum(turns, axis=0) * between(rng, 0.02, 0.4)
        shifts += np.column_stack([lagged(axis, 0.5) for axis in leaning.T])
    accel += shifts @ rng.normal(0, 0.6, (3, 3))
    pulse = np.sin(2 * np.pi * np.cumsum(between(rng, 0.8, 2) * (1 + 0.04 * drift(rng, 1))) / BODY_HZ)
    accel += np.outer(pulse, direction()) * sometimes(rng, 0.7 * worn, 0.0001, 0.002)
    gait = between(rng, 0.08, 0.4) * np.outer(np.sin(phase), down + 0.4 * direction())
    gait += between(rng, 0.01, 0.15) * np.outer(np.sin(phase / 2 + 1), direction(down))
    gait += between(rng, 0.0005, 0.02) * drift(rng, rng.random(), 0.1, 3)
    accel += body.walking[:, None] * gait
    if count := sometimes(rng, 0.2, 0.001, 0.015):
        accel = np.round(accel / count) * count
    if rng.random() < 0.08:  # the one or two axes that show the breathing best
        accel = accel[:, np.argsort(-tilt.std(axis=0))[: rng.integers(1, 3)]]
    return Signal.of(accel, BODY_HZ, "g")


def make_idle_accel(rng: Generator) -> Signal:
    """An accelerometer that lies still or is shaken: noise of any size and colour, with no rhythm in it."""
    down = rng.normal(size=3)
    accel = down / np.linalg.norm(down) + rng.normal(size=(len(TIMES), 3)) * between(rng, 0.0005, 0.03)
    if rng.random() < 0.6:
        noise = drift(rng, rng.choice([0, 0.5, 1, rng.uniform(0, 1.5)]), between(rng, 0.002, 0.05), 3)
        accel += between(rng, 0.0005, 0.4) * noise * (1 if rng.random() < 0.6 else rng.random(3))
    if count := sometimes(rng, 0.3, 0.001, 0.015):
        accel = np.round(accel / count) * count
    return Signal.of(accel, BODY_HZ, "g")


def leaning(rng: Generator) -> Array:
    """Acceleration in g from postures that are each held for a few seconds, in spells."""
    often = np.exp(rng.random() * drift(rng, 2, 0.01)) / (BODY_HZ * between(rng, 2, 15))
    held = np.cumsum(rng.random(len(TIMES)) < often)
    postures = rng.laplace(size=(held[-1] + 1, 3)) * (rng.random((held[-1] + 1, 1)) < rng.uniform(0.4, 1))
    ease_s = between(rng, 0.15, 0.8)
    moves = np.column_stack([lagged(lagged(axis, ease_s), ease_s) for axis in postures[held].T])
    return np.asarray(moves @ (rng.normal(size=(3, 3)) * [[1], [0.5], [0.1]]) * between(rng, 0.005, 0.08))
