"""Three common ways to read a rate from a window of a breathing waveform."""

import math

import numpy as np

from respgraph import Rates, Signal, Windows, param
from respgraph.dsp.peaks import local_maxima, vertex_offset
from respgraph.dsp.spectra import autocorrelation, highest_peak_hz, share_near, spectrum_hz, without_trend
from respgraph.dsp.streaming import segments
from respgraph.engine.streams import Array
from respgraph.nodes.estimators.breath_count import regularity
from respgraph.nodes.estimators.spectra import BandEstimator, require_breathing_rate
from respgraph.nodes.estimators.trimmed_rate import why_no_estimate
from respgraph.statuses import NO_PEAK

Estimate = tuple[float, float]  # breaths/min, and a quality from 0 to 1
NONE: Estimate = (math.nan, 0.0)


def count_adv(samples: Array, rate: float, share: float = 0.3) -> Estimate:
    """The advanced counting method of Schafer and Kratky (Ann. Biomed. Eng. 36, 2008).

    The neighbouring extrema with the smallest swing are dropped until every swing exceeds `share` of the
    third quartile of the original swings. Quality is the regularity of the maxima that remain.
    """
    moves = np.flatnonzero(np.diff(samples))
    rising = np.diff(samples)[moves] > 0
    turns = moves[1:][rising[1:] != rising[:-1]]
    if len(turns) < 4:
        return NONE
    threshold = share * np.percentile(np.abs(np.diff(samples[turns])), 75)
    while len(turns) > 1 and (swings := np.abs(np.diff(samples[turns]))).min() <= threshold:
        turns = np.delete(turns, [swings.argmin(), swings.argmin() + 1])
    peaks = turns[samples[turns] > samples[turns + 1]]
    intervals = np.diff(peaks + vertex_offset(*(samples[peaks + step] for step in (-1, 0, 1)))) / rate
    return (float(60 / intervals.mean()), regularity(intervals)) if len(intervals) > 1 else NONE


def autocorrelation_rate(samples: Array, rate: float, low_bpm: float, high_bpm: float) -> Estimate:
    """The rate at the first autocorrelation peak that has 80 % of the highest one's height, its quality."""
    heights = autocorrelation(samples)
    lags = np.flatnonzero(local_maxima(heights) & (heights > 0))
    lags = lags[(lags >= 60 * rate / high_bpm - 0.5) & (lags <= 60 * rate / low_bpm + 0.5)]
    if not len(lags):
        return NONE
    lag = lags[np.argmax(heights[lags] >= 0.8 * heights[lags].max())]
    return float(60 * rate / (lag + vertex_offset(*heights[lag - 1 : lag + 2]))), float(heights[lag])


def burg(samples: Array, order: int) -> Array:
    """The coefficients, from the leading 1, of an autoregressive model fitted by Burg's method."""
    model, forward, backward = np.ones(1), samples[1:], samples[:-1]
    for _ in range(order):
        # The small addition keeps the poles of a pure tone off the unit circle.
        power = forward @ forward + backward @ backward + 1e-9 * (samples @ samples)
        reflection = -2 * (forward @ backward) / power
        model = np.append(model, 0) + reflection * np.append(0, model[::-1])
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
    return model


def autoregressive_rate(samples: Array, rate: float, low_bpm: float, high_bpm: float, order: int) -> Estimate:
    """The rate at the highest peak of an autoregressive spectrum, and the share of power near it.

    The samples are first averaged down to 2-4 Hz, since a short model spends its poles on the whole band.
    """
    factor = max(1, int(rate / 2))
    samples = samples[len(samples) % factor :].reshape(-1, factor).mean(axis=1)
    if len(samples) <= 2 * order or not samples.any():
        return NONE
    frequencies = spectrum_hz(2048, rate / factor)
    power = 1 / np.abs(np.fft.rfft(burg(samples, order), 2048)) ** 2
    hz = highest_peak_hz(frequencies, power, low_bpm / 60, high_bpm / 60)
    return (60 * hz, share_near(frequencies, power, hz)) if hz > 0 else NONE


class WaveformEstimator(BandEstimator):
    """An estimator that reads the longest unbroken stretch of each window, on the first channel."""

    window_s: float = param(32.0, "Length of the window in seconds.", ge=8, le=3600)
    step_s: float = param(5.0, "Seconds between rows.", ge=0.1)

    def estimate(self, samples: Array, rate: float) -> Estimate:
        raise NotImplementedError

    def start(self, waveform: Signal) -> None:
        require_breathing_rate(waveform)
        self._windows = Windows(self.window_s, self.step_s)

    def process(self, waveform: Signal) -> Rates:
        windows = self._windows.add(waveform)
        rows = [NONE if why_no_estimate(window) else self._read(window.chunks[0]) for window in windows]
        rate, quality = np.reshape(rows, (-1, 2)).T
        reasons = [why_no_estimate(window) or window.gap or NO_PEAK for window in windows]
        return Rates.of([window.time for window in windows], rate, quality, reasons, waveform.progress)

    def _read(self, window: Signal) -> Estimate:
        first, stop = max(segments(window.data[:, 0]), key=lambda span: span[1] - span[0], default=(0, 0))
        if stop - first < 0.6 * self.window_s * window.rate:
            return NONE
        samples = without_trend(window.data[first:stop, 0])
        estimate = self.estimate(samples, window.rate) if samples.any() else NONE
        return estimate if self.low_bpm <= estimate[0] <= self.high_bpm else NONE


class CountAdv(WaveformEstimator, type="count_adv"):
    """The rate from the large swings of a waveform: "count-adv" of Schafer and Kratky (2008).

    Quality is one minus the coefficient of variation of the breath intervals. Band-pass a noisy input first.
    """

    share: float = param(0.3, "Smallest swing kept, as a share of the swings' third quartile.", ge=0, le=1)

    def estimate(self, samples: Array, rate: float) -> Estimate:
        return count_adv(samples, rate, self.share)


class Autocorrelation(WaveformEstimator, type="autocorrelation"):
    """The rate at the first clear peak of a waveform's autocorrelation. Quality is that peak's height."""

    def estimate(self, samples: Array, rate: float) -> Estimate:
        return autocorrelation_rate(samples, rate, self.low_bpm, self.high_bpm)


class Autoregressive(WaveformEstimator, type="autoregressive"):
    """The rate at the highest peak of a Burg autoregressive spectrum. Quality is the share of power there."""

    order: int = param(8, "Order of the model, which is fitted at about 2 Hz.", ge=2, le=64)

    def estimate(self, samples: Array, rate: float) -> Estimate:
        return autoregressive_rate(samples, rate, self.low_bpm, self.high_bpm, self.order)
