"""Five-minute examples for the pace network: its features, and the true pace in every five seconds."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray

from respgraph import Signal, UserError, run
from respgraph.app.training.made_up_breathing import LENGTH_S, between, drift, make_body, sometimes
from respgraph.app.training.made_up_sensors import (
    leaning,
    make_accel,
    make_ecg,
    make_generator_ecg,
    make_idle_accel,
    recorded_noise,
    through_device,
)
from respgraph.nodes.estimators.pace_features import WINDOW, FeatureMaker
from respgraph.nodes.estimators.pace_reading import SLOTS
from respgraph.nodes.fusion.traces import (
    AMPLITUDE,
    ECG,
    HOP,
    INTERVAL,
    LAG_S,
    MUSCLE,
    RATE_HZ,
    STEP_S,
    TILT,
    TRACES,
)
from respgraph.nodes.sources.inputs import read_input
from respgraph.streams import Array

ROWS = round(LENGTH_S / STEP_S)
_LONGEST_BREATH_S = 17.0


class Example(NamedTuple):
    by_pace: NDArray[np.float16]
    by_row: NDArray[np.float16]
    paces: Array
    """[row, slot] in breaths/min: 0 for no breathing, NaN where not known."""


class Case(NamedTuple):
    traces: Array
    breaths: Array
    complete: bool
    """Whether a stretch without marks is known to hold no breathing."""


class Record(NamedTuple):
    name: str
    fold: int
    versions: list[Array]
    """Its traces as recorded and through the device, and then both again with added noise."""
    breaths: Array


def traces_of(signals: dict[str, Signal]) -> Array:
    return np.array(run("parts/breathing_traces", None, (), **signals)["traces"].data)


def windows_of(traces: Array) -> Array:
    """What the network is given at each row, as in a run of the graph."""
    padded = np.vstack([np.full((WINDOW - HOP + round(LAG_S * RATE_HZ), len(TRACES)), np.nan), traces])
    return sliding_window_view(padded.T.copy(), WINDOW, axis=1)[:, ::HOP].swapaxes(0, 1)[: len(traces) // HOP]


def example_of(case: Case) -> Example:
    by_pace, by_row = FeatureMaker()(windows_of(case.traces))
    edges = np.arange(1 - SLOTS, len(by_row) + 1) * STEP_S
    paces = np.zeros(len(edges) - 1)
    if len(case.breaths) > 1:
        count = np.append(0, np.cumsum(np.diff(case.breaths) <= _LONGEST_BREATH_S))
        paces = np.diff(np.interp(edges, case.breaths, count)) * 60 / STEP_S
    if not case.complete:
        paces[(paces < 3) | (edges[:-1] < case.breaths[0]) | (edges[1:] > case.breaths[-1])] = np.nan
    paces[edges[:-1] < 0] = np.nan
    return Example(by_pace.astype(np.float16), by_row.astype(np.float16), sliding_window_view(paces, SLOTS))


def _with_dropouts(rng: Generator, traces: Array) -> Array:
    for sensors in (ECG, TILT, slice(None)):
        if rng.random() < 0.08:
            start = rng.integers(len(traces))
            traces[start : start + int(RATE_HZ * between(rng, 2, 100)), sensors] = np.nan
    return traces


def made_up_case(rng: Generator, noises: Sequence[Array]) -> Case:
    body, worn = make_body(rng), rng.random() < 0.87
    sensors = rng.choice(["ecg", "accel", "both"], p=[0.5, 0.17, 0.33])
    signals = {} if sensors == "accel" else {"ecg": make_ecg(rng, body, noises)}
    if sensors != "ecg":
        signals["accel"] = make_accel(rng, body, worn)
    breaths = body.breaths if worn or sensors != "accel" else body.breaths[:0]
    return Case(_with_dropouts(rng, traces_of(signals)), breaths, complete=True)


def outrun_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Breathing too fast for the beats to follow."""
    while (body := make_body(rng)).fastest_bpm < 28:
        pass
    if rng.random() < 0.4:
        body = body._replace(walking=np.ones_like(body.walking))
    accel = {"accel": make_accel(rng, body, worn=True)} if rng.random() < 0.75 else {}
    return Case(
        traces_of({"ecg": make_ecg(rng, body, noises, outrun=True)} | accel), body.breaths, complete=True
    )


