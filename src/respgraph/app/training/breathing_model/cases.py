"""Five minutes of one person's traces, with their true breathing; and the kinds of simulated people."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph import Signal
from respgraph.app.training.breathing_model.bodies import (
    LENGTH_S,
    Body,
    between,
    make_body,
    sometimes,
    without_breathing,
)
from respgraph.app.training.breathing_model.real_beats import FEWEST_BEATS, cut_into_beats, shuffled
from respgraph.app.training.breathing_model.sensors import (
    leaning,
    make_accel,
    make_ecg,
    make_generator_ecg,
    make_idle_accel,
)
from respgraph.engine.graph import PLACEHOLDER, Graph, load_graph
from respgraph.engine.scheduler import Scheduler
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import PER_LEAD, RATE_HZ, leads_then_tilt

NO_BREATHS, NO_PAUSES = np.empty(0), np.empty((0, 2))


class Case(NamedTuple):
    traces: Array
    """[sample, trace], in the order of `leads_then_tilt`."""
    breaths: Array
    pauses: Array | None = NO_PAUSES
    """As in a Body. None for a recording, where a stretch without marks may hold breaths all the same."""

    @property
    def leads(self) -> int:
        return int(self.traces.shape[1]) // PER_LEAD

    def filled(self) -> "Case":
        """With a gap at the end if it is shorter than LENGTH_S, as shuffled beats may be."""
        missing = max(round(LENGTH_S * RATE_HZ) - len(self.traces), 0)
        return self._replace(traces=np.pad(self.traces, ((0, missing), (0, 0)), constant_values=np.nan))


@cache
def _sensing() -> Graph:
    return load_graph("parts/breathing_traces", source=(PLACEHOLDER, {}))


def traces_of(signals: dict[str, Signal]) -> Array:
    """What the default graph makes of whole signals, in single precision."""
    graph = _sensing()
    with Scheduler(graph) as scheduler:
        tick = {graph.source.stream(port): signal for port, signal in signals.items()}
        parts = [scheduler.push(tick)[graph.outputs["traces"]], scheduler.finish()[graph.outputs["traces"]]]
    traces = np.vstack([part.data for part in parts], dtype=np.float32)
    return np.asarray(traces[:, leads_then_tilt(traces.shape[1])])


def with_dropouts(rng: Generator, traces: Array) -> Array:
    for sensors in (slice(0, -3), slice(-3, None), slice(None), slice(0, PER_LEAD)):
        if rng.random() < 0.06:
            start = rng.integers(len(traces))
            traces[start : start + int(RATE_HZ * between(rng, 2, 100)), sensors] = np.nan
    return traces


def _leads(rng: Generator) -> int:
    return 2 if rng.random() < 0.27 else 1


def _worn(rng: Generator, body: Body, noises: Sequence[Array]) -> Case:
    """Someone with an ECG, an accelerometer or both."""
    sensors, worn = rng.choice(["ecg", "accel", "both"], p=[0.5, 0.17, 0.33]), rng.random() < 0.87
    signals = {} if sensors == "accel" else {"ecg": make_ecg(rng, body, noises, _leads(rng))}
    if sensors != "ecg":
        signals["accel"] = make_accel(rng, body, worn)
    body = body if worn or sensors != "accel" else without_breathing(body)
    return Case(with_dropouts(rng, traces_of(signals)), body.breaths, body.pauses)


def ordinary_case(rng: Generator, noises: Sequence[Array]) -> Case:
    body = make_body(rng)
    return _worn(rng, without_breathing(body) if rng.random() < 0.04 else body, noises)


def pausing_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Someone at rest who holds their breath again and again."""
    body = make_body(rng, between(rng, 6, 35), pausing=1)
    return _worn(
        rng, body._replace(walking=0 * body.walking, untidiness=body.untidiness * rng.random()), noises
    )


def bursts_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Movement that comes and goes in a rhythm of its own."""
    return _worn(rng, make_body(rng, pausing=0, bursts=True), noises)


def outrun_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Breathing too fast for the beats to follow."""
    body = make_body(rng, between(rng, 28, 62) if rng.random() < 0.6 else rng.uniform(64, 118), pausing=0)
    body = body._replace(walking=np.full_like(body.walking, rng.random() < 0.2))
    signals = {"accel": make_accel(rng, body, worn=True)} if rng.random() < 0.5 else {}
    if not signals or rng.random() < 0.85:
        signals["ecg"] = make_ecg(rng, body, noises, _leads(rng), outrun=True)
    return Case(traces_of(signals), body.breaths, body.pauses)


def panting_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Breathing nearly as fast as the heart, or faster, in a tidy ECG alone, where its mirror looks slow."""
    body = make_body(rng, rng.uniform(40, 110), pausing=0)
    body = body._replace(untidiness=0.0, fidgeting=0 * body.fidgeting, walking=0 * body.walking)
    return Case(traces_of({"ecg": make_ecg(rng, body, noises, outrun=True)}), body.breaths, body.pauses)


def restless_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Someone who leans and shifts every few seconds, far more than breathing tilts the chest."""
    body = make_body(rng)
    body = body._replace(untidiness=between(rng, 0.5, 2.5), walking=0 * body.walking)
    accel = make_accel(rng, body, worn=True)
    signals = {"accel": accel.with_data(accel.data + leaning(rng)[:, : len(accel.channels)])}
    if rng.random() < 0.8:
        signals["ecg"] = make_ecg(rng, body, noises)
    return Case(traces_of(signals), body.breaths, body.pauses)


def breathless_case(rng: Generator, noises: Sequence[Array]) -> Case:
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
    return Case(traces_of(signals), NO_BREATHS)


def one_path_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """A tidy ECG that breathing reaches in one way only, which is the nearest thing to a breathless one."""
    body = make_body(rng)
    body = body._replace(untidiness=0.0, fidgeting=0 * body.fidgeting, walking=0 * body.walking)
    return Case(traces_of({"ecg": make_ecg(rng, body, noises, one_path=True)}), body.breaths, body.pauses)


def generator_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """A signal generator on a test bench, with or without breathing."""
    bpm = round(sometimes(rng, 0.5, 5, 40))
    breaths = np.arange(-60, LENGTH_S + 60, 60 / bpm) if bpm else np.empty(0)
    return Case(traces_of({"ecg": make_generator_ecg(rng, bpm)}), breaths)


def shuffled_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Someone's heartbeats in another order."""
    beats: list[Array] = []
    while len(beats) < FEWEST_BEATS:
        body = make_body(rng)
        ecg = make_ecg(rng, body._replace(walking=0 * body.walking), noises)
        beats = cut_into_beats(ecg)
    return Case(traces_of({"ecg": shuffled(rng, beats, ecg.rate)}), NO_BREATHS)
