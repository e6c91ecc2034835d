"""A breathing rate and its quality from the breaths in a sliding window."""

import numpy as np

from respgraph import Events, Node, Rates, UserError, Window, Windows, param
from respgraph.engine.streams import Array
from respgraph.statuses import NO_PEAK, WARMING_UP

FEATURES = ("amplitude_cv", "amplitude", "trough_interval_cv", "true_turns")
MAX_GAP_SHARE = 0.25


def why_no_estimate(window: Window, max_gap_share: float = MAX_GAP_SHARE) -> str:
    """What rules out an estimate before any is tried: a gap now, too much of one, or too little input."""
    if window.gap and (window.in_gap or window.gap_s > max_gap_share * (window.end - window.start)):
        return window.gap
    return WARMING_UP if window.start < 0 else ""


def trimmed_mean_rate(intervals_s: Array, trim: float = 0.1) -> float:
    """The mean of the instantaneous rates per minute, without the highest and the lowest `trim` share."""
    rates, cut = np.sort(60 / intervals_s), round(trim * len(intervals_s))
    cut = min(cut, (len(rates) - 1) // 2)
    return float(rates[cut : len(rates) - cut].mean())


def regularity_features(amplitudes: Array, trough_intervals_s: Array, turns: Array) -> list[float]:
    """The four features of Chan et al. (EMBC 2013, section II-E), in the order of `FEATURES`."""
    return [
        float(amplitudes.std() / amplitudes.mean()),
        float(amplitudes.mean()),
        float(trough_intervals_s.std() / trough_intervals_s.mean()),
        float(min(1.0, 2 * len(turns) / max(turns.sum(), 1))),
    ]


class TrimmedRate(Node, type="trimmed_rate"):
    """The trimmed mean of the breath-to-breath rates in a window, after Chan et al. (2013).

    Intervals across a gap are left out. Behind `adaptive_peaks` it adds the four regularity features as
    columns, for `regularity_quality`. Its own quality is one minus the intervals' coefficient of variation.
    """

    window_s: float = param(45.0, "Length of the window in seconds.", gt=0, le=3600)
    step_s: float = param(5.0, "Seconds between rows.", ge=0.1)
    trim: float = param(0.1, "Share of the rates dropped at each end.", ge=0, lt=0.5)
    slope: float = param(1.0, "Bias correction: the rate is multiplied by this.", gt=0)
    offset_bpm: float = param(0.0, "Bias correction: then this is added, in breaths/min.")

    def start(self, breaths: Events) -> None:
        self._windows = Windows(self.window_s, self.step_s)
        self._features = FEATURES if breaths.names == ("amplitude", "trough_s", "turns") else ()

    def process(self, breaths: Events) -> Rates:
        windows = self._windows.add(breaths)
        reasons = [why_no_estimate(window) for window in windows]
        table = np.full((len(windows), 2 + len(self._features)), np.nan)
        for row, window, reason in zip(table, windows, reasons, strict=True):
            if not reason:
                row[:] = self._estimate(window)
        reasons = [reason or window.gap or NO_PEAK for reason, window in zip(reasons, windows, strict=True)]
        extra = dict(zip(self._features, table[:, 2:].T, strict=True))
        return Rates.of([w.time for w in windows], table[:, 0], table[:, 1], reasons, breaths.progress, extra)

    def _estimate(self, window: Window) -> list[float] | float:
        breaths: Events = window.chunks[0]
        whole = ~window.gaps.overlaps(breaths.times[:-1], breaths.times[1:])
        intervals = np.diff(breaths.times)[whole]
        # Breaths that cover under half the window say little about it, least of all if they have stopped.
        if len(intervals) < 2 or intervals.sum() < self.window_s / 2:
            return np.nan
        rate = self.slope * trimmed_mean_rate(intervals, self.trim) + self.offset_bpm
        row = [rate if rate > 0 else np.nan, max(0.0, 1 - intervals.std() / intervals.mean())]
        if self._features:
            amplitudes, troughs, turns = breaths.values.T
            row += regularity_features(amplitudes, np.diff(troughs)[whole], turns)
        return row


class RegularityQuality(Node, type="regularity_quality"):
    """Quality from the regularity of the breaths, after Chan et al. (2013): `exp(-error / tau)`.

    The expected error in breaths/min is linear in four features: variation of the amplitudes, their mean,
    variation of the time between troughs, and the share of turning points that were breaths. Quality falls
    in proportion below a mean amplitude of `small_amplitude`. `respgraph train quality` fits the weights.
    """

    weights: tuple[float, float, float, float, float] = param(..., "One per feature, then the constant.")
    small_amplitude: float = param(
        0.0, "Mean amplitude below which quality falls, in the signal's unit.", ge=0
    )
    min_amplitude: float = param(
        0.0, "Mean amplitude below which there is no estimate; not in the paper.", ge=0
    )
    tau_bpm: float = param(5.0, "Error at which quality is 1/e, in breaths/min.", gt=0)
    example_params = {"weights": [1, 0, 5, -1, 1], "small_amplitude": 0.1}

    def start(self, rates: Rates) -> None:
        if not set(FEATURES) <= set(rates.extra):
            raise UserError(
                "its input has no regularity features. Feed it from adaptive_peaks and trimmed_rate."
            )

    def process(self, rates: Rates) -> Rates:
        error = sum(weight * rates.extra[name] for weight, name in zip(self.weights, FEATURES, strict=False))
        quality = np.exp(-np.maximum(0, error + self.weights[-1]) / self.tau_bpm)
        if self.small_amplitude:
            quality = quality * np.minimum(1, rates.extra["amplitude"] / self.small_amplitude)
        faint = rates.extra["amplitude"] < self.min_amplitude
        rate, why_not = np.where(faint, np.nan, rates.rate), np.where(faint, NO_PEAK, rates.status)
        return Rates.of(rates.times, rate, quality, why_not, rates.progress, rates.extra)
