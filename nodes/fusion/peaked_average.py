"""Averaging only those spectra that have a clear peak."""

import numpy as np

from respgraph import History, Node, Progress, Spectra, UserError, param
from respgraph.dsp.peaks import local_maxima
from respgraph.dsp.spectra import to_shares
from respgraph.engine.streams import TOLERANCE_S, Array
from respgraph.statuses import NO_PEAK, OK

LOW_HZ, HIGH_HZ = 0.075, 1.0


def peakedness(frequencies: Array, power: Array, reach_hz: float = 0.1) -> Array:
    """Of the power within `reach_hz` of each spectrum's highest peak, the share within 0.4 of that reach.

    A flat spectrum scores 0.4, a pure tone in 12 s segments about 0.83, and one without a peak 0.
    """
    known = np.nan_to_num(power)
    peaks = np.where(local_maxima(known) & (frequencies >= LOW_HZ) & (frequencies <= HIGH_HZ), known, 0.0)
    distance = np.abs(frequencies - frequencies[peaks.argmax(axis=-1)][..., None])
    narrow, wide = ((known * (distance <= reach)).sum(axis=-1) for reach in (0.4 * reach_hz, reach_hz))
    return np.where(peaks.any(axis=-1), narrow / np.maximum(wide, 1e-300), 0.0)


class PeakedAverage(Node, type="peaked_average"):
    """The peak-conditioned average of Lazaro et al. (2020), over all channels of all inputs and over time.

    A spectrum takes part if it is peaked enough, and nearly as peaked as the best of its time. If none is,
    the row is "no peak": the paper's non-estimable rate. The paper does not spell out its two criteria; these
    follow RRest's (Charlton et al., 2016), with a lower threshold. Departures: the 25 s end at the row rather
    than surround it, which would only delay it; and a row whose own window is lost borrows nothing.
    """

    span_s: float = param(25.0, "Seconds of rows that are averaged.", gt=0, le=600)
    min_peakedness: float = param(0.5, "Least peakedness; flat is 0.4 and a pure tone 0.83.", ge=0, le=1)
    margin: float = param(0.05, "How far a spectrum may fall short of the most peaked one.", ge=0, le=1)

    def start(self, spectra: list[Spectra]) -> None:
        if not all(np.array_equal(one.frequencies, spectra[0].frequencies) for one in spectra):
            raise UserError("its inputs have different frequencies. Give their nodes the same parameters.")
        self._waiting: list[History[Spectra]] = [History() for _ in spectra]
        self._times, self._sums = np.empty(0), np.empty((0, len(spectra[0].frequencies)))

    def process(self, spectra: list[Spectra]) -> Spectra:
        joined, frequencies = Progress.join(*spectra), spectra[0].frequencies
        for history, chunk in zip(self._waiting, spectra, strict=True):
            history.add(chunk)
        first, *others = rows = [history.pop_before(joined.now) for history in self._waiting]
        if not all(np.array_equal(other.times, first.times) for other in others):
            raise UserError("its inputs have rows at different times. Give their nodes the same step_s.")
        power, status = np.empty((0, len(frequencies))), first.status
        if len(first):
            power = self._average(
                first.times, np.concatenate([one.power for one in rows], axis=1), frequencies
            )
            present = np.any([one.status == OK for one in rows], axis=0)
            power[~present] = np.nan
            status = np.where(present, np.where(np.isfinite(power[:, 0]), OK, NO_PEAK), first.status)
        return Spectra(first.times, power[:, None], status, frequencies, ("average",), joined)

    def _average(self, times: Array, power: Array, frequencies: Array) -> Array:
        scores = peakedness(frequencies, power)
        best = scores.max(axis=1, keepdims=True)
        peaked = (scores > self.min_peakedness) & (scores >= best - self.margin)
        sums = np.concatenate([self._sums, np.nansum(to_shares(power) * peaked[..., None], axis=1)])
        all_times = np.append(self._times, times)
        starts = all_times.searchsorted(times - self.span_s + TOLERANCE_S)
        pooled = [sums[start : row + 1].sum(axis=0) for row, start in enumerate(starts, len(self._times))]
        self._times, self._sums = all_times[starts[-1] :].copy(), sums[starts[-1] :].copy()
        return to_shares(np.array(pooled))
