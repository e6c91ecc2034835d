"""Recordings of real people, and the other ECGs that are made of each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph import Signal
from respgraph.app.training.breathing_model.bodies import LENGTH_S, between, make_body, without_breathing
from respgraph.app.training.breathing_model.cases import NO_BREATHS, Case, traces_of
from respgraph.app.training.breathing_model.crowd import scaled
from respgraph.app.training.breathing_model.real_beats import (
    FEWEST_BEATS,
    cut_into_beats,
    revived,
    roughened,
    shuffled,
)
from respgraph.app.training.breathing_model.sensors import recorded_noise, through_device
from respgraph.dsp.filters import moving_mean
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import AMPLITUDE, PER_LEAD, RATE_HZ

_SHUFFLES, _STILL_REVIVALS, _REVIVALS = 9, 15, 60  # of each record


class Recording(NamedTuple):
    name: str
    fold: int
    weak: bool
    """Whether its reference is too poor to fit rates to. It then teaches only when to refuse."""
    signals: dict[str, Signal]
    breaths: Array
    times: Array
    """Those at which the reference holds."""


class Versions(NamedTuple):
    """One recording, and what is made of it."""

    name: str
    fold: int
    weak: bool
    breaths: Array
    times: Array
    traces: list[Array]
    """As recorded and through the device; both again with noise; and with a walker's interference."""
    breathless: list[Case]
    """Its heartbeats in other orders."""
    revived: list[Case]
    """Its heartbeats with made-up breathing and pauses."""

    @property
    def weight(self) -> float:
        """Scales the number of examples made of it: 1 for five minutes, and 2 for four times as long."""
        return float((len(self.traces[0]) / (LENGTH_S * RATE_HZ)) ** 0.5)


def versions_of(
    rng: Generator, recording: Recording, walkers: Sequence[Recording], noises: Sequence[Array], effort: float
) -> Versions:
    """`walkers` lend their ECG's interference and their accelerometer."""
    name, fold, weak, signals, breaths, times = recording
    found = Versions(name, fold, weak, breaths, times, [traces_of(signals)], [], [])
    amplitudes = found.traces[0][:, AMPLITUDE:-3:PER_LEAD]
    if weak or not np.isfinite(amplitudes).any(axis=0).all():
        return found
    ecg, sizes = signals["ecg"], np.exp(np.nanmedian(amplitudes, axis=0))
    found.traces.extend(traces_of(signals | {"ecg": _version(rng, ecg, sizes, noises, n)}) for n in (1, 2, 3))
    if walkers:
        found.traces.append(
            traces_of(_walking(rng, signals, sizes, walkers[int(rng.integers(len(walkers)))]))
        )
    beats = [cut_into_beats(ecg, lead) for lead in range(len(sizes))]
    usable = [lead for lead, own in enumerate(beats) if len(own) >= FEWEST_BEATS]
    for number in range(scaled(_SHUFFLES, effort) if usable else 0):
        lead = rng.choice(usable)
        mixed = _version(rng, shuffled(rng, beats[lead], ecg.rate), sizes[[lead]], noises, number % 4)
        found.breathless.append(Case(traces_of({"ecg": mixed}), NO_BREATHS))
    beats = [beats[lead] for lead in usable]
    found.breathless.extend(_revivals(rng, beats, ecg.rate, scaled(_STILL_REVIVALS, effort), False))
    found.revived.extend(_revivals(rng, beats, ecg.rate, scaled(_REVIVALS, effort), True))
    return found


def _revivals(
    rng: Generator, leads: Sequence[list[Array]], rate: float, count: int, breathing: bool
) -> Iterator[Case]:
    """Made-up people with the heartbeats of one of these leads."""
    for _ in range(count if leads else 0):
        body = make_body(rng, between(rng, 6, 30), pausing=0.85)
        body = body if breathing else without_breathing(body)
        own, other = (leads[index] for index in rng.integers(len(leads), size=2))
        alive = revived(rng, roughened(rng, own, other) if rng.random() < 0.5 else own, rate, body)
        yield Case(traces_of({"ecg": alive}), body.breaths, body.pauses)


def _version(rng: Generator, ecg: Signal, sizes: Array, noises: Sequence[Array], number: int) -> Signal:
    """Odd numbers go through the device, and those from 2 on get noise. `sizes` are those of each QRS."""
    leads = []
    for samples, size in zip(np.nan_to_num(ecg.data.T), sizes, strict=True):
        if number >= 2:
            samples += size * between(rng, 0.01, 0.1) * recorded_noise(rng, noises, len(ecg), ecg.rate)
        leads.append(
            through_device(rng, samples, ecg.rate, size) if number % 2 else Signal.of(samples, ecg.rate)
        )
    return Signal.of(np.hstack([lead.data for lead in leads]), leads[0].rate)


def _walking(
    rng: Generator, signals: dict[str, Signal], sizes: Array, walker: Recording
) -> dict[str, Signal]:
    ecg, start_s = signals["ecg"], rng.uniform(0, walker.signals["ecg"].progress.now)

    def lent(signal: Signal, times: Array) -> Array:
        return np.asarray(
            np.nan_to_num(signal.data[((start_s + times) * signal.rate).astype(int) % len(signal)])
        )

    swings, reach = lent(walker.signals["ecg"], ecg.times)[:, :1], round(0.06 * ecg.rate)
    swings = moving_mean(moving_mean(swings, reach, reach), reach, reach)  # without the walker's own beats
    swings = (swings - swings.mean()) / (swings.std() + 1e-9)
    mixed = signals | {
        "ecg": ecg.with_data(ecg.data + swings * sizes * [between(rng, 0.03, 0.4) for _ in sizes])
    }
    if "accel" in walker.signals and "accel" not in signals:
        accel = walker.signals["accel"]
        mixed["accel"] = Signal.of(lent(accel, np.arange(0, ecg.progress.now, 1 / accel.rate)), accel.rate)
    return mixed
