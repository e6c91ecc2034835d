"""One breathing waveform from all the traces that agree with the pace."""

import numpy as np

from respgraph import Node, Signal, Spectra, UserError
from respgraph.engine.streams import Array, samples_before
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.spectra import Floats, by_lead, steps_of
from respgraph.nodes.learned.breathing.traces import (
    GRID,
    HOP,
    INTERVAL,
    MUSCLE,
    RATE_HZ,
    STEP_S,
    TraceWindows,
)
from respgraph.statuses import OK

_LENGTH, _FADE, _MARGIN = 150, 10, 5  # samples
_INTERVAL_DELAY = 3  # an interval is stamped at its end, so it trails the other traces
_KEPT = slice(_LENGTH - _MARGIN - _FADE - HOP, _LENGTH - _MARGIN)
_FADE_IN = np.linspace(0, 1, _FADE + 2)[1:-1]
_ORDERS = np.arange(1, 71)
_BPM = _ORDERS * 30 * RATE_HZ / _LENGTH
_COSINES = np.cos(np.pi * np.outer(_ORDERS, np.arange(_LENGTH) + 0.5) / _LENGTH)
_FROM_STEPS = (-np.cumsum(_COSINES, axis=1)[:, :-1].T * (_BPM / 15) ** 0.5).astype(np.float32, order="C")
_TO_SAMPLES = _COSINES[:, _KEPT] * (_BPM[:, None] / 15) ** -0.5


def fuse(samples: Array, near: Array) -> tuple[Array, Array]:
    """The newest stretch of each row's waveform, and how much the body's own signs say that it is upright.

    Each trace in `samples[trace, sample]` is filtered to the frequencies that are `near[row, frequency]` its
    pace, and weighted by how much of it lies there. The waveform is their first principal component.
    """
    steps = steps_of(samples, len(near), _LENGTH).softened
    leads = by_lead(steps)
    leads[:, :, GRID] = 0
    leads[:, :, INTERVAL, :-_INTERVAL_DELAY] = leads[:, :, INTERVAL, _INTERVAL_DELAY:]
    spectra: Floats = steps @ _FROM_STEPS
    total = np.einsum("rcf,rcf->rc", spectra, spectra) + np.float32(0.02)
    gain = near[:, None] ** 0.5
    passed = spectra * (gain / gain.max(axis=-1, keepdims=True)).astype(np.float32)
    share = np.einsum("rcf,rcf->rc", passed, passed) / total
    passed *= (share**1.5 / np.sqrt(total))[..., None]
    weights = (np.arange(share.shape[1]) == share.argmax(axis=1)[:, None, None]).astype(np.float32)
    for _ in range(4):  # power iteration, without the covariance, whose size is the square of the traces
        weights = (weights @ passed) @ passed.transpose(0, 2, 1)
        weights /= np.abs(weights).max(axis=-1, keepdims=True) + np.float32(1e-20)
    fused = (weights @ passed)[:, 0].astype(np.float64)
    fused /= np.sqrt((fused**2 * 15 / _BPM).sum(axis=1, keepdims=True)) + 1e-20
    waves = fused @ _TO_SAMPLES
    # Breathing in quickens the heart and works the muscles; failing those, the chest rests when it is empty.
    signs = by_lead(weights[:, 0])
    upright = (signs[..., MUSCLE] - signs[..., INTERVAL]).mean(axis=1) + 0.3 * (waves**2 * waves).mean(axis=1)
    return waves, upright


class BreathWaveform(Node, type="breath_waveform"):
    """Fuses the traces into one waveform of about unit swing, guided by `pace_network`; NaN without a rate.

    It shows when breaths come, not how deep they are, as `upright_waveform` does. Up is breathing in as far
    as the ECG can tell; from an accelerometer alone, that is a guess.
    """

    def start(self, traces: Signal, pace: Spectra) -> None:
        if len(pace.channels) != SLOTS or pace.frequencies[0]:
            raise UserError("'pace' must be the output of that name of a pace_network node.")
        self._near = np.exp(-0.5 * (np.log(_BPM / 60 / pace.frequencies[1:, None]) / 0.25) ** 2)
        self._windows = TraceWindows(traces, _LENGTH)
        self._behind = self._windows.behind + _MARGIN + _FADE + 1
        self._tail, self._upright, self._next = np.full(_FADE, np.nan), 0.0, 0

    def process(self, traces: Signal, pace: Spectra) -> Signal:
        self._windows.history.add(traces)
        progress = pace.progress._replace(lag=self._behind / RATE_HZ + STEP_S)
        data, first = np.empty(0), self._next
        if len(pace):
            given = (pace.status == OK)[:, None]
            near = (np.where(given, pace.power[:, -4:, 1:].sum(axis=1), 1)[:, None] @ self._near)[:, 0]
            fused = [
                fuse(samples, near[pace.times.searchsorted(times)])
                for times, samples in self._windows.batches(pace.times)
            ]
            waves, upright = (np.concatenate(parts) for parts in zip(*fused, strict=True))
            data = self._joined(np.where(given, waves, np.nan), upright)
            stop = round(pace.times[-1] * RATE_HZ) - self._behind + 1
            data = data[len(data) - max(stop - first, 0) :]
        if progress.final:
            missing = max(0, samples_before(progress.now, RATE_HZ) - first - len(data))
            data = np.concatenate([data, self._tail[:missing], np.full(max(missing - _FADE, 0), np.nan)])
        self._next += len(data)
        return Signal(data[:, None], RATE_HZ, first, ("breathing",), "normalised", progress)

    def _joined(self, waves: Array, upright: Array) -> Array:
        """Turn each stretch to continue the last, or over if the signs persist against it, and cross-fade."""
        tails = np.vstack([self._tail, waves[:, HOP:]])
        agreement = (tails[:-1] * waves[:, :_FADE]).mean(axis=1)
        signs = [1.0]
        for agrees, evidence in zip(agreement.tolist(), upright.tolist(), strict=True):
            if agrees != agrees:  # NaN: a fresh start
                self._upright = 0.0
            sign = -signs[-1] if agrees < 0 else signs[-1] if agrees > 0 else 1.0
            self._upright = 0.8 * self._upright + sign * evidence
            if self._upright < (-0.3 if agrees == agrees else 0):
                sign, self._upright = -sign, -self._upright
            signs.append(sign)
        turned = np.array(signs)[:, None]
        waves, tails = waves[:, :HOP] * turned[1:], tails * turned
        head, self._tail = waves[:, :_FADE], tails[-1].copy()
        waves[:, :_FADE] = np.where(np.isnan(tails[:-1]), head, tails[:-1] + _FADE_IN * (head - tails[:-1]))
        return np.asarray(waves.ravel())
