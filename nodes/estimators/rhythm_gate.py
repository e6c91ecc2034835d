"""Withholding rates that their own waveform does not bear out."""

import numpy as np

from respgraph import History, Node, Progress, Rates, Signal, param
from respgraph.dsp.spectra import share_near, spectrum_hz, welch_shares
from respgraph.engine.streams import Array
from respgraph.nodes.estimators.spectra import RESOLUTION_HZ, require_breathing_rate
from respgraph.statuses import NO_PEAK, OK

SEGMENT_S = 16.0
_SAMPLES_AT_ONCE = 1 << 14


def modulation_depth(windows: Array) -> Array:
    """The standard deviation over the size of the mean of `windows[sample, row, channel]`, for each row.

    It is that of the channel where it is greatest.
    """
    count = np.maximum(np.isfinite(windows).sum(axis=0), 1)
    mean = np.nansum(windows, axis=0) / count
    spread = np.sqrt(np.nansum((windows - mean) ** 2, axis=0) / count)
    return np.asarray((spread / (np.abs(mean) + 1e-30)).max(axis=1))


def rhythm_share(windows: Array, rate: float, rates_bpm: Array) -> Array:
    """The share of power within 3 per minute of each row's rate, for the channel where that is greatest."""
    size, segment = round(rate / RESOLUTION_HZ), min(len(windows), round(SEGMENT_S * rate))
    spectra = welch_shares(windows.reshape(len(windows), -1), segment, size).reshape(*windows.shape[1:], -1)
    hz = spectrum_hz(size, rate)
    return np.array(
        [
            max((share_near(hz, one, bpm / 60) for one in channels if one[0] >= 0), default=0.0)
            for channels, bpm in zip(spectra, rates_bpm, strict=True)
        ]
    )


class RhythmGate(Node, type="rhythm_gate"):
    """Turns a rate into "no peak" if the waveform hardly varies, or has little power at that rate.

    A peak counter finds breaths in any noise; this is what stops a belt on a table, or a paced heart, from
    giving a rate. A rate that stays has its quality capped by the share of power near it.
    """

    window_s: float = param(45.0, "Seconds of the waveform that are judged.", ge=8, le=3600)
    min_share: float = param(0.2, "Least share of power within 3 breaths/min of the rate.", ge=0, le=1)
    min_depth: float = param(0.0, "Least standard deviation of the waveform, as a share of its mean.", ge=0)

    def start(self, rates: Rates, waveform: Signal) -> None:
        require_breathing_rate(waveform)
        self._rates: History[Rates] = History()
        self._waveform: History[Signal] = History()

    def process(self, rates: Rates, waveform: Signal) -> Rates:
        self._rates.add(rates)
        self._waveform.add(waveform)
        joined = Progress.join(rates, waveform)
        due = self._rates.pop_before(joined.now)
        shares = self._shares(due, joined.lag)
        self._waveform.drop_before(joined.until - self.window_s)
        rate = np.where(shares >= self.min_share, due.rate, np.nan)
        withheld = (due.status == OK) & np.isnan(rate)
        extra = {
            name: np.where(withheld, np.nan, column) if name == "instant_bpm" else column
            for name, column in due.extra.items()
        }
        reasons = np.where(withheld, NO_PEAK, due.status)
        return Rates.of(due.times, rate, np.minimum(due.quality, shares), reasons, joined, extra)

    def _shares(self, due: Rates, lag: float) -> Array:
        """NaN for a row without a rate, or whose waveform hardly varies. Equal windows are taken together."""
        shares, rows = np.full(len(due), np.nan), np.flatnonzero(due.status == OK)
        if not len(rows):
            return shares
        held, ends = self._waveform.held, (due.times[rows] - lag).tolist()
        firsts = np.array([held.count_before(end - self.window_s) for end in ends])
        lengths = np.array([held.count_before(end) for end in ends]) - firsts
        for length in np.unique(lengths[lengths > 2]).tolist():
            alike, most = (
                np.flatnonzero(lengths == length),
                _SAMPLES_AT_ONCE // (length * len(held.channels)) + 1,
            )
            for some in np.split(alike, range(most, len(alike), most)):
                windows = held.data[np.arange(length)[:, None] + firsts[some]]
                found = rhythm_share(windows, held.rate, due.rate[rows[some]])
                shares[rows[some]] = np.where(modulation_depth(windows) >= self.min_depth, found, np.nan)
        return shares
