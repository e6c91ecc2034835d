"""Spectra of slow signals, and their peaks."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph.dsp.peaks import local_maxima, vertex_offset
from respgraph.engine.streams import Array

NEAR_HZ = 0.05


def spectrum_hz(size: int, rate: float) -> Array:
    """The frequencies of a real FFT of `size` samples."""
    return np.asarray(np.fft.rfftfreq(size, 1 / rate), dtype=np.float64)


def without_trend(rows: Array) -> Array:
    """Each row, along the last axis, less its straight line; zeros if only rounding error is left."""
    ramp = np.arange(rows.shape[-1]) - (rows.shape[-1] - 1) / 2
    left = rows - rows.mean(axis=-1, keepdims=True) - (rows @ ramp / (ramp @ ramp))[..., None] * ramp
    return np.asarray(left * (np.ptp(left, axis=-1) > 1e-9 * np.abs(rows).max(axis=-1))[..., None])


def to_shares(power: Array) -> Array:
    """Spectra scaled to unit power along the last axis; NaN where there is none."""
    total = power.sum(axis=-1, keepdims=True)
    return np.asarray(power / np.where(total > 0, total, np.nan))


def welch_shares(samples: Array, length: int, size: int, hann: bool = False) -> Array:
    """Welch's periodogram `[channel, frequency]` of `samples[sample, channel]`, with unit power.

    Segments of `length` samples overlap by half and are padded to `size`. Each is detrended and given unit
    power. Missing samples count as the segment's mean, but a segment that lacks over a quarter is left out,
    and a channel that loses over half of its segments is NaN.
    """
    segments = sliding_window_view(samples, length, axis=0)[:: -max(1, length // 2)]
    known = np.isfinite(segments).sum(axis=-1, keepdims=True)
    means = np.nansum(segments, axis=-1, keepdims=True) / np.where(4 * known >= 3 * length, known, np.nan)
    segments = np.where(np.isnan(segments), means, segments)
    taper = np.hanning(length + 2)[1:-1] if hann else 1.0
    shares = to_shares(np.abs(np.fft.rfft(without_trend(segments) * taper, size)) ** 2)
    enough = 2 * np.isfinite(shares[:, :, :1]).sum(axis=0) >= len(segments)
    return to_shares(np.nansum(shares, axis=0) * enough)


def peak_hz(frequencies: Array, power: Array, index: int) -> float:
    """The frequency of the peak at `index`, between bins."""
    return float(
        frequencies[index] + vertex_offset(*power[index - 1 : index + 2]) * np.diff(frequencies[:2])[0]
    )


def highest_peak_hz(frequencies: Array, power: Array, low_hz: float, high_hz: float) -> float:
    """The frequency of the highest peak in a band; NaN if there is none."""
    peaks = np.flatnonzero(local_maxima(power) & (frequencies >= low_hz) & (frequencies <= high_hz))
    return peak_hz(frequencies, power, peaks[power[peaks].argmax()]) if len(peaks) else math.nan


def share_near(frequencies: Array, power: Array, hz: float) -> float:
    """The share of a spectrum's power within 3 per minute of `hz`."""
    weights = np.clip((NEAR_HZ - np.abs(frequencies - hz)) / np.diff(frequencies[:2]) + 0.5, 0, 1)
    return float(min(1.0, power @ weights / power.sum()))


def autocorrelation(samples: Array) -> Array:
    """The biased autocorrelation from lag 0, where it is 1, of samples without offset."""
    products = np.fft.irfft(np.abs(np.fft.rfft(samples, 2 * len(samples))) ** 2)[: len(samples)]
    return np.asarray(products / products[0])
