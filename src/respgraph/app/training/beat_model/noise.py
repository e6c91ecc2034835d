"""Spoiling the beat model's training examples in the ways that users' ECG is spoiled."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from respgraph.app.training.beat_model.examples import LENGTH_S, RATE, Example, log_uniform
from respgraph.nodes.learned.beats.waves import Floats


def _coloured(rng: Generator, length: int) -> Floats:
    hz = np.fft.rfftfreq(length, 1 / RATE) + 0.05
    gain = hz ** -rng.choice([0, 0, 0.5, 1, rng.uniform(0, 1.5)])
    if rng.random() < 0.5:
        low = log_uniform(rng, 0.3, 20)
        gain /= np.sqrt((1 + (low / hz) ** 4) * (1 + (hz / low / log_uniform(rng, 1.2, 20)) ** 6))
    return np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * gain, length)


def _jolts(rng: Generator, length: int) -> Floats:
    """Steps that die away and single spikes, as from a loose electrode or a corrupted sample."""
    kicks = rng.normal(size=length) * (rng.random(length) < log_uniform(rng, 0.1, 3) / RATE)
    decay = np.exp(-np.arange(length) / RATE / rng.choice([0.002, log_uniform(rng, 0.05, 2)]))
    return np.fft.irfft(np.fft.rfft(kicks) * np.fft.rfft(decay), length) + 1e-3 * rng.normal(size=length)


def _noise(rng: Generator, recorded: Sequence[Floats], length: int) -> Floats:
    """Noise whose sample-to-sample changes at the scale of a QRS complex have unit size."""
    kind = rng.random()
    if kind < 0.65:
        source = recorded[int(rng.integers(len(recorded)))]
        speed = log_uniform(rng, 0.7, 1.5)
        places = rng.uniform(0, len(source) - length * speed - 1) + np.arange(length) * speed
        noise = source[places.astype(int)] * rng.choice([-1, 1])
    else:
        noise = _coloured(rng, length) if kind < 0.92 else _jolts(rng, length)
    coarse = noise[: length // 6 * 6].reshape(-1, 6).mean(axis=1)
    return np.asarray((noise - noise.mean()) / np.std(coarse[2:] - coarse[:-2]) / (1 if kind < 0.92 else 2))


def _stretch(rng: Generator, length: int) -> slice:
    start = int(rng.integers(-length // 8, length))
    return slice(max(start, 0), max(0, start + int(log_uniform(rng, 2, 20) * RATE)))


def _digitise(rng: Generator, heart: Example) -> Example:
    """Pass through a front end and a converter: filters, hum, clipping, steps and another sampling rate."""
    ecg, speed = heart.ecg, log_uniform(rng, 0.8, 1.3) if rng.random() < 0.6 else 1.0
    if len(heart.beats) > 1 and np.median(np.diff(heart.beats)) < 0.33:
        speed = min(speed, 1.0)
    if rng.random() < 0.4:
        s = 2j * np.pi * np.fft.rfftfreq(len(ecg), 1 / RATE)
        response = (13.94 * s**2 + 6.6 * s) / (13.94 * s**2 + 52.8 * s + 100) / (1.5e-5 * s**2 + 5e-3 * s + 1)
        if rng.random() < 0.2:  # narrow, as in the AD8232's circuits for exercise
            response *= s / (s + 2 * np.pi * log_uniform(rng, 1, 7)) / (1 + s / (2 * np.pi * 25))
        ecg = np.fft.irfft(np.fft.rfft(ecg) * response, len(ecg))
    rate = float(rng.choice([45, 48, 50, 54, 64, 100, 125, 128, 200, 250, 250, 250, 256, 360, 360, 360, 360]))
    times = np.arange(int(len(ecg) / RATE / speed * rate)) / rate
    ecg = np.interp(times * speed * RATE, np.arange(len(ecg)), ecg)
    if rng.random() < 0.15:
        phase = 2 * np.pi * rng.choice([50, 60]) * rng.uniform(0.99, 1.01) * times
        hum = np.sin(phase) + rng.uniform(0, 0.05) * np.sin(3 * phase)
        ecg += hum * log_uniform(rng, 0.02, 3 if rate >= 100 else 0.15)
    if rng.random() < 0.12:
        middle = np.median(ecg)
        low, high = (np.percentile(ecg, [0.2, 99.8]) - middle) * rng.uniform(0.4, 1.2, 2)
        ecg = np.clip(ecg, middle + min(low, -0.3), middle + max(high, 0.3))
    if rng.random() < 0.2:
        step = log_uniform(rng, 0.003, 0.04)
        ecg = np.round(ecg / step) * step
    return Example(ecg, rate, heart.beats / speed)


def spoil(rng: Generator, heart: Example, recorded: Sequence[Floats], loudest: float = 0.6) -> Example:
    """Add noise up to `loudest` (relative to the QRS), changes of gain and dead stretches, and digitise."""
    ecg, beats, length = heart.ecg.copy(), heart.beats, len(heart.ecg)
    if rng.random() < 0.7:
        ecg += _noise(rng, recorded, length) * log_uniform(rng, 0.002, 0.05)
    if rng.random() < 0.5:
        where = _stretch(rng, length) if rng.random() < 0.4 else slice(None)
        ecg[where] += _noise(rng, recorded, length)[where] * log_uniform(rng, loudest / 12, loudest)
    if rng.random() < 0.1:
        ecg[rng.integers(length) :] *= log_uniform(rng, 0.08, 12)
    if rng.random() < 0.15:
        dead = _stretch(rng, length)
        remains = _noise(rng, recorded, length)[dead] * rng.choice([0, log_uniform(rng, 0.002, 0.5)])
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
        tone = np.sin(2 * np.pi * times * rng.choice([log_uniform(rng, 0.3, 4), log_uniform(rng, 4, 70)]))
        if kind < 0.15:
            # A logger that loses samples breaks the phase of the hum, often at a steady pace.
            breaks = np.floor(times / log_uniform(rng, 0.2, 3)).astype(int)
            lost_s = np.cumsum(rng.uniform(0, 0.02, breaks[-1] + 1))[breaks] * (rng.random() < 0.3)
            tone = np.sin(2 * np.pi * (times + lost_s) * rng.choice([50, 60]) * rng.uniform(0.99, 1.01))
            tone *= 1 + rng.uniform(0, 1.5) * np.sin(2 * np.pi * times * log_uniform(rng, 0.1, 2))
        ecg = ecg * log_uniform(rng, 0.002, 1) + tone + rng.uniform(-0.7, 0.7)
    elif kind < 0.42:  # a quiet line with corrupted samples, often all alike
        sizes = 1 + rng.choice([0, 0.2, 2]) * rng.normal(size=length)
        glitches = sizes * (rng.random(length) < log_uniform(rng, 0.3, 4) / RATE)
        ecg = ecg * log_uniform(rng, 0.001, 0.3) + np.convolve(glitches, np.ones(rng.integers(1, 4)), "same")
    if rng.random() < (0.6 if kind < 0.3 else 0.15):
        ecg = np.clip(ecg / np.std(ecg) * log_uniform(rng, 1, 50), -1, 1)
    return _digitise(rng, Example(ecg, RATE, np.empty(0)))
