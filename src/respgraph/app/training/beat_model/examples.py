"""Training examples for the beat model: real and synthetic ECG with known beats."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from respgraph.app.evaluation.marks import BEAT_SYMBOLS
from respgraph.nodes.learned.beats.waves import Floats

RATE = 360.0
LENGTH_S = 40.0


@dataclass(frozen=True)
class Example:
    ecg: Floats
    rate: float
    beats: Floats
    """Seconds."""


@dataclass(frozen=True)
class Record:
    name: str
    leads: Floats
    """Millivolts, [samples, leads], at RATE."""
    beats: Floats
    ectopic: Floats
    flutter: Floats
    """Times of ventricular flutter waves, which are neither beats nor their absence."""


def read_record(header: Path) -> Record:
    import wfdb

    stem = str(header.with_suffix(""))
    times, symbols = np.empty(0), np.empty(0, str)
    if header.with_suffix(".atr").exists():
        notes = wfdb.rdann(stem, "atr")
        times, symbols = notes.sample / RATE, np.array(notes.symbol)
    beats = times[np.isin(symbols, list(BEAT_SYMBOLS))]
    ectopic = times[np.isin(symbols, list("VaFE"))]
    return Record(header.stem, wfdb.rdrecord(stem).p_signal, beats, ectopic, times[symbols == "!"])


def untested_noise(record: Record) -> list[Floats]:
    """The stretches of a noise record that the noise stress test does not use.

    That test adds the noise of minutes 5-7, 9-11 and so on to the same minutes of an ECG.
    """
    minutes = [(0.0, 2.5), (2.5, 5.0), *((start + 0.05, start + 2.0) for start in range(7, 28, 4))]
    spans = [slice(int(start * 60 * RATE), int((end - 0.05) * 60 * RATE)) for start, end in minutes]
    return [lead[span] for lead in record.leads.T.copy() for span in spans]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _add_bumps(ecg: Floats, times: Floats, heights: Floats, rise_s: float, fall_s: float) -> None:
    centres = np.round(times * RATE).astype(int)
    index = centres[:, None] + np.arange(-int(4 * rise_s * RATE), int(4 * fall_s * RATE) + 1)
    offset = index / RATE - times[:, None]
    bumps = heights[:, None] * np.exp(-0.5 * (offset / np.where(offset < 0, rise_s, fall_s)) ** 2)
    inside = (index >= 0) & (index < len(ecg))
    np.add.at(ecg, index[inside], bumps[inside])


def _add_t_waves(rng: Generator, ecg: Floats, beats: Floats, interval_s: float, height: float) -> None:
    squeeze = float(np.sqrt(min(interval_s, 1.4)))
    fall_s = rng.uniform(0.03, 0.065) * squeeze
    delay_s = rng.uniform(0.22, 0.36) * squeeze
    _add_bumps(ecg, beats + delay_s, np.full(len(beats), height), fall_s * rng.uniform(1, 1.6), fall_s)


def _shrink_complexes(rng: Generator, ecg: Floats, beats: Floats) -> Floats:
    """Leave P and T as they are but make the QRS small and ragged, as in a lead across the heart's axis."""
    inside = np.zeros(len(ecg))
    _add_bumps(inside, beats, np.full(len(beats), 4.0), 0.03, 0.04)
    outside = np.flatnonzero((inside < 0.7) | (np.arange(len(ecg)) == 0))
    rest = np.interp(np.arange(len(ecg)), outside, ecg[outside])
    echo = np.roll(ecg - rest, rng.integers(3, 12)) * rng.uniform(-1, 0.7)
    return np.asarray(rest + (ecg - rest + echo) * log_uniform(rng, 0.12, 0.6))


def _unsettle(rng: Generator, ecg: Floats, beats: Floats) -> tuple[Floats, Floats]:
    """Stretch or squeeze the time between complexes, at random or by turns, and leave their shape alone."""
    knots = np.concatenate([[-1], np.column_stack([beats - 0.1, beats + 0.12]).ravel(), [LENGTH_S + 1]])
    spans = np.maximum(np.diff(knots), 0)
    turns = np.resize([-1.0, 1.0], len(beats) + 1) if rng.random() < 0.4 else rng.normal(size=len(beats) + 1)
    spans[::2] *= np.exp(np.clip(turns, -1.5, 2) * rng.uniform(0.2, 0.5))
    moved = np.cumsum(np.append(-1, spans))
    times = np.arange(len(ecg)) / RATE
    beats = np.interp(beats, knots, moved)
    return np.interp(np.interp(times, moved, knots), times, ecg), beats[(beats > 0) & (beats < LENGTH_S)]


