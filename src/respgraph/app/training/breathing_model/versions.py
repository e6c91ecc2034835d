"""The other ECGs that are made of each recording: noisier, through the device, and from its own beats."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph import Signal
from respgraph.app.training.breathing_model.augmentation import augmented, transplanted
from respgraph.app.training.breathing_model.bodies import LENGTH_S, between, make_body, without_breathing
from respgraph.app.training.breathing_model.examples import (
    CHEST,
    SAMPLES,
    Example,
    Reference,
    breathless,
    example_of,
    scaled,
    traces_of,
)
from respgraph.app.training.breathing_model.real_beats import (
    FEWEST_BEATS,
    cut_into_beats,
    revived,
    roughened,
    shuffled,
    with_held_breath,
)
from respgraph.app.training.breathing_model.recordings import Recording
from respgraph.app.training.breathing_model.sensors import recorded_noise, through_device
from respgraph.dsp.filters import moving_mean
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import AMPLITUDE, PER_LEAD, RATE_HZ

_SHUFFLES, _STILL_REVIVALS, _REVIVALS, _HOLDS, _TRANSPLANTS = 12, 6, 18, 10, 26  # of each person


class Versions(NamedTuple):
    """One recording, and what is made of it."""

    name: str
    fold: int
    rates: Array
    whole: list[Example]
    """As recorded and through the device; both again with noise; and with a walker's interference."""
    breathless: list[Example]
    """Its heartbeats in other orders."""
    composed: list[Example]
    """Its heartbeats with held breaths, or with made-up breathing."""

    @property
    def weight(self) -> float:
        """Scales the number of augmented examples: 1 for five minutes, and 2 for four times as long."""
        first = self.whole[0]
        trust = {Reference.BREATHS: 1, Reference.RATES: 0.25, Reference.POOR: 0}[first.reference]
        return float(trust * (len(first.traces) / SAMPLES) ** 0.5)

    def augmented(self, rng: Generator, most_leads: int, samples: int = SAMPLES) -> Example:
        example = self.whole[0 if rng.random() < 0.3 else rng.integers(len(self.whole))]
        return augmented(rng, example, int(rng.integers(min(most_leads, example.leads))) + 1, samples)


def versions_of(
    rng: Generator, recording: Recording, walkers: Sequence[Recording], noises: Sequence[Array], effort: float
) -> Versions:
    """`walkers` lend their ECG's interference and their accelerometer."""

    def version(signals: dict[str, Signal]) -> Example:
        traces = traces_of(signals)
        length = min(len(traces), len(recording.truth))
        return Example(traces[:length], recording.breaths, recording.truth[:length], recording.reference)

    signals, effort = recording.signals, effort * recording.share
    found = Versions(recording.name, recording.fold, recording.rates, [version(signals)], [], [])
    amplitudes = found.whole[0].traces[:, AMPLITUDE:-3:PER_LEAD]
    if recording.reference != Reference.BREATHS or not np.isfinite(amplitudes).any(axis=0).all():
        return found
    ecg, sizes = signals["ecg"], np.exp(np.nanmedian(amplitudes, axis=0))
    found.whole.extend(version(signals | {"ecg": _version(rng, ecg, sizes, noises, n)}) for n in (1, 2, 3))
    if walkers:
        found.whole.append(version(_walking(rng, signals, sizes, walkers[int(rng.integers(len(walkers)))])))
    beats = [cut_into_beats(ecg, lead) for lead in range(len(sizes))]
    usable = [lead for lead, own in enumerate(beats) if len(own) >= FEWEST_BEATS]
    for number in range(scaled(_SHUFFLES, effort) if usable else 0):
        lead = rng.choice(usable)
        mixed = _version(rng, shuffled(rng, beats[lead], ecg.rate), sizes[[lead]], noises, number % 6 % 4)
        found.breathless.append(breathless({"ecg": mixed}))
    beats = [beats[lead] for lead in usable]
    found.breathless.extend(_revivals(rng, beats, ecg.rate, scaled(_STILL_REVIVALS, effort), False))
    found.composed.extend(_revivals(rng, beats, ecg.rate, scaled(_REVIVALS, effort), True))
    if np.isfinite(recording.truth[:, CHEST]).any():
        effort *= found.weight / recording.share
        made = [_held(rng, recording) for _ in range(scaled(_HOLDS, effort))]
        made += [transplanted(rng, found.whole[n % 2]) for n in range(scaled(_TRANSPLANTS, effort))]
        found.composed.extend(filter(None, made))
    return found


def _revivals(
    rng: Generator, leads: Sequence[list[Array]], rate: float, count: int, breathing: bool
) -> Iterator[Example]:
    """Made-up people with the heartbeats of one of these leads."""
    for _ in range(count if leads else 0):
        body = make_body(rng, between(rng, 6, 30), pausing=0.8, uneven=rng.random() < 0.3)
        body = body if breathing else without_breathing(body)
        own, other = (leads[index] for index in rng.integers(len(leads), size=2))
        alive = revived(rng, roughened(rng, own, other) if rng.random() < 0.5 else own, rate, body)
        yield example_of({"ecg": alive}, body)


def _held(rng: Generator, recording: Recording) -> Example | None:
    """Five minutes of the recording's ECG, or of one lead, with a held breath among them."""
    start = int(rng.integers(max(len(recording.truth) - SAMPLES, 0) + 1))
    start_s, truth = start / RATE_HZ, recording.truth[start : start + SAMPLES]
    ecg = recording.signals["ecg"].between(start_s, start_s + LENGTH_S)
    leads = ecg.data[:, rng.integers(len(ecg.channels))] if rng.random() < 0.4 else ecg.data
    if not (found := with_held_breath(rng, Signal.of(leads, ecg.rate), Signal.of(truth[:, CHEST], RATE_HZ))):
        return None
    whole, at_s, length_s = found
    at, breaths = round(at_s * RATE_HZ), recording.breaths - start_s
    held = np.tile([truth[at, CHEST], 1, 1], (round(length_s * RATE_HZ), 1))
    traces, truth = traces_of({"ecg": whole}), np.vstack([truth[:at], held, truth[at:]], dtype=np.float32)
    length = min(len(traces), len(truth), SAMPLES)
    return Example(traces[:length], breaths + length_s * (breaths > at_s), truth[:length]).filled()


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
