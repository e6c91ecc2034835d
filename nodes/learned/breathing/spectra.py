"""Short spectra of the traces at a set of paces. A pace is a momentary breathing rate, in breaths/min."""

from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import (
    AMPLITUDE,
    BASELINE,
    PER_LEAD,
    RATE_HZ,
    WANDER,
    windows_of,
)

Floats = NDArray[np.floating[Any]]
"""In single precision, which numpy's annotations lose track of."""
Number = TypeVar("Number", bound=np.generic)
Mask = NDArray[np.bool_]

WINDOW = 121  # samples
SLOWEST_BPM, FASTEST_BPM = 3.4, 65.0
"""The band in which a rate can be given. Faster paces are weighed only so that they can be refused."""
# Swings below these count as nothing, so that rounding patterns in a clean signal do not look like a rhythm.
LEAD_FLOORS = np.array([*[0.002] * 7, 0.001, 0.003, 0.002, 0.003, 0.003], np.float32) ** 2
TILT_FLOOR = np.float32(0.0005) ** 2


class PaceGrid:
    """Candidate paces. They are even in the square root, as is the resolution of the spectra."""

    def __init__(self, count: int, fastest_bpm: float) -> None:
        self.bpm = np.linspace(SLOWEST_BPM**0.5, fastest_bpm**0.5, count) ** 2
        self.count, self.in_band = count, int((self.bpm < FASTEST_BPM + 1e-6).sum())
        self.hertz = np.append(0, self.bpm / 60)  # with no breathing first
        self.roots = np.sqrt(self.bpm.astype(np.float32))
        self.spacing = self.roots[1] - self.roots[0]

    @cached_property
    def kernels(self) -> Floats:
        return _wavelets(self.bpm, 1)

    @cached_property
    def double_kernels(self) -> Floats:
        """At twice each pace of the band."""
        return _wavelets(self.bpm, 2) * (np.arange(2 * self.count) < 2 * self.in_band)

    @cached_property
    def related(self) -> Floats:
        """[pace and relation, pace]: reads each pace's two neighbours, its double and its half."""
        index = np.arange(self.count)
        places = [index + 1, index - 1]
        places += [
            np.interp((k * self.bpm) ** 0.5, self.bpm**0.5, index, left=-9, right=-9) for k in (2, 0.5)
        ]
        return np.asarray(
            np.maximum(0, 1 - np.abs(np.column_stack(places).reshape(-1, 1) - index)), np.float32
        )


def _wavelets(paces: Array, multiple: int) -> Floats:
    """Wavelets that end at the newest sample, 24 s long at 5 breaths/min and 7 s from 60, as complex pairs.

    They ignore level and slope, and act on differences between samples, where a gap is simply zero.
    """
    age = (np.arange(WINDOW - 1)[::-1, None] + 0.5) / RATE_HZ
    share = np.minimum(age / np.clip(56 / paces**0.5, 6.9, 24), 1)
    taper = np.abs(np.sin(np.pi * share**0.8)) ** 1.3
    wave = np.exp(2j * np.pi * multiple * paces / 60 * age)
    kernel = taper * wave
    for trend in (np.ones_like(taper), age - (taper * age).sum(axis=0) / taper.sum(axis=0)):
        kernel -= taper * trend * (kernel * trend).sum(axis=0) / (taper * trend**2).sum(axis=0)
    kernel *= 2 * (paces / 15) ** 0.35 / np.abs((kernel * wave.conj()).sum(axis=0))
    kernel -= np.cumsum(kernel, axis=0)
    return np.asarray(kernel.astype(np.complex64).view(np.float32))


def by_lead(traces: NDArray[Number]) -> NDArray[Number]:
    """A view of `traces[row, trace, ...]` as [row, lead, trace, ...], without the accelerometer."""
    return traces[:, :-3].reshape(len(traces), traces.shape[1] // PER_LEAD, PER_LEAD, *traces.shape[2:])


class Steps(NamedTuple):
    """The differences between the samples of the traces."""

    raw: Floats
    """[trace, step] for all the rows, in the traces' own units, and zero where unknown."""
    known: Floats
    """The same shape: 1 or 0."""
    scale: Floats
    """[row, trace]: turns voltages into shares of the QRS, and acceleration into shares of gravity."""
    means: Floats
    """[row, trace] of the samples; 0 where there are none."""
    softened: Floats
    """[row, trace, step]: scaled, with sudden jumps limited."""
    motion: Floats
    """[row, step]: the size of the tilt's steps before that."""


def steps_of(samples: Array, rows: int, length: int, wanted: slice = slice(None)) -> Steps:
    """From `samples[trace, sample]`, for the last `rows` windows of `length` samples.

    Only the `wanted` rows are softened.
    """
    raw = np.clip(np.diff(samples), -1e30, 1e30).astype(np.float32)
    known = np.isfinite(raw)
    raw[~known] = 0
    sparse = np.moveaxis(windows_of(samples, length)[-rows:, :, ::10], -1, 0).copy()  # short rows are slow
    counts = np.isfinite(sparse).sum(axis=0)
    means = np.clip(np.nansum(sparse, axis=0) / np.maximum(counts, 1), -1e30, 1e30)
    scale = np.ones(means.shape, np.float32)
    per_qrs = np.exp(-by_lead(means)[..., AMPLITUDE]) * (by_lead(counts)[..., AMPLITUDE] > 0)
    by_lead(scale)[..., [BASELINE, WANDER]] = per_qrs[..., None]
    scale[:, -3:] = 1 / np.maximum(np.linalg.norm(means[:, -3:], axis=1, keepdims=True), 1)
    with np.errstate(over="ignore"):
        steps = np.multiply(windows_of(raw, length - 1)[-rows:][wanted], scale[wanted, :, None], order="C")
    np.clip(steps, -10, 10, out=steps)
    for trace in (BASELINE, WANDER):
        voltage = by_lead(steps)[:, :, trace]
        voltage *= _softening(np.abs(voltage))
    motion = np.sqrt(np.einsum("rcs,rcs->rs", steps[:, -3:], steps[:, -3:]))
    steps[:, -3:] *= _softening(motion)[:, None]
    return Steps(raw, known.astype(np.float32), scale, means.astype(np.float32), steps, motion)


def _softening(size: Floats) -> Floats:
    """Factors that limit the sudden steps which a turn or a tugged lead leaves."""
    limit = 2.5 * np.sort(size)[..., 3 * size.shape[-1] // 4, None] + np.float32(1e-4)
    return np.asarray(limit / np.maximum(size, limit))


class ShortSpectra(NamedTuple):
    values: Floats
    """[row, trace, pace as real and imaginary part], with a mean power of about 1 in the band."""
    level: Floats
    """[row, trace]: the power that was divided out. The three axes share theirs."""


def short_spectra(steps: Steps, grid: PaceGrid) -> ShortSpectra:
    values = steps.softened @ grid.kernels
    band = values[..., : 2 * grid.in_band]
    level = np.einsum("rcf,rcf->rc", band, band) / grid.in_band
    level[:, -3:] = level[:, -3:].sum(axis=1, keepdims=True) + TILT_FLOOR
    by_lead(level)[:] += LEAD_FLOORS
    values /= np.sqrt(level)[..., None]
    return ShortSpectra(values, level)
