"""Ten measures of each heartbeat that rise and fall with breathing."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from respgraph import Events, Node, Signal, UserError, param
from respgraph.dsp.beat_windows import BeatWindows
from respgraph.engine.buffers import GapLog
from respgraph.engine.streams import Array

MEASURES = (
    "amplitude",
    "steepness",
    "slope_balance",
    "area",
    "midpoint",
    "width",
    "t_wave",
    "muscle",
    "baseline",
    "interval",
    "grid",
)
BEFORE_S, AFTER_S = 0.2, 0.34
_LOWEST_RATE_HZ = 20.0
_QRS_S = np.arange(-16, 17) * 0.004  # where the QRS is evaluated, whatever the sampling rate
_QRS_TAPER = np.sin(np.pi / 2 * np.clip((0.068 - np.abs(_QRS_S)) / 0.024, 0, 1)) ** 2
_TINY = 1e-30
_BEATS_AT_ONCE = 4096  # of all leads together, which bounds the memory of the steps between
_MUSCLE, _DROWNED = MEASURES.index("muscle"), 0.1 * np.log(20)  # noise of twenty times the QRS
_LEAST_COMPLEX = 0.03  # of a beat's RMS, beside a smooth curve; a real one on a steep artefact has 0.045


def for_leads(names: tuple[str, ...], leads: int) -> tuple[str, ...]:
    """The names for the first lead, and then with `_2`, `_3` and so on for the others."""
    return (*names, *(f"{name}_{lead}" for lead in range(2, leads + 1) for name in names))


def leads_in(names: tuple[str, ...]) -> int:
    """How many leads these are the MEASURES of; 0 if they are something else."""
    leads = len(names) // len(MEASURES)
    return leads if names == for_leads(MEASURES, leads) else 0


@lru_cache(maxsize=16)
def _kernels(rate: float) -> tuple[Array, Array]:
    """Columns that give the QRS, its slope, area, T level and baseline; and the weights outside the QRS."""
    times = np.arange(-round(BEFORE_S * rate), round(AFTER_S * rate) + 1) / rate
    hz = np.arange(0.25, min(rate / 2, 70), 0.5)
    # Nulls take out both mains frequencies, which one value per beat would alias into the band.
    gain = np.sinc(hz / 50) * np.sinc(hz / 60) * np.clip(5 - 10 * hz / rate, 0, 1)
    turns = np.exp(-2j * np.pi * np.outer(times, hz)) * gain
    shifts = np.exp(2j * np.pi * np.outer(hz, _QRS_S))
    taper = np.cos(np.pi / 2 * np.clip((_QRS_S - times[:, None]) / 0.08, -1, 1)) ** 2
    value, slope = (turns @ shifts).real * taper, ((turns * 2j * np.pi * hz) @ shifts).real * taper
    value, slope = value / value.sum(axis=0), slope / value.sum(axis=0)
    slope -= value * slope.sum(axis=0)

    def mean(start: float, end: float, edge: float) -> Array:
        weights = np.sin(np.pi / 2 * np.clip(np.minimum(times - start, end - times) / edge, 0, 1)) ** 2
        return np.asarray(weights / weights.sum())

    baseline = mean(-0.13, -0.05, 0.04)
    around = (baseline + mean(0.054, 0.13, 0.04)) / 2
    levels = [mean(-0.075, 0.075, 0.04) - around, mean(0.13, 0.34, 0.07) - around, baseline]
    return np.column_stack([value - around[:, None], slope, *levels]), (np.abs(times) > 0.07).astype(float)


def _highest(curves: Array) -> Array:
    """The top of each row, refined by a parabola so that it does not depend on where the samples fall."""
    at = curves[:, 1:-1].argmax(axis=1) + np.arange(0, curves.size, curves.shape[1])
    left, top, right = curves.take(at + np.arange(3)[:, None])
    bend = np.where((top >= left) & (top >= right), 2 * top - left - right, np.inf)
    return np.asarray(top + (right - left) ** 2 / (8 * bend + _TINY))


def measure_beats(samples: Array, rate: float) -> tuple[Array, Array]:
    """All of MEASURES before the interval, and the centre of each QRS in seconds from its mark.

    `samples[beat]` runs from BEFORE_S before the mark to AFTER_S after it. The baseline is in the ECG's unit.
    The others are logarithms or shares of the amplitude, so a swing of 0.01 means 1 % (10 % for `muscle`, the
    noise between complexes, which the breathing muscles raise). Inverting the ECG changes only signs.
    """
    kernels, outside = _kernels(rate)
    found = samples @ kernels
    qrs, slope = found[:, : len(_QRS_S)].copy(), found[:, len(_QRS_S) : -3].copy()
    area, t_wave, baseline = found[:, -3:].T
    high, low, rise, fall = _highest(qrs), -_highest(-qrs), _highest(slope), -_highest(-slope)
    amplitude, slopes = np.maximum(high - low, _TINY), np.maximum(rise - fall, _TINY)
    energy = slope * slope * _QRS_TAPER
    total = energy.sum(axis=1) + _TINY
    step = max(1, round(rate / 250))
    change = samples[:, step:] - samples[:, :-step]
    bends = change[:, step:] - change[:, :-step]
    roughness = np.abs(bends, out=bends) @ outside[step:-step] / outside.sum()
    measures = [
        np.log(amplitude),
        np.log(slopes / amplitude),
        (rise + fall) / slopes,
        2 * area / amplitude,
        (high + low) / 2 / amplitude,
        0.5 * np.log((qrs * qrs) @ _QRS_TAPER / total + _TINY),
        t_wave / amplitude,
        0.1 * np.log(roughness / amplitude + 0.003),
        baseline,
    ]
    return np.column_stack(measures), energy @ _QRS_S / total


@lru_cache(maxsize=16)
def _smooth_curves(length: int) -> Array:
    """Orthonormal columns that span the polynomials of degree 5, the constant first."""
    return np.asarray(np.linalg.qr(np.vander(np.linspace(-1, 1, length), 6, increasing=True))[0])


def _holds_no_complex(samples: Array) -> NDArray[np.bool_]:
    """Whether each of `samples[beat]` is flat, or as good as a smooth curve: a ramp or a slow wave."""
    swing = samples - samples[:, :1]
    energy, smooth = np.einsum("ij,ij->i", swing, swing), (swing @ _smooth_curves(swing.shape[1])) ** 2
    rest, varying = energy - smooth.sum(axis=1), energy - smooth[:, 0]
    return np.asarray(~swing[:, ::4].any(axis=1) | (rest < _LEAST_COMPLEX**2 * varying))


def grid_ripple(centres: Array) -> Array:
    """A sawtooth, of about 0.01, in where each centre (in samples) falls between two samples."""
    return np.asarray(np.sin(2 * np.pi * np.outer(centres % 1, (1, 2, 3))) @ (0.01, 0.01, 0.007))


class BeatShape(Node, type="beat_shape"):
    """Measures ten things about each beat that breathing moves, in a raw ECG of any polarity and units.

    They are the QRS's amplitude, steepness, slope balance, area, midpoint and width, the T wave, muscle
    noise, the baseline and the interval. An eleventh, `grid`, tells where the beat fell between two samples:
    a very regular heart slides past them in a steady rhythm, which ripples the others and is not breathing.
    """

    every_lead: bool = param(False, "Measure all leads, not only the first. Names gain _2, _3 and so on.")

    def start(self, ecg: Signal, beats: Events) -> None:
        if ecg.rate < _LOWEST_RATE_HZ:
            raise UserError(f"the ECG is sampled at {ecg.rate:g} Hz, too slowly to show a beat. Use 100 Hz.")
        self._windows = BeatWindows(BEFORE_S, AFTER_S)
        self._gaps = GapLog()
        self._leads = len(ecg.channels) if self.every_lead else 1
        self._names = for_leads(MEASURES, self._leads)
        self._last_mark, self._last_centres = 0.0, np.full(self._leads, np.nan)

    def process(self, ecg: Signal, beats: Events) -> Events:
        ready, samples = self._windows.add(ecg, beats)
        self._gaps.add(ready.progress.gaps)
        values = np.empty((len(ready), self._leads, len(MEASURES)))
        if len(ready):
            marks = np.floor(ready.times * ecg.rate + 0.500001) / ecg.rate
            broken = self._gaps.overlaps(np.append(self._last_mark, ready.times[:-1]), ready.times)
            beats_by_lead = samples[:, :, : self._leads].swapaxes(1, 2)
            step = max(1, _BEATS_AT_ONCE // self._leads)
            offsets = np.empty((len(ready), self._leads))
            for part in (slice(first, first + step) for first in range(0, len(ready), step)):
                values[part, :, :-2], offsets[part] = self._measure(beats_by_lead[part], ecg.rate)
            centres = marks[:, None] + offsets
            intervals = np.maximum(np.diff(centres, axis=0, prepend=self._last_centres[None]), 0.1)
            values[..., -2] = np.where(broken[:, None], np.nan, np.log(intervals))
            values[..., -1] = grid_ripple(offsets * ecg.rate).reshape(offsets.shape)
            self._last_centres = centres[-1].copy()
            self._last_mark = ready.times[-1]
        if self._gaps.overlaps(self._last_mark, ready.progress.until):
            self._last_centres[:] = np.nan
        self._gaps.drop_before(ready.progress.until)
        return Events(ready.times, values.reshape(-1, len(self._names)), self._names, "", ready.progress)

    def _measure(self, samples: Array, rate: float) -> tuple[Array, Array]:
        """`measure_beats` for `samples[beat, lead, sample]`."""
        rows = np.ascontiguousarray(samples).reshape(-1, samples.shape[2])
        measures, offsets = measure_beats(rows, rate)
        if self._leads > 1:  # the beats of another lead go on while this one is dead or only hums
            dead = _holds_no_complex(rows) | (measures[:, _MUSCLE] > _DROWNED)
            measures[dead], offsets[dead] = np.nan, np.nan
        return measures.reshape(*samples.shape[:2], -1), offsets.reshape(samples.shape[:2])
