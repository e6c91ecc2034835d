"""Moving a detector's rough marks to the tip of the QRS complex, on the same wave from beat to beat."""

import numpy as np

from respgraph import Events, Signal
from respgraph.dsp.beat_windows import BeatWindows
from respgraph.dsp.peaks import vertex_offset
from respgraph.engine.streams import Array

REACH_S = 0.08
VOTERS, CLEAR_LEAN = 16, 0.12


class Polarity:
    """Whether one lead's QRS points up (1) or down (-1).

    Where R and S are nearly equal the choice stands until the last 16 beats clearly favour the other, since
    hopping between them would look like breathing.
    """

    def __init__(self) -> None:
        self._votes = np.zeros(VOTERS - 1)
        self._sign = 0.0

    def __call__(self, complexes: Array) -> Array:
        """The sign for each of the consecutive `complexes[beat, sample]`, which have no offset or NaN."""
        if not len(complexes):
            return np.empty(0)
        up, down = complexes.max(axis=1), complexes.min(axis=1)
        votes = np.append(self._votes, (up + down) / (np.abs(up) + np.abs(down) + 1e-100))
        lean = np.convolve(votes, np.ones(VOTERS) / VOTERS, "valid")
        signs = np.append(self._sign or (-1.0 if lean[0] < 0 else 1.0), np.sign(lean))
        signs = signs[np.maximum.accumulate(np.arange(1, len(signs)) * (np.abs(lean) > CLEAR_LEAN))]
        self._votes, self._sign = votes[1 - VOTERS :].copy(), float(signs[-1])
        return np.asarray(signs)


def apex_positions(complexes: Array) -> Array:
    """The fractional column of each row's highest value, the two end columns aside."""
    rows, top = np.arange(len(complexes)), complexes[:, 1:-1].argmax(axis=1) + 1
    return np.asarray(top + vertex_offset(*(complexes[rows, top + step] for step in (-1, 0, 1))))


class ApexMarker:
    """Marks each beat on the first channel of a band-passed ECG. Beats that touch a gap are dropped."""

    def __init__(self) -> None:
        self._windows = BeatWindows(REACH_S, REACH_S)
        self._polarity = Polarity()

    def __call__(self, ecg: Signal, rough: Events) -> Events:
        rough, samples = self._windows.add(ecg, rough)
        progress = rough.progress.delayed(REACH_S + 2 / ecg.rate)
        whole = np.isfinite(samples[:, :, 0]).all(axis=1)
        if not whole.any():
            return Events.of((), progress)
        complexes = samples[whole, :, 0]
        first = np.floor(rough.times[whole] * ecg.rate + 0.500001) - round(REACH_S * ecg.rate)
        apexes = apex_positions(complexes * self._polarity(complexes)[:, None])
        return Events.of((first + apexes) / ecg.rate, progress)