def real_heart(rng: Generator, record: Record) -> Example:
    """A stretch of a record, seen along a random direction in the plane of its two leads."""
    while True:
        start = rng.uniform(0, latest := len(record.leads) / RATE - LENGTH_S)
        if len(record.ectopic) > 10 and rng.random() < 0.5:
            start = np.clip(rng.choice(record.ectopic) - LENGTH_S * rng.random(), 0, latest)
        beats = record.beats[(record.beats > start) & (record.beats < start + LENGTH_S)] - start
        if len(beats) > 5 and not np.any(np.abs(record.flutter - start - LENGTH_S / 2) < LENGTH_S / 2 + 1):
            break
    leads = record.leads[int(start * RATE) :][: int(LENGTH_S * RATE)]
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.45, 0.15, 0.4])
    ecg = leads @ np.array([np.cos(angle), np.sin(angle)])
    if rng.random() < 0.15:
        ecg, beats = _unsettle(rng, ecg, beats)
    complexes = np.clip((beats[:, None] * RATE).astype(int) + np.arange(-25, 26), 0, len(ecg) - 1)
    if rng.random() < 0.2:
        ecg = _shrink_complexes(rng, ecg, beats)
    ecg = (ecg - np.median(ecg)) / np.median(np.ptp(ecg[complexes], axis=1))
    if rng.random() < 0.15:
        _add_t_waves(rng, ecg, beats, float(np.median(np.diff(beats))), rng.uniform(-1, 1))
    if rng.random() < 0.15:
        p_width, p_heights = rng.uniform(0.02, 0.035), np.full(len(beats), log_uniform(rng, 0.2, 1.6))
        _add_bumps(ecg, beats - rng.uniform(0.14, 0.26), p_heights, p_width * rng.uniform(1, 1.4), p_width)
    return Example(ecg, RATE, beats)


def synthetic_heart(rng: Generator) -> Example:
    """Gaussian waves at 25 to 240 beats/min, with rhythms and shapes that the records lack."""
    interval = 60 / rng.choice([log_uniform(rng, 22, 250), rng.uniform(170, 250)], p=[0.88, 0.12])
    intervals = interval * np.exp(rng.normal(0, rng.choice([0.003, 0.03, 0.06, 0.2, 0.3]), 200))
    if rng.random() < 0.15:
        intervals[rng.integers(5, 40) :] *= rng.uniform(0.5, 2)
    odd = rng.random(200) < rng.choice([0, 0, 0.1, 0.3])
    if rng.random() < 0.15:
        odd = np.arange(200) % rng.integers(2, 4) == 0
    intervals *= np.where(odd, rng.uniform(0.55, 0.9), np.where(np.roll(odd, 1), 1.3, 1))
    odd &= rng.random() < 0.65  # early beats from the atria look like all the others
    times = np.cumsum(np.maximum(intervals, 0.24)) - interval * rng.random()
    # Blocked beats leave a P wave alone, and pauses leave nothing.
    conducted = rng.random(200) > rng.choice([0, 0, 0, 0, 0.1, 0.4])
    paused = np.abs(times - rng.uniform(0, LENGTH_S)) < rng.choice([0, 0, 1, 3])
    happens = (times < LENGTH_S) & ~paused
    ecg = np.zeros(int(LENGTH_S * RATE))
    squeeze = np.sqrt(min(interval, 1))
    p_times = times[happens & ~odd] - rng.uniform(0.12, 0.24) * squeeze
    p_width = rng.uniform(0.018, 0.032) * squeeze
    p_height = rng.uniform(0.25, 1.3) if conducted.all() and rng.random() < 0.12 else rng.uniform(-0.05, 0.25)
    _add_bumps(ecg, p_times, np.full(len(p_times), p_height), p_width, p_width)
    for kind, width, size in ((~odd, log_uniform(rng, 0.006, 0.02), 1), (odd, rng.uniform(0.015, 0.04), 0)):
        beats = times[happens & conducted & kind]
        heights = np.array([-0.3 * rng.random() ** 2, rng.uniform(0.1, 1), -(rng.random() ** 2)])
        if rng.random() < 0.2:  # notched or splintered
            heights, width = rng.uniform(-1, 1, 4), max(0.7 * width, 0.005)
        gain = (size or log_uniform(rng, 0.6, 4) * rng.choice([-1, 1])) / np.ptp([0, *heights])
        swell = 1 + rng.uniform(0, 0.25) * np.sin(beats * rng.uniform(0.5, 4))
        for place, height in enumerate(heights, -1):
            spread = width * rng.uniform(0.8, 1.3)
            delay = place * width * rng.uniform(1.8, 3)
            _add_bumps(ecg, beats + delay, gain * height * swell, spread, spread)
        if len(beats) > 1:
            tall = size and rng.random() < 0.4
            t_height = rng.uniform(0.5, 2) if tall else rng.uniform(-0.4, 0.4)
            _add_t_waves(rng, ecg, beats, interval, gain * t_height * np.ptp([0, *heights]))
    return Example(ecg, RATE, times[happens & conducted & (times > 0)])
