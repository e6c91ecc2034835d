"""Spectra of breathing signals, and the rate at their highest peak."""

import math
from typing import Literal

import numpy as np

from respgraph import Node, Progress, Rates, Signal, Spectra, UserError, Windows, param
from respgraph.dsp.spectra import (
    highest_peak_hz,
    share_near,
    spectrum_hz,
    welch_shares,
)
from respgraph.nodes.estimators.trimmed_rate import why_no_estimate
from respgraph.statuses import NO_PEAK, OK

TOP_HZ, RESOLUTION_HZ = 2.0, 1 / 128
MAX_RATE_HZ = 200.0


def require_breathing_rate(signal: Signal) -> None:
    if not 1 <= signal.rate <= MAX_RATE_HZ:
        raise UserError(
            f"its input is sampled at {signal.rate:g} Hz, but it takes a breathing signal of 1 to "
            f"{MAX_RATE_HZ:g} Hz. Put `resample` before it."
        )


class Welch(Node, type="welch"):
    """Welch's periodogram of each channel in a sliding window, up to 2 Hz and scaled to unit power.

    The defaults are those of Lazaro et al. (2020). With `segment_s` equal to `window_s` it is the plain
    periodogram. A segment needs three quarters of its samples, and a channel half of its segments.
    """

    window_s: float = param(42.0, "Length of the window in seconds.", ge=4, le=3600)
    segment_s: float = param(12.0, "Length of the segments, which overlap by half, in seconds.", ge=4)
    step_s: float = param(5.0, "Seconds between rows.", ge=0.1)
    taper: Literal["none", "hann"] = param("none", "Taper on each segment.")

    def check(self) -> None:
        if self.segment_s > self.window_s:
            raise UserError(f"segment_s ({self.segment_s:g}) must not exceed window_s ({self.window_s:g}).")

    def start(self, waveform: Signal) -> None:
        require_breathing_rate(waveform)
        self._windows = Windows(self.window_s, self.step_s)
        self._length = math.floor(self.segment_s * waveform.rate + 1e-6)
        self._size = max(round(waveform.rate / RESOLUTION_HZ), 4 * self._length)
        frequencies = spectrum_hz(self._size, waveform.rate)
        self._frequencies = frequencies[frequencies <= TOP_HZ]

    def process(self, waveform: Signal) -> Spectra:
        windows = self._windows.add(waveform)
        power = np.full((len(windows), len(waveform.channels), len(self._frequencies)), np.nan)
        status = []
        for row, window in zip(power, windows, strict=True):
            reason, samples = why_no_estimate(window, max_gap_share=0.5), window.chunks[0].data
            if not reason and len(samples) >= self._length:
                shares = welch_shares(samples, self._length, self._size, self.taper == "hann")
                row[:] = shares[:, : len(self._frequencies)]
            status.append(OK if np.isfinite(row).any() else reason or window.gap or NO_PEAK)
        times = np.array([window.time for window in windows])
        progress = Progress(waveform.progress.now, final=waveform.progress.final)
        return Spectra(
            times, power, np.array(status, np.str_), self._frequencies, waveform.channels, progress
        )


class BandEstimator(Node):
    """An estimator that looks for a rate between two limits."""

    low_bpm: float = param(5.0, "Lowest rate sought, in breaths/min.", ge=1)
    high_bpm: float = param(60.0, "Highest rate sought, in breaths/min.", le=120)

    def check(self) -> None:
        if self.low_bpm >= self.high_bpm:
            raise UserError(f"low_bpm ({self.low_bpm:g}) must be below high_bpm ({self.high_bpm:g}).")


def rates_from(spectra: Spectra, estimates: list[tuple[float, float]]) -> Rates:
    """Rows from a frequency in Hz and a quality per spectrum."""
    hz, quality = np.reshape(estimates, (-1, 2)).T
    reasons = np.where(spectra.status == OK, NO_PEAK, spectra.status)
    return Rates.of(spectra.times, 60 * hz, quality, reasons, spectra.progress)


class SpectralPeak(BandEstimator, type="spectral_peak"):
    """The rate at the highest peak of the channels' summed spectra. Quality is the share of power near it."""

    def process(self, spectra: Spectra) -> Rates:
        estimates = []
        for power in np.nansum(spectra.power, axis=1):
            hz = highest_peak_hz(spectra.frequencies, power, self.low_bpm / 60, self.high_bpm / 60)
            estimates.append((hz, share_near(spectra.frequencies, power, hz) if hz > 0 else 0.0))
        return rates_from(spectra, estimates)
