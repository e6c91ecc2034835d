"""Choosing the lead of an ECG in which to look for beats."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph import Gap, Node, Signal
from respgraph.dsp.ecg_rate import check_ecg_rate
from respgraph.engine.buffers import GapLog
from respgraph.engine.streams import Array, runs

_COARSE_HZ = 50  # sums over 20 ms take out most of the mains hum
_SECONDS = 6
_CLEAR, _BETTER = 4.0, 1.7
"""Noise has a prominence of about 3, and a clean ECG at rest mostly over 8."""
_BLANK_S = 0.08  # long enough for a detector not to take the jump between two leads for a beat


def peaks_and_means(seconds: Array) -> Array:
    """[second, lead, 2]: the largest and the mean bend in `seconds[second, coarse sample, sample, lead]`."""
    coarse = np.einsum("sckl->slc", seconds).copy()  # in this order, or each reduction below is slow
    bends = np.abs(np.diff(coarse, 2))
    known = np.isfinite(bends)
    bends[~known] = 0
    # Where a slow swing meets the amplifier's limit it has a corner too, but a small one for its size.
    peaks, spans = bends.max(axis=-1), np.nan_to_num(np.fmax.reduce(coarse, -1) - np.fmin.reduce(coarse, -1))
    peaks *= np.minimum(1, 5 * peaks / (spans + 1e-300))
    found = np.stack([peaks, bends.sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)], axis=-1)
    return np.asarray(found * (2 * known.sum(axis=-1, keepdims=True) > known.shape[-1]))


def prominence(measured: Array) -> Array:
    """[second, lead]: how far the least of the recent QRS peaks stands above the mean; 0 for a dead lead.

    `measured` is from `peaks_and_means` and begins _SECONDS - 1 early, with NaN before the first second.
    """
    peaks, means = np.moveaxis(sliding_window_view(measured, _SECONDS, axis=0), 2, 0)
    pairs = np.maximum(peaks[..., ::2], peaks[..., 1::2])  # two seconds hold a beat of the slowest heart
    mean = np.nansum(means, axis=-1) / np.isfinite(means).sum(axis=-1)
    found = np.fmin.reduce(pairs, axis=-1) / np.where(mean > 0, mean, np.inf)
    return np.asarray(
        np.where(np.isnan(found), _CLEAR * (mean > 0), found)
    )  # one second tells only what is dead


class Leads(NamedTuple):
    best: Signal
    all: Signal


class BeatLead(Node, type="beat_lead"):
    """Chooses the ECG lead in which to find beats: the first, until it fails while another is clear.

    Every second it compares how far the QRS complexes stand out in each lead. `best` is the chosen lead.
    `all` is the input, with gaps only where that lead has them. One lead passes unchanged.
    """

    def start(self, ecg: Signal) -> None:
        check_ecg_rate(ecg.rate)
        self._shape = (_COARSE_HZ, max(1, round(ecg.rate / _COARSE_HZ)), len(ecg.channels))
        self._unjudged = ecg.data[:0]
        self._measured = np.full((_SECONDS - 1, len(ecg.channels), 2), np.nan)
        self._lead, self._blank_until, self._gaps = 0, 0, GapLog()

    def process(self, ecg: Signal) -> Leads:
        if len(ecg.channels) == 1:
            return Leads(ecg, ecg)
        best = ecg.data[:, self._lead].copy()
        best[: max(self._blank_until - ecg.start, 0)] = np.nan
        changes, blank = self._changes(ecg.data), round(_BLANK_S * ecg.rate)
        for (first, lead), (stop, _) in zip(changes, [*changes[1:], (len(ecg), 0)], strict=False):
            best[first:stop] = ecg.data[first:stop, lead]
            best[first : first + blank], self._blank_until = np.nan, ecg.start + first + blank
        leads = ecg.take(0, len(ecg), ecg.progress._replace(gaps=self._gaps_in(best, ecg)))
        return Leads(leads.with_data(best, ["best"]), leads)

    def _changes(self, data: Array) -> list[tuple[int, int]]:
        """The index in `data` of each change of lead, and the new lead."""
        earlier, size = len(self._unjudged), self._shape[0] * self._shape[1]
        data = np.concatenate([self._unjudged, data]) if earlier else data
        whole, changes = len(data) // size * size, []
        self._unjudged = data[whole:].copy()
        if whole:
            measured = np.concatenate(
                [self._measured, peaks_and_means(data[:whole].reshape(-1, *self._shape))]
            )
            self._measured = measured[1 - _SECONDS :].copy()
            for second, scores in enumerate(prominence(measured).tolist(), 1):
                if scores[self._lead] < _CLEAR and max(scores) > _BETTER * scores[self._lead]:
                    self._lead = scores.index(max(scores))
                    changes.append((second * size - earlier, self._lead))
        return changes

    def _gaps_in(self, best: Array, ecg: Signal) -> tuple[Gap, ...]:
        """Where the chosen lead is missing, with the input's own reason if it gives one."""
        self._gaps.add(ecg.progress.gaps)
        gaps = []
        for first, stop in runs(np.isnan(best)) if np.isnan(best).any() else ():
            start, end = (ecg.start + first) / ecg.rate, (ecg.start + stop) / ecg.rate
            for gap in self._gaps.gaps:
                if gap.start < end and gap.end > start:
                    gaps += [Gap(start, gap.start), Gap(max(start, gap.start), min(end, gap.end), gap.reason)]
                    start = gap.end
            gaps.append(Gap(start, end))
        self._gaps.drop_before(ecg.stop / ecg.rate)
        return tuple(gap for gap in gaps if gap.end > gap.start + 1e-9)
