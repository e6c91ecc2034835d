"""The default beat detector."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from respgraph import Events, History, Node, Signal, param
from respgraph.dsp.ecg_rate import check_ecg_rate
from respgraph.engine.streams import runs
from respgraph.nodes.learned.beats.features import plausible_in_context
from respgraph.nodes.learned.beats.model import BeatModel, Network, load_model
from respgraph.nodes.learned.beats.pacing import is_pacing_spike, past_pacing_spikes
from respgraph.nodes.learned.beats.r_peaks import PEAK_REACH, PeakMarker
from respgraph.nodes.learned.beats.waves import (
    BRIDGED_S,
    MARGIN,
    Floats,
    Indices,
    Waves,
    make_waves,
    resampling_ratio,
    shared_waves,
    stretch_start,
)

_REFRACTORY = 20
_LEAST_LOGIT = -0.4
_FORESIGHT_S = 1.7
"""No sample later than this after a candidate bears on it: filters, shape, context and refractory time."""
_HINDSIGHT_S = 11.0
"""Nor any earlier than this."""
_LAG_S = 2.0
"""The foresight, the reach of a mark, and a wait that spares live input from a pass on every tick."""
_EDGE_S = 0.04


def choose_beats(waves: Waves, shape: Network, context: Network) -> Indices:
    """The candidates that are at least 40 % likely to be beats, with no likelier one within 0.2 s."""
    at, features = plausible_in_context(waves, shape)
    logits = context(features)
    at, logits = past_pacing_spikes(waves, at[logits > _LEAST_LOGIT]), logits[logits > _LEAST_LOGIT]
    beats = ~is_pacing_spike(waves, at)
    at, logits = at[beats], logits[beats]
    keep = np.ones(len(at), dtype=bool)
    for step in (1, 2):
        close, later_wins = at[step:] - at[:-step] <= _REFRACTORY, logits[step:] > logits[:-step]
        keep[step:] &= ~close | later_wins
        keep[:-step] &= ~(close & later_wins)
    return at[keep]


def _is_whole(ecg: Floats, rate: float, times: Floats) -> np.typing.NDArray[np.bool_]:
    """Whether each mark is clear of the ends of `ecg` and of what is missing from it."""
    spans = [(-math.inf, _EDGE_S), ((len(ecg) - 1) / rate - _EDGE_S, math.inf)]
    for first, stop in runs(np.isnan(ecg)) if np.isnan(ecg).any() else ():
        edge_s = _EDGE_S if stop - first > max(1, BRIDGED_S * rate) else 0
        spans.append((first / rate - edge_s, stop / rate + edge_s))
    starts, ends = np.sort(np.array(spans), axis=0).T
    return np.asarray(starts.searchsorted(times, "right") == ends.searchsorted(times, "right"))


class BeatFinder:
    """Finds beats in overlapping stretches of one ECG, and gives each out once."""

    def __init__(self, rate: float, model: BeatModel) -> None:
        check_ecg_rate(rate)
        self._rate, self._ratio, self._model = rate, resampling_ratio(rate), model
        self._working_rate = rate * float(self._ratio)
        self._marker = PeakMarker()
        self._next = 0  # the first working sample whose candidate is undecided
        self.first_needed = 0  # the input sample at which the next stretch must start

    @property
    def complete_until(self) -> float:
        return (self._next - PEAK_REACH) / self._working_rate

    def find(
        self, ecg: Floats, final: bool, filtered: Callable[[Floats, float], Waves] = make_waves
    ) -> Floats:
        """The times of the new beats in `ecg`, which runs from `first_needed` to the newest sample."""
        if not len(ecg):
            return np.empty(0)
        start = self.first_needed
        end_s = (start + len(ecg)) / self._rate
        stop = max(self._next, int((end_s - (0 if final else _FORESIGHT_S)) * self._working_rate))
        waves = filtered(ecg, self._rate)
        at = choose_beats(waves, self._model.shape, self._model.context)
        index = at + int(start * self._ratio) - MARGIN
        times = waves.seconds(self._marker.mark(waves, at[(index >= self._next) & (index < stop)]))
        self._next = stop
        self.first_needed = stretch_start(start + len(ecg), self._rate, self.complete_until - _HINDSIGHT_S)
        return times[_is_whole(ecg, self._rate, times)] + start / self._rate


def find_beats(ecg: ArrayLike, rate: float, model: BeatModel | None = None) -> Floats:
    """The time of each R peak, in seconds, in an ECG of any units and polarity sampled at `rate` Hz.

    Peaks of the QRS envelope are candidates, as in Pan and Tompkins (IEEE Trans. Biomed. Eng. 32(3), 1985).
    In place of their adaptive thresholds and search-back, one small network scores each candidate's shape,
    and a second weighs that against the last 8 s and the next 0.7 s. NaN marks missing samples.
    """
    return BeatFinder(rate, model or load_model()).find(np.asarray(ecg, dtype=np.float64), final=True)


class Qrs(Node, type="qrs"):
    """Finds R peaks in a raw ECG of any polarity and units, 2 s behind the input. Reads the first channel."""

    model: str = param("", "A file from `respgraph train beats`, in place of the shipped model.", path="read")

    def start(self, ecg: Signal) -> None:
        self._finder = BeatFinder(ecg.rate, load_model(self.model))
        self._history: History[Signal] = History()
        self._none = Events.of((), ecg.progress)

    def process(self, ecg: Signal) -> Events:
        self._history.add(ecg)
        progress, none = ecg.progress.delayed(_LAG_S), self._none
        if progress.until <= self._finder.complete_until and not progress.final:
            return Events(none.times, none.values, none.names, none.unit, progress)
        times = self._finder.find(self._history.held.data[:, 0], progress.final, shared_waves)
        self._history.drop_before(self._finder.first_needed / ecg.rate)
        return Events.of(times, progress)
