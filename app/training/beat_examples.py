"""Training examples for the beat model: real and synthetic ECG, spoiled in the ways that users' ECG is."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from respgraph.nodes.detectors.qrs_waves import Floats

RATE = 360.0
LENGTH_S = 40.0
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")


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


def _between(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _add_bumps(ecg: Floats, times: Floats, heights: Floats, rise_s: float, fall_s: float) -> None:
    centres = np.round(times * RATE).astype(int)
    index = centres[:, None] + np.arange(-int(4 * rise_s * RATE), int(4 * fall_s * RATE) + 1)
    offset = index / RATE - times[:, None]
    bumps = heights[:, None] * np.exp(-0.5 * (offset / np.where(offset < 0, rise_s, fall_s)) ** 2)
    inside = (index >= 0) & (index < len(ecg))
    np.add.at(ecg, index[inside], bumps[inside])


def _add_t_waves(rng: Generator, ecg: Floats, beats: Floats, height: float) -> None:
    squeeze = float(np.sqrt(min(np.median(np.diff(beats)), 1.4)))
    fall_s = rng.uniform(0.03, 0.065) * squeeze
    delay_s = rng.uniform(0.22, 0.36) * squeeze
    _add_bumps(ecg, beats + delay_s, np.full(len(beats), height), fall_s * rng.uniform(1, 1.6), fall_s)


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
    complexes = np.clip((beats[:, None] * RATE).astype(int) + np.arange(-25, 26), 0, len(ecg) - 1)
    ecg = (ecg - np.median(ecg)) / np.median(np.ptp(ecg[complexes], axis=1))
    if rng.random() < 0.15:
        _add_t_waves(rng, ecg, beats, rng.uniform(-1, 1))
    if rng.random() < 0.1:
        p_width, p_heights = rng.uniform(0.018, 0.03), np.full(len(beats), rng.uniform(0.15, 0.6))
        _add_bumps(ecg, beats - rng.uniform(0.15, 0.24), p_heights, p_width, p_width)
    return Example(ecg, RATE, beats)


def synthetic_heart(rng: Generator) -> Example:
    """Gaussian waves at 25 to 240 beats/min, with rhythms and shapes that the records lack."""
    interval = 60 / _between(rng, 25, 240)
    intervals = interval * np.exp(rng.normal(0, rng.choice([0.003, 0.03, 0.06, 0.2]), 200))
    if rng.random() < 0.15:
        intervals[rng.integers(5, 40) :] *= rng.uniform(0.5, 2)
    odd = rng.random(200) < rng.choice([0, 0, 0, 0.1, 0.3])
    if rng.random() < 0.08:
        odd = np.arange(200) % rng.integers(2, 4) == 0
    intervals *= np.where(odd, rng.uniform(0.55, 0.9), np.where(np.roll(odd, 1), 1.3, 1))
    times = np.cumsum(np.maximum(intervals, 0.24)) - interval * rng.random()
    # Blocked beats leave a P wave alone, and pauses leave nothing.
    conducted = rng.random(200) > rng.choice([0, 0, 0, 0, 0.1, 0.4])
    paused = np.abs(times - rng.uniform(0, LENGTH_S)) < rng.choice([0, 0, 1, 3])
    happens = (times < LENGTH_S) & ~paused
    ecg = np.zeros(int(LENGTH_S * RATE))
    squeeze = np.sqrt(min(interval, 1))
    p_times = times[happens & ~odd] - rng.uniform(0.12, 0.24) * squeeze
    p_width = rng.uniform(0.016, 0.03) * squeeze
    _add_bumps(ecg, p_times, np.full(len(p_times), rng.uniform(-0.05, 0.25)), p_width, p_width)
    for kind, width, size in ((~odd, _between(rng, 0.006, 0.02), 1), (odd, _between(rng, 0.015, 0.035), 0)):
        beats = times[happens & conducted & kind]
        heights = np.array([-0.3 * rng.random() ** 2, rng.uniform(0.1, 1), -(rng.random() ** 2)])
        gain = (size or _between(rng, 0.6, 4) * rng.choice([-1, 1])) / np.ptp(heights)
        swell = 1 + rng.uniform(0, 0.25) * np.sin(beats * rng.uniform(0.5, 4))
        for place, height in zip((-1, 0, 1), heights, strict=True):
            spread = width * rng.uniform(0.8, 1.3)
            delay = place * width * rng.uniform(1.8, 3)
            _add_bumps(ecg, beats + delay, gain * height * swell, spread, spread)
        if len(beats) > 1:
            tall = size and rng.random() < 0.4
            t_height = rng.uniform(0.5, 1.6) if tall else rng.uniform(-0.4, 0.4)
            _add_t_waves(rng, ecg, beats if len(beats) else times, gain * t_height * np.ptp(heights))
    return Example(ecg, RATE, times[happens & conducted & (times > 0)])


def _coloured(rng: Generator, length: int) -> Floats:
    hz = np.fft.rfftfreq(length, 1 / RATE) + 0.05
    gain = hz ** -rng.choice([0, 0, 0.5, 1, rng.uniform(0, 1.5)])
    if rng.random() < 0.5:
        low = _between(rng, 0.3, 20)
        gain /= np.sqrt((1 + (low / hz) ** 4) * (1 + (hz / low / _between(rng, 1.2, 20)) ** 6))
    return np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * gain, length)


def _jolts(rng: Generator, length: int) -> Floats:
    """Steps that die away and single spikes, as from a loose electrode or a corrupted sample."""
    kicks = rng.normal(size=length) * (rng.random(length) < _between(rng, 0.1, 3) / RATE)
    decay = np.exp(-np.arange(length) / RATE / rng.choice([0.002, _between(rng, 0.05, 2)]))
    return np.fft.irfft(np.fft.rfft(kicks) * np.fft.rfft(decay), length) + 1e-3 * rng.normal(size=length)


def _noise(rng: Generator, recorded: Sequence[Floats], length: int) -> Floats:
    """Noise whose sample-to-sample changes at the scale of a QRS complex have unit size."""
    kind = rng.random()
    if kind < 0.65:
        source = recorded[rng.integers(len(recorded))]
        speed = _between(rng, 0.7, 1.5)
        places = rng.uniform(0, len(source) - length * speed - 1) + np.arange(length) * speed
        noise = source[places.astype(int)] * rng.choice([-1, 1])
    else:
        noise = _coloured(rng, length) if kind < 0.92 else _jolts(rng, length)
    coarse = noise[: length // 6 * 6].reshape(-1, 6).mean(axis=1)
    return np.asarray((noise - noise.mean()) / np.std(coarse[2:] - coarse[:-2]) / (1 if kind < 0.92 else 2))


def _stretch(rng: Generator, length: int) -> slice:
    start = int(rng.integers(-length // 8, length))
    return slice(max(start, 0), max(0, start + int(_between(rng, 2, 20) * RATE)))


def _digitise(rng: Generator, heart: Example) -> Example:
    """Pass through a front end and a converter: filters, hum, clipping, steps and another sampling rate."""
    ecg, speed = heart.ecg, _between(rng, 0.8, 1.3) if rng.random() < 0.6 else 1.0
    if len(heart.beats) > 1 and np.median(np.diff(heart.beats)) < 0.33:
        speed = min(speed, 1.0)
    if rng.random() < 0.4:
        s = 2j * np.pi * np.fft.rfftfreq(len(ecg), 1 / RATE)
        response = (13.94 * s**2 + 6.6 * s) / (13.94 * s**2 + 52.8 * s + 100) / (1.5e-5 * s**2 + 5e-3 * s + 1)
        if rng.random() < 0.2:  # narrow, as in the AD8232's circuits for exercise
            response *= s / (s + 2 * np.pi * _between(rng, 1, 7)) / (1 + s / (2 * np.pi * 25))
        ecg = np.fft.irfft(np.fft.rfft(ecg) * response, len(ecg))
    rate = float(rng.choice([45, 48, 50, 54, 64, 100, 125, 128, 200, 250, 250, 250, 256, 360, 360, 360, 360]))
    times = np.arange(int(len(ecg) / RATE / speed * rate)) / rate
    ecg = np.interp(times * speed * RATE, np.arange(len(ecg)), ecg)
    if rng.random() < 0.15:
        phase = 2 * np.pi * rng.choice([50, 60]) * rng.uniform(0.99, 1.01) * times
        hum = np.sin(phase) + rng.uniform(0, 0.05) * np.sin(3 * phase)
        ecg += hum * _between(rng, 0.02, 3 if rate >= 100 else 0.15)
    if rng.random() < 0.12:
        middle = np.median(ecg)
        low, high = (np.percentile(ecg, [0.2, 99.8]) - middle) * rng.uniform(0.4, 1.2, 2)
        ecg = np.clip(ecg, middle + min(low, -0.3), middle + max(high, 0.3))
    if rng.random() < 0.2:
        step = _between(rng, 0.003, 0.04)
        ecg = np.round(ecg / step) * step
    return Example(ecg, rate, heart.beats / speed)


def spoil(rng: Generator, heart: Example, recorded: Sequence[Floats], loudest: float = 0.6) -> Example:
    """Add noise up to `loudest` (relative to the QRS), changes of gain and dead stretches, and digitise."""
    ecg, beats, length = heart.ecg.copy(), heart.beats, len(heart.ecg)
    if rng.random() < 0.7:
        ecg += _noise(rng, recorded, length) * _between(rng, 0.002, 0.05)
    if rng.random() < 0.5:
        where = _stretch(rng, length) if rng.random() < 0.4 else slice(None)
        ecg[where] += _noise(rng, recorded, length)[where] * _between(rng, loudest / 12, loudest)
    if rng.random() < 0.1:
        ecg[rng.integers(length) :] *= _between(rng, 0.08, 12)
    if rng.random() < 0.15:
        dead = _stretch(rng, length)
        remains = _noise(rng, recorded, length)[dead] * rng.choice([0, _between(rng, 0.002, 0.5)])
        ecg[dead] = rng.choice([0, 0, -2, 2]) + remains
        beats = beats[(beats * RATE < dead.start) | (beats * RATE >= dead.stop)]
    return _digitise(rng, Example(ecg, RATE, beats))


def no_heart(rng: Generator, recorded: Sequence[Floats]) -> Example:
    """Noise, hum or a swinging, clipped amplifier, with no heartbeat in it."""
    length = int(LENGTH_S * RATE)
    times = np.arange(length) / RATE
    ecg = 0.2 * _noise(rng, recorded, length)
    kind = rng.random()
    if kind < 0.3:
        tone = np.sin(2 * np.pi * times * rng.choice([_between(rng, 0.3, 4), _between(rng, 4, 70)]))
        if kind < 0.15:
            # A logger that loses samples breaks the phase of the hum, often at a steady pace.
            breaks = np.floor(times / _between(rng, 0.2, 3)).astype(int)
            lost_s = np.cumsum(rng.uniform(0, 0.02, breaks[-1] + 1))[breaks] * (rng.random() < 0.3)
            tone = np.sin(2 * np.pi * (times + lost_s) * rng.choice([50, 60]) * rng.uniform(0.99, 1.01))
            tone *= 1 + rng.uniform(0, 1.5) * np.sin(2 * np.pi * times * _between(rng, 0.1, 2))
        ecg = ecg * _between(rng, 0.002, 1) + tone + rng.uniform(-0.7, 0.7)
    if rng.random() < (0.6 if kind < 0.3 else 0.15):
        ecg = np.clip(ecg / np.std(ecg) * _between(rng, 1, 50), -1, 1)
    return _digitise(rng, Example(ecg, RATE, np.empty(0)))
