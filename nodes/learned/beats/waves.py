"""The front end of the beat detector: an ECG of any rate as slope and QRS envelope at about 100 Hz.

Every filter is a symmetric FIR, so nothing is shifted in time and a sample's influence ends at a known
distance. They run as matrix products, which is several times faster than convolution and needs no scipy.
"""

import threading
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from respgraph.dsp.ecg_faults import MAINS_HZ, alias_hz

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

WORKING_RATE_HZ = 100
MARGIN = 200
"""About this many working samples of silence end a Waves on each side, so that no window runs off an end."""
BRIDGED_S = 0.05
"""Missing stretches up to this long are interpolated; across longer ones the signal is held level."""
_LOWPASS_REACH_S = 0.11
_BLOCK = 8
_KEPT_S = 18.0


@dataclass(frozen=True)
class Waves:
    """An ECG at the working rate. Sample i of each array lies (i - MARGIN) / rate seconds into it."""

    rate: float
    slope: Floats
    """Step from the previous sample of the low-passed ECG."""
    band: Floats
    """The ECG between about 6 and 25 Hz."""
    envelope: Floats
    """Magnitude of `band`, smoothed over one QRS complex."""
    crest: Floats
    """Largest `envelope` within 40 ms."""

    def seconds(self, at: Floats | Indices) -> Floats:
        return (at - float(MARGIN)) / self.rate


def windows(values: Floats, width: int, step: int = 1) -> Floats:
    """A view whose row i holds `width` values from i on, `step` apart."""
    rows = len(values) - (width - 1) * step
    stride = values.strides[0]
    return as_strided(values, (rows, width), (stride, stride * step), writeable=False)


def around(values: Floats, at: Indices, before: int, after: int, step: int = 1) -> Floats:
    """One row per index in `at`: the values from `before` steps earlier to `after` steps later."""
    return windows(values, before + after + 1, step)[at - before * step]


@lru_cache(maxsize=16)
def resampling_ratio(rate: float) -> Fraction:
    """Working samples per input sample: a simple fraction that comes within 2 % of the working rate."""
    exact = WORKING_RATE_HZ / rate
    ratios = (Fraction(up, max(1, round(up / exact))) for up in range(1, 64))
    return next(ratio for ratio in ratios if abs(ratio / exact - 1) < 0.02)


