"""The kinds of simulated people that the breathing model learns from, and how many of each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model.augmentation import with_dropouts
from respgraph.app.training.breathing_model.bodies import (
    LENGTH_S,
    TIMES,
    Body,
    between,
    make_body,
    running,
    sometimes,
    without_breathing,
)
from respgraph.app.training.breathing_model.examples import Example, breathless, example_of
from respgraph.app.training.breathing_model.real_beats import FEWEST_BEATS, cut_into_beats, shuffled
from respgraph.app.training.breathing_model.sensors import (
    leaning,
    make_accel,
    make_ecg,
    make_generator_ecg,
    make_idle_accel,
)
from respgraph.engine.streams import Array


def _leads(rng: Generator) -> int:
    return 2 if rng.random() < 0.27 else 1


def _at_rest(rng: Generator, body: Body) -> Body:
    return body._replace(walking=0 * body.walking, untidiness=body.untidiness * rng.random())


def _tidy(body: Body) -> Body:
    return body._replace(untidiness=0.0, fidgeting=0 * body.fidgeting, walking=0 * body.walking)


def _worn(rng: Generator, body: Body, noises: Sequence[Array]) -> Example:
    """Someone with an ECG, an accelerometer or both."""
    sensors, worn = rng.choice(["ecg", "accel", "both"], p=[0.47, 0.23, 0.3]), rng.random() < 0.87
    signals = {} if sensors == "accel" else {"ecg": make_ecg(rng, body, noises, _leads(rng))}
    if sensors != "ecg":
        signals["accel"] = make_accel(rng, body, worn)
    example = example_of(signals, body if worn or sensors != "accel" else without_breathing(body))
    return example._replace(traces=with_dropouts(rng, example.traces))


def ordinary(rng: Generator, noises: Sequence[Array]) -> Example:
    body = make_body(rng)
    return _worn(rng, without_breathing(body) if rng.random() < 0.04 else body, noises)


def uneven(rng: Generator, noises: Sequence[Array]) -> Example:
    """Someone at rest whose breaths vary in length and depth, or are slow with rests between them."""
    return _worn(rng, _at_rest(rng, make_body(rng, between(rng, 4, 30), uneven=True)), noises)


def pausing(rng: Generator, noises: Sequence[Array]) -> Example:
    """Someone at rest who holds their breath again and again."""
    return _worn(rng, _at_rest(rng, make_body(rng, between(rng, 6, 35), pausing=1)), noises)


def fidgeting(rng: Generator, noises: Sequence[Array]) -> Example:
    """Movement that comes and goes in a rhythm of its own."""
    return _worn(rng, make_body(rng, pausing=0, bursts=True), noises)


def runner(rng: Generator, noises: Sequence[Array]) -> Example:
    """The beats sample the steps, which gives a clean rhythm at the difference of the two rates."""
    body = running(rng, make_body(rng, rng.uniform(22, 58), pausing=0))
    body = body._replace(untidiness=between(rng, 0.5, 2.5))
    signals = {"ecg": make_ecg(rng, body, noises)}
    if rng.random() < 0.25:
        signals["accel"] = make_accel(rng, body, worn=True)
    return example_of(signals, body)


def outrun(rng: Generator, noises: Sequence[Array]) -> Example:
    """Breathing too fast for the beats to follow."""
    body = make_body(rng, between(rng, 28, 62) if rng.random() < 0.6 else rng.uniform(64, 118), pausing=0)
    body = body._replace(walking=np.full_like(body.walking, rng.random() < 0.2))
    signals = {"accel": make_accel(rng, body, worn=True)} if rng.random() < 0.5 else {}
    if not signals or rng.random() < 0.85:
        signals["ecg"] = make_ecg(rng, body, noises, _leads(rng), outrun=True)
    return example_of(signals, body)


def panting(rng: Generator, noises: Sequence[Array]) -> Example:
    """Breathing nearly as fast as the heart, or faster, in a tidy ECG alone, where its alias looks slow."""
    body = _tidy(make_body(rng, between(rng, 36, 110), pausing=0))
    return example_of({"ecg": make_ecg(rng, body, noises, outrun=True)}, body)


def restless(rng: Generator, noises: Sequence[Array]) -> Example:
    """Someone who leans and shifts every few seconds, far more than breathing tilts the chest."""
    body = make_body(rng)
    body = body._replace(untidiness=between(rng, 0.5, 2.5), walking=0 * body.walking)
    accel = make_accel(rng, body, worn=True)
    signals = {"accel": accel.with_data(accel.data + leaning(rng)[:, : len(accel.channels)])}
    if rng.random() < 0.8:
        signals["ecg"] = make_ecg(rng, body, noises)
    return example_of(signals, body)


def no_breathing(rng: Generator, noises: Sequence[Array]) -> Example:
    """Heartbeats with no breathing in them, an accelerometer that nobody wears, or both."""
    body = without_breathing(make_body(rng))
    sensors = rng.choice(["ecg", "accel", "both"], p=[0.65, 0.23, 0.12])
    # An untidy ECG comes from a body, and bodies breathe: many without it would teach doubt of ill people.
    if rng.random() < (0.65 if sensors == "accel" else 0.93):
        body = body._replace(untidiness=0.0, fidgeting=0 * body.fidgeting)
    if sensors != "accel" and rng.random() < 0.8:
        body = body._replace(walking=0 * body.walking)
    signals = {} if sensors == "accel" else {"ecg": make_ecg(rng, body, noises, _leads(rng))}
    if sensors != "ecg":
        signals["accel"] = make_idle_accel(rng) if rng.random() < 0.6 else make_accel(rng, body, worn=False)
    return breathless(signals)


def one_path(rng: Generator, noises: Sequence[Array]) -> Example:
    """A tidy ECG that breathing reaches in one way only, which is the nearest thing to a breathless one."""
    body = _tidy(make_body(rng))
    return example_of({"ecg": make_ecg(rng, body, noises, one_path=True)}, body)


def generator(rng: Generator, noises: Sequence[Array]) -> Example:
    """A signal generator on a test bench, with or without breathing."""
    bpm = round(sometimes(rng, 0.5, 5, 40))
    signals = {"ecg": make_generator_ecg(rng, bpm)}
    if not bpm:
        return breathless(signals)
    breaths = np.arange(-60, LENGTH_S + 60, 60 / bpm) + 15 / bpm
    body = without_breathing(make_body(rng))
    return example_of(signals, body._replace(breaths=breaths, chest=np.sin(2 * np.pi * bpm / 60 * TIMES)))


def shuffled_beats(rng: Generator, noises: Sequence[Array]) -> Example:
    """Someone's heartbeats in another order."""
    beats: list[Array] = []
    while len(beats) < FEWEST_BEATS:
        body = make_body(rng)
        ecg = make_ecg(rng, body._replace(walking=0 * body.walking), noises)
        beats = cut_into_beats(ecg)
    return breathless({"ecg": shuffled(rng, beats, ecg.rate)})


class Kind(NamedTuple):
    make: Callable[[Generator, Sequence[Array]], Example]
    number: int
    share: float
    """Of those, how many the rhythm network sees. The later networks see them all."""


KINDS = (
    Kind(ordinary, 2200, 1),
    Kind(uneven, 1200, 0.8),
    Kind(pausing, 700, 0.6),
    Kind(fidgeting, 300, 1),
    Kind(runner, 300, 1),
    Kind(outrun, 550, 1),
    Kind(panting, 500, 0.7),
    Kind(restless, 250, 1),
    Kind(one_path, 600, 0.8),
    Kind(no_breathing, 2400, 0.12),
    Kind(generator, 1000, 0.3),
    Kind(shuffled_beats, 300, 0.1),
)
