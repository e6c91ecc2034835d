"""Comparing a derived breathing waveform with the belt's."""

import math

import numpy as np

from respgraph import Signal
from respgraph.engine.streams import Array

RATE_HZ = 4.0
BAND_HZ = (4 / 60, 1.0)
WINDOW_S = 60.0
MAX_SHIFT_S = 5.0
MAX_CHANNELS = 16
MIN_PRESENT = 0.75


class SlowTrace:
    """Gathers a signal of any rate at 4 Hz, so that a day of it takes a few megabytes."""

    def __init__(self, first: Signal) -> None:
        self.channels, self._rate = first.channels[:MAX_CHANNELS], first.rate
        self._width = max(1, int(first.rate / (2 * RATE_HZ)))
        self._rest = np.empty((0, len(self.channels)))
        self._means = [self._rest]

    def add(self, signal: Signal) -> None:
        data = np.concatenate([self._rest, signal.data[:, :MAX_CHANNELS]])
        whole = len(data) - len(data) % self._width
        self._means.append(data[:whole].reshape(-1, self._width, len(self.channels)).mean(axis=1))
        self._rest = data[whole:]

    def columns(self) -> list[Array]:
        """Each channel, limited to the band of breathing. NaN is a gap."""
        means = np.concatenate(self._means)
        if not len(means):
            return [np.empty(0) for _ in self.channels]
        times = (np.arange(len(means)) * self._width + (self._width - 1) / 2) / self._rate
        grid = np.arange(0, times[-1], 1 / RATE_HZ)
        # The fast trace is filtered first, or a belt's heartbeat would fold into the band.
        filtered = (breathing_band(column, self._rate / self._width) for column in means.T)
        return [np.interp(grid, times, column) for column in filtered]


def breathing_band(values: Array, rate: float) -> Array:
    """Keep 4 to 60 breaths/min, without delay. NaN stays NaN, and a flat line becomes NaN."""
    from scipy.signal import butter, sosfiltfilt

    present = np.flatnonzero(np.isfinite(values))
    top_hz = min(BAND_HZ[1], 0.45 * rate)
    if len(present) < 32 or top_hz <= BAND_HZ[0] or not np.ptp(values[present]):
        return np.full(len(values), np.nan)
    filled = np.interp(np.arange(len(values)), present, values[present])
    band = sosfiltfilt(butter(2, (BAND_HZ[0], top_hz), "bandpass", fs=rate, output="sos"), filled)
    return np.where(np.isfinite(values), band, np.nan)


def waveform_correlation(derived: Array, belt: Array) -> float:
    """The median over minutes of |Pearson's r| between two waveforms at 4 Hz; NaN if they share none.

    A derived waveform has no fixed polarity and is delayed by its filters, so the sign is dropped and the
    record gets the one shift, of up to 5 s, that fits best.
    """
    size, reach = int(WINDOW_S * RATE_HZ), int(MAX_SHIFT_S * RATE_HZ)
    length = -(-len(belt) // size) * size
    minutes = np.pad(belt, (0, length - len(belt)), constant_values=np.nan).reshape(-1, size)
    padded = np.full(length + 2 * reach, np.nan)
    padded[reach : reach + min(length, len(derived))] = derived[:length]
    medians = [
        float(np.median(np.abs(found)))
        for shift in range(2 * reach + 1)
        if len(found := _correlations(padded[shift : shift + length].reshape(-1, size), minutes))
    ]
    return max(medians, default=math.nan)


def _correlations(one: Array, other: Array) -> Array:
    """Pearson's r of each pair of rows that is mostly present and not flat."""
    present = np.isfinite(one) & np.isfinite(other)
    usable = present.sum(axis=1) >= MIN_PRESENT * one.shape[1]
    present = present[usable]
    a, b = (
        np.where(present, rows - rows.mean(axis=1, where=present, keepdims=True), 0.0)
        for rows in (one[usable], other[usable])
    )
    scale = np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return np.asarray((a * b).sum(axis=1)[scale > 0] / scale[scale > 0])