@lru_cache(maxsize=16)
def _resampler(rate: float) -> tuple[Floats, int]:
    """The matrix that low-passes and resamples one block, and the block's length in input samples."""
    ratio = resampling_ratio(rate)
    repeats = -(-_BLOCK // ratio.numerator)
    hop, reach = ratio.denominator * repeats, int(np.ceil(_LOWPASS_REACH_S * rate))
    # Near 100 Hz, mains folds down to just above the QRS band and the stop band must start lower.
    folded = [alias_hz(mains, rate) - 1 for mains in MAINS_HZ]
    stop_hz = min(47.0, 0.5 * rate + 6, *(hz for hz in folded if hz > 33))
    outputs = np.arange(ratio.numerator * repeats) / float(ratio)
    offset_s = (np.arange(-reach, hop + reach)[:, None] - outputs) / rate
    inside = 1 - (offset_s / _LOWPASS_REACH_S) ** 2
    taper = np.where(inside > 0, np.i0(5.5 * np.sqrt(np.abs(inside) * (inside > 0))) - 1, 0)
    matrix = np.sinc(2 * (stop_hz - 9) * offset_s) * taper
    return matrix / matrix.sum(axis=0), hop


def _apply(values: Floats, matrix: Floats, hop: int, skip: int) -> Floats:
    """Multiply overlapping blocks, `hop` apart, by `matrix`, leaving `skip` zeros at each end."""
    blocks = windows(values, len(matrix))[::hop]
    result = np.empty(len(blocks) * matrix.shape[1] + 2 * skip)
    result[:skip] = result[-skip:] = 0
    rows = result[skip:-skip].reshape(len(blocks), -1)
    apart = -(-len(matrix) // hop)  # BLAS takes blocks without a copy as long as they do not overlap
    for first in range(apart):
        np.matmul(blocks[first::apart], matrix, out=rows[first::apart])
    return result


def _resample(ecg: Floats, rate: float) -> Floats:
    """The low-passed ECG at the working rate, held at its first and last values through the margins."""
    matrix, hop = _resampler(rate)
    reach = (len(matrix) - hop) // 2
    tail = 2 * reach + -(len(ecg) + reach) % hop
    low = _apply(np.concatenate([np.full(reach, ecg[0]), ecg, np.full(tail, ecg[-1])]), matrix, hop, MARGIN)
    low[:MARGIN], low[-MARGIN:] = low[MARGIN], low[-MARGIN - 1]
    return low


def _banded(kernel: Floats) -> Floats:
    matrix = np.zeros((_BLOCK + len(kernel) - 1, _BLOCK))
    for column in range(_BLOCK):
        matrix[column : column + len(kernel), column] = kernel
    return matrix


def _bell(sigma: float, reach: int) -> Floats:
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(bell / bell.sum())


_BAND = _banded(_bell(0.8, 8) - _bell(2.2, 8))
_SMOOTH = _banded(_bell(2.2, 5))


def bridge_missing(ecg: Floats, rate: float) -> Floats:
    """Fill NaN without making an edge that could pass for a QRS complex."""
    present = np.isfinite(ecg)
    if present.all():
        return ecg
    known = np.flatnonzero(present)
    if not len(known):
        return np.zeros(len(ecg))
    values = ecg[known]
    jumps = np.where(np.diff(known) - 1 > max(1.0, BRIDGED_S * rate), np.diff(values), 0)
    return np.asarray(np.interp(np.arange(len(ecg)), known, values - np.append(0, np.cumsum(jumps))))


def make_waves(ecg: Floats, rate: float) -> Waves:
    """Filter a non-empty ECG in any units, sampled at `rate` Hz. NaN marks missing samples."""
    low = _resample(bridge_missing(ecg, rate), rate)
    band = _apply(low, _BAND, _BLOCK, (len(_BAND) - _BLOCK) // 2)
    envelope = _apply(np.abs(band), _SMOOTH, _BLOCK, (len(_SMOOTH) - _BLOCK) // 2)
    # A level line leaves only rounding error, which must not be scaled up into a signal.
    envelope[envelope < 1e-11 * np.abs(low[: len(envelope)])] = 0
    widest = envelope
    for shift in (1, 2, 4):
        widest = np.maximum(widest[:-shift], widest[shift:])
    crest = np.zeros(len(envelope))
    np.maximum(widest[:-1], widest[1:], out=crest[4:-4])
    slope = np.zeros(len(low))
    np.subtract(low[1:], low[:-1], out=slope[1:])
    return Waves(rate * float(resampling_ratio(rate)), slope, band, envelope, crest)


def stretch_start(stop: int, rate: float, earliest_s: float) -> int:
    """The input sample from which a node that has filtered up to `stop` filters next time.

    It is on the working grid, and no later than `earliest_s`. It usually lies so far back that it is the
    same for the detector and the gate, which lets them use `shared_waves`.
    """
    first = max(0, int(min(stop - _KEPT_S * rate, earliest_s * rate)))
    return first - first % resampling_ratio(rate).denominator


class _Latest(threading.local):
    call: tuple[Floats, float, Waves] | None = None


_latest = _Latest()


def shared_waves(ecg: Floats, rate: float) -> Waves:
    """`make_waves` for samples that never change. Two calls in a row with equal ones filter once."""
    call, _latest.call = _latest.call, None
    if call and call[1] == rate and call[0].dtype == ecg.dtype and _same_bits(call[0], ecg):
        return call[2]
    _latest.call = ecg, rate, (waves := make_waves(ecg, rate))
    return waves


def _same_bits(one: Floats, other: Floats) -> bool:
    """Unlike their values, the bits of two NaN are equal."""
    return np.array_equal(one.view(f"u{one.itemsize}"), other.view(f"u{other.itemsize}"))
