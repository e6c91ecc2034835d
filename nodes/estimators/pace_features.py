"""What the pace network sees: short spectra of the traces, and how they agree and persist."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.nodes.fusion.traces import (
    AMPLITUDE,
    BASELINE,
    ECG,
    HOP,
    INTERVAL,
    MUSCLE,
    RATE_HZ,
    SHAPE,
    STEP_S,
    TILT,
    TRACES,
    WANDER,
)
from respgraph.streams import Array

Floats = NDArray[np.float32]

PACES = np.linspace(3.4**0.5, 65**0.5, 48) ** 2
"""Candidate paces in breaths/min. They are even in the square root, as is the resolution of the spectra."""
WINDOW = 121  # samples
PACE_FEATURES, ROW_FEATURES = 50, 29
_LASTING_POWERS, _LASTING_ADVANCES = [*range(5, 16), 20, 22, 25], [37, 45]  # those from the ECG

# Swings below these count as nothing, so that rounding patterns in a clean signal do not look like a rhythm.
_FLOORS = np.array([*[0.002] * 7, 0.001, 0.003, 0.002, 0.003, *[0.0005] * 3], np.float32) ** 2
_PACES, _PLACE = PACES.astype(np.float32), np.linspace(-1, 1, len(PACES), dtype=np.float32)
_TURN = np.exp(2j * np.pi * PACES / 60 * STEP_S).astype(np.complex64)
_BROAD = np.exp(-0.5 * ((_PLACE[:, None] - _PLACE) / 0.25) ** 2)
_BROAD /= _BROAD.sum(axis=0)


class Features(NamedTuple):
    by_pace: Floats
    """[row, PACE_FEATURES, pace]"""
    by_row: Floats
    """[row, ROW_FEATURES]"""


@cache
def _kernels(multiple: int) -> Floats:
    """Wavelets that end at the newest sample, 24 s long at 5 breaths/min and 7 s at 60; real, then imaginary.

    They ignore level and slope, and act on differences between samples, where a gap is simply zero.
    """
    age = (np.arange(WINDOW - 1)[::-1, None] + 0.5) / RATE_HZ
    share = np.minimum(age / np.minimum(56 / PACES**0.5, 24), 1)
    taper = np.abs(np.sin(np.pi * share**0.8)) ** 1.3
    wave = np.exp(2j * np.pi * multiple * PACES / 60 * age)
    kernel = taper * wave
    for trend in (np.ones_like(taper), age - (taper * age).sum(axis=0) / taper.sum(axis=0)):
        kernel -= taper * trend * (kernel * trend).sum(axis=0) / (taper * trend**2).sum(axis=0)
    kernel *= 2 * (PACES / 15) ** 0.35 / np.abs((kernel * wave.conj()).sum(axis=0))
    kernel -= np.cumsum(kernel, axis=0)
    return np.hstack([kernel.real, kernel.imag]).astype(np.float32)


def steps_between(windows: Array) -> tuple[Floats, NDArray[np.bool_]]:
    """Differences between the samples of `windows[row, trace, sample]`, zero where unknown; and which are."""
    steps = np.empty((*windows.shape[:2], windows.shape[2] - 1), np.float32)
    np.subtract(windows[..., 1:], windows[..., :-1], out=steps, casting="same_kind")
    known = np.isfinite(steps)
    steps[~known] = 0
    return steps, known


def soften_jolts(steps: Floats) -> Floats:
    """Limit, in place, the sudden steps that a turn or a tugged lead leaves. Returns the tilt's own sizes."""
    for traces in (slice(BASELINE, BASELINE + 1), slice(WANDER, WANDER + 1), TILT):
        size = np.sqrt(np.einsum("rcs,rcs->rs", steps[:, traces], steps[:, traces]))
        limit = 2.5 * np.sort(size)[:, 3 * size.shape[1] // 4, None] + np.float32(1e-4)
        steps[:, traces] *= (limit / np.maximum(size, limit))[:, None]
    return np.asarray(size)


def make_unitless(steps: Floats, windows: Array) -> Array:
    """Scale, in place, voltages to the QRS and acceleration to gravity. Returns each trace's mean."""
    sparse = windows[..., ::10].copy()
    known = np.isfinite(sparse)
    means = np.where(known, sparse, 0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)
    scale = np.ones(means.shape, np.float32)
    scale[:, [BASELINE, WANDER]] = np.exp(-means[:, AMPLITUDE, None]) * known[:, [AMPLITUDE]].any(axis=-1)
    scale[:, TILT] = 1 / np.maximum(np.linalg.norm(means[:, TILT], axis=1, keepdims=True), 1)
    steps *= scale[..., None]
    np.clip(steps, -10, 10, out=steps)
    return np.asarray(means)


def _dot(one: Floats, other: Floats) -> Floats:
    """The sum over traces of two spectra's product, as [row, pace]."""
    products = np.einsum("rcf,rcf->rf", one, other)
    return np.asarray(products[:, : len(PACES)] + products[:, len(PACES) :])


def _advance(now: Floats, before: Floats) -> NDArray[np.complex64]:
    """How far the phase has moved in a step, beyond what each pace predicts: a steady one gives angle 0."""
    n = len(PACES)
    across = np.einsum("rcf,rcf->rf", now[..., :n], before[..., n:])
    across -= np.einsum("rcf,rcf->rf", now[..., n:], before[..., :n])
    return np.asarray((_dot(now, before) + 1j * across) * _TURN)


class FeatureMaker:
    """Turns consecutive windows of traces into features. It remembers the last minute or two."""

    def __init__(self) -> None:
        self._spectra = np.zeros((3, len(TRACES), 2 * len(PACES)), np.float32)
        self._averages: dict[str, Floats] = {}

    def __call__(self, windows: Array) -> Features:
        """Features of `windows[row, trace, WINDOW]`, whose rows are STEP_S apart."""
        steps, known = steps_between(windows)
        heart_bpm = 60 * np.exp(-make_unitless(steps, windows)[:, INTERVAL, None]).astype(np.float32)
        motion = soften_jolts(steps)
        spectra = steps @ _kernels(1)
        level = np.einsum("rcf,rcf->rc", spectra, spectra) / len(PACES)
        level[:, TILT] = level[:, TILT].sum(axis=1, keepdims=True)
        level += _FLOORS
        spectra /= np.sqrt(level)[..., None]
        # Walking sways the trunk once for every two bounces.
        doubled = steps[:, TILT] @ _kernels(2)
        stride = _dot(doubled, doubled) / level[:, -1:]

        powers, advances = self._rhythms(spectra)
        powers = np.concatenate([powers, stride[:, None]], axis=1)
        advances *= 1.5 / (np.abs(advances) + np.float32(0.7))
        # Beats sample the breathing, so paces mirror around half the heart rate.
        per_beat = np.where(known[:, [INTERVAL]].any(axis=-1), _PACES / heart_bpm, np.float32(0))
        marks = [
            2 * np.minimum(per_beat, 1.2),
            1 / (1 + ((per_beat - 1) / 0.06) ** 2),
            1 / (1 + ((per_beat - 0.5) / 0.04) ** 2),
            np.broadcast_to(_PLACE, per_beat.shape),
        ]
        by_pace = [0.6 * np.log(powers + 0.1) + 0.3, advances.real, advances.imag, np.stack(marks, axis=1)]
        levels = np.log(level / _FLOORS)[:, : WANDER + 2] / 4
        by_row = [levels, *_recent_changes(steps, motion), *_coverage(known)]
        features = Features(np.concatenate(by_pace, axis=1), np.hstack(by_row, dtype=np.float32))
        # The averages would go on showing the last rhythm for minutes after the ECG has gone.
        gone = np.flatnonzero(~known[:, AMPLITUDE, -2 * HOP :].any(axis=1))[:, None]
        features.by_pace[gone, _LASTING_POWERS] = 0.6 * np.log(0.1) + 0.3
        features.by_pace[gone, _LASTING_ADVANCES] = 0
        return features

    def _rhythms(self, spectra: Floats) -> tuple[Floats, NDArray[np.complex64]]:
        """Powers and phase advances, both as [row, kind, pace]."""
        recent = np.concatenate([self._spectra, spectra])
        before, earlier, self._spectra = recent[2:-1], recent[:-3], recent[-3:].copy()
        squares = spectra[:, ECG] ** 2
        power = squares[..., : len(PACES)] + squares[..., len(PACES) :]
        lasting = self._average("power", power, 14)
        lasting = lasting / (lasting.mean(axis=-1, keepdims=True) + np.float32(0.1))
        contrast = np.maximum(lasting / (lasting @ _BROAD + np.float32(0.05)) - 1, 0) ** 2
        trust = contrast[:, SHAPE].max(axis=-1, keepdims=True) + np.float32(0.02)
        trusted = spectra[:, SHAPE] * (trust / trust.sum(axis=1, keepdims=True))
        shape = self._whitened("shape", spectra[:, SHAPE], 0.08)
        tilt = self._whitened("tilt", spectra[:, TILT], 0.01)

        pairs = [(trusted, SHAPE), (shape, SHAPE), (spectra[:, TILT], TILT), (tilt, TILT)]
        pooled = np.stack([_dot(weighted, spectra[:, traces]) for weighted, traces in pairs], axis=1)
        pairs += [(spectra[:, c : c + 1], slice(c, c + 1)) for c in (MUSCLE, INTERVAL, WANDER)]
        advances = np.stack([_advance(weighted, before[:, traces]) for weighted, traces in pairs], axis=1)
        whitened = advances[:, 1:2]
        usual = self._average(
            "pooled", np.hstack([pooled[:, [0, 3, 1, 2]], whitened.real, whitened.imag]), 10
        )
        steady = usual[:, 4:5] + 1j * usual[:, 5:]
        others = [
            power[:, SHAPE].mean(axis=1),
            contrast.sum(axis=1),
            np.abs(_advance(shape, earlier[:, SHAPE])),
            np.abs(_advance(tilt, earlier[:, TILT])),
            np.abs(advances[:, 1]),
        ]
        own = [AMPLITUDE, *range(MUSCLE, WANDER + 1)]
        powers = [power[:, own], lasting, pooled, usual[:, :4], np.stack(others, axis=1)]
        return np.concatenate(powers, axis=1), np.concatenate([advances, 3 * steady], axis=1)

    def _whitened(self, name: str, spectra: Floats, ridge: float) -> Floats:
        """Spectra weighted so that noise which the traces share cancels, in any orientation."""
        count = spectra.shape[1]
        covariance = self._average(name, spectra @ spectra.transpose(0, 2, 1).copy(), 4) / len(PACES)
        inverse = np.linalg.inv(covariance + ridge * np.eye(count)) / count
        return np.asarray(inverse.astype(np.float32) @ spectra)

    def _average(self, name: str, values: Floats, rows: int) -> Floats:
        """A running average that forgets in about so many rows."""
        averages, kept = values / np.float32(rows), np.float32(1 - 1 / rows)
        averages += np.float32(1e-12)  # keeps a dead trace from decaying into slow subnormal numbers
        last = self._averages.get(name, values[0])
        for average in averages:
            average += last * kept
            last = average
        self._averages[name] = last.copy()
        return averages


def _recent_changes(steps: Floats, motion: Floats) -> list[Floats]:
    """How lively each of the last three stretches of 3 s is against the window, and the motion."""
    blocks = steps.reshape(*steps.shape[:2], 8, -1)
    energy = np.einsum("rcbs,rcbs->rcb", blocks, blocks)
    moved = (motion**2).reshape(len(motion), 8, -1).sum(axis=-1)
    groups = [energy[:, :MUSCLE].sum(axis=1), energy[:, INTERVAL], energy[:, TILT].sum(axis=1), moved]
    lively = np.stack(groups, axis=1) + np.float32(1e-6)
    usual = lively.mean(axis=-1, keepdims=True)
    return [np.log(lively[..., -3:] / usual).reshape(len(steps), -1) / 2, np.log(usual[:, -1]) / 5 + 1]


def _coverage(known: NDArray[np.bool_]) -> list[Floats]:
    sensors = known[:, [AMPLITUDE, -1]]
    return [sensors.mean(axis=-1, dtype=np.float32), sensors[..., -HOP:].mean(axis=-1, dtype=np.float32)]