def restless_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Someone who leans and shifts every few seconds, far more than breathing tilts the chest."""
    body = make_body(rng)
    body = body._replace(untidiness=between(rng, 0.5, 2.5), walking=0 * body.walking)
    accel = make_accel(rng, body, worn=True)
    signals = {"accel": accel.with_data(accel.data + leaning(rng))}
    if rng.random() < 0.8:
        signals["ecg"] = make_ecg(rng, body, noises)
    return Case(traces_of(signals), body.breaths, complete=True)


def breathless_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """Heartbeats with no breathing in them, an accelerometer that nobody wears, or both."""
    body = make_body(rng)
    body = body._replace(chest=0 * body.chest, breaths=body.breaths[:0])
    sensors = rng.choice(["ecg", "accel", "both"], p=[0.65, 0.23, 0.12])
    # An untidy ECG comes from a body, and bodies breathe: many without it would teach doubt of ill people.
    if rng.random() < (0.65 if sensors == "accel" else 0.93):
        body = body._replace(untidiness=0.0, fidgeting=0 * body.fidgeting)
    if sensors != "accel" and rng.random() < 0.8:
        body = body._replace(walking=0 * body.walking)
    signals = {} if sensors == "accel" else {"ecg": make_ecg(rng, body, noises)}
    if sensors != "ecg":
        signals["accel"] = make_idle_accel(rng) if rng.random() < 0.6 else make_accel(rng, body, worn=False)
    return Case(traces_of(signals), body.breaths, complete=True)


def one_path_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """A tidy ECG that breathing reaches in one way only, which is the nearest thing to a breathless one."""
    body = make_body(rng)
    body = body._replace(untidiness=0.0, fidgeting=0 * body.fidgeting, walking=0 * body.walking)
    return Case(traces_of({"ecg": make_ecg(rng, body, noises, one_path=True)}), body.breaths, complete=True)


def generator_case(rng: Generator, noises: Sequence[Array]) -> Case:
    """A signal generator on a test bench, with or without breathing."""
    bpm = round(sometimes(rng, 0.5, 5, 40))
    breaths = np.arange(-60, LENGTH_S + 60, 60 / bpm) if bpm else np.empty(0)
    return Case(traces_of({"ecg": make_generator_ecg(rng, bpm)}), breaths, complete=True)


def read_noises(folder: Path) -> list[Array]:
    """Both leads of the three noise records of the MIT-BIH Noise Stress Test Database, at unit variance."""
    import wfdb

    names = ("bw", "em", "ma")
    if not all((folder / f"{name}{suffix}").is_file() for name in names for suffix in (".hea", ".dat")):
        raise UserError(
            f"{folder}: the noise records bw, em and ma are missing. Download nstdb from PhysioNet."
        )
    return [lead / lead.std() for name in names for lead in wfdb.rdrecord(str(folder / name)).p_signal.T]


def read_record(rng: Generator, marks: Path, fold: int, noises: Sequence[Array]) -> Record:
    """The recording NAME.edf beside the breath marks NAME.breaths.csv."""
    name = marks.name.removesuffix(".breaths.csv")
    try:
        breaths = np.loadtxt(marks, skiprows=1, delimiter=",", usecols=0, ndmin=1)
    except ValueError as error:
        raise UserError(f"{marks}: {error} Give a header, and then one time in seconds a line.") from None
    if len(breaths) < 3 or not (np.diff(breaths) >= 0).all():
        raise UserError(f"{marks}: it needs three or more breath times, in rising order.")
    signals = read_input(marks.with_name(f"{name}.edf"))
    signals.pop("resp", None)
    versions = [traces_of(signals)]
    if (ecg := signals.get("ecg")) is not None and np.isfinite(versions[0][:, AMPLITUDE]).any():
        size = np.exp(np.nanmedian(versions[0][:, AMPLITUDE]))
        for noisy in (False, True):
            noise = noisy * size * between(rng, 0.01, 0.1) * recorded_noise(rng, noises, len(ecg), ecg.rate)
            samples = np.nan_to_num(ecg.data[:, 0]) + noise
            if noisy:
                versions.append(traces_of(signals | {"ecg": Signal.of(samples, ecg.rate)}))
            versions.append(traces_of(signals | {"ecg": through_device(rng, samples, ecg.rate, size)}))
    else:
        versions *= 4
    return Record(f"{marks.parent.name}/{name}", fold, versions, breaths)


def recorded_twins(rng: Generator, record: Record) -> list[Example]:
    """The same stretch of a record, altered in the same way, with and without the device."""
    first, seed = 2 * (rng.random() < 0.3), rng.integers(2**32)
    twins = record.versions[first : first + 2]
    return [example_of(_altered(np.random.default_rng(seed), traces, record.breaths)) for traces in twins]


def _altered(rng: Generator, whole: Array, breaths: Array) -> Case:
    """A stretch of a record, sped up or slowed down so that no pace is the usual one, and made harder."""
    speed = between(rng, 0.55, 1.8) if rng.random() < 0.65 else between(rng, 0.85, 1.15)
    start = rng.uniform(0, max(RATE_HZ * breaths[-1] - ROWS * HOP * speed, HOP))
    at, index = start + np.arange(ROWS * HOP) * speed, np.arange(len(whole))
    traces = np.column_stack([np.interp(at, index, trace, right=np.nan) for trace in whole.T])
    traces[:, INTERVAL] -= np.log(speed)
    if rng.random() < 0.5:
        traces[:, 1:MUSCLE] = traces[:, 1 + rng.permutation(MUSCLE - 1)]
    weakened = rng.random() < 0.3
    for trace in range(INTERVAL + 1):
        if (known := traces[np.isfinite(traces[:, trace]), trace]).size > HOP:
            size = np.median(np.abs(known[5:] - known[:-5]))
            noise = size * np.convolve(
                drift(rng, rng.uniform(0, 0.7), 0.2, length=len(at)), [0.4] * 4, "same"
            )
            if trace in (MUSCLE, INTERVAL) and rng.random() < 0.15:
                traces[:, trace] = 0 * traces[:, trace] + known.mean() + noise
            elif weakened:
                traces[:, trace] += between(rng, 0.4, 3) * noise
    if np.isfinite(traces[:, ECG]).any() and np.isfinite(traces[:, TILT]).any() and rng.random() < 0.5:
        traces[:, ECG if rng.random() < 0.5 else TILT] = np.nan
    return Case(_with_dropouts(rng, traces), (breaths - start / RATE_HZ) / speed, complete=False)
