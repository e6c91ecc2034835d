"""Keeps beats only where the ECG holds a heartbeat, so that noise never turns into a rate."""

import math

import numpy as np
from numpy.typing import NDArray

from respgraph import Events, Gap, History, Node, Progress, Signal, param
from respgraph.dsp.ecg_faults import name_fault
from respgraph.dsp.ecg_rate import check_ecg_rate
from respgraph.engine.streams import merge_gaps
from respgraph.nodes.learned.beats.heartbeat_features import (
    COMPARED_S,
    FEWEST_MARKS,
    WINDOW_S,
    heartbeat_features,
)
from respgraph.nodes.learned.beats.model import BeatModel, load_model
from respgraph.nodes.learned.beats.waves import Floats, shared_waves, stretch_start
from respgraph.statuses import LEAD_OFF, NO_SIGNAL, NOISE, WARMING_UP

_OPEN_LOGIT, _CLOSE_LOGIT = 4.0, -1.5
"""Opening takes far stronger evidence than staying open: chance must not open the gate on hours of noise."""
_STEADY_LOGIT, _STEADY_S = 1.5, 8
"""Weaker evidence opens it if it lasts, as it does for a signal generator's bare pulses and not for noise."""
_HINDSIGHT_S = WINDOW_S + COMPARED_S + 2.5
_FORESIGHT_S = 1.0
_SETTLING_S = 7
"""After the start or a dead line, a slow heart needs this long to show itself."""


def heartbeat_logits(ecg: Floats, rate: float, times: Floats, ends: Floats, model: BeatModel) -> Floats:
    """Logits that the marks in the 8 s before each of `ends` are heartbeats. Times are in seconds."""
    features, count = heartbeat_features(shared_waves(ecg, rate), times, ends, model.shape)
    logits = model.heartbeat(features)
    return np.where(count >= FEWEST_MARKS, logits, np.where(count > 0, np.minimum(logits, 0), -np.inf))


class HeartbeatGate(Node, type="heartbeat_gate"):
    """Drops the beats of any detector where the ECG holds no heartbeat, and reports a gap with the reason.

    Give it the raw ECG. The reason is "noise", "clipping" or "lead off"; it is "warming up" for the first
    three or four beats, which the gate needs as evidence.
    """

    model: str = param("", "A file from `respgraph train beats`, in place of the shipped model.", path="read")

    def start(self, ecg: Signal, beats: Events) -> None:
        check_ecg_rate(ecg.rate)
        self._model = load_model(self.model)
        self._ecg: History[Signal] = History()
        self._beats: History[Events] = History()
        self._judged = 0  # whole seconds; each is judged by the beats before it
        self._reasons = [WARMING_UP]  # for the last second judged; "" lets its beats pass
        self._last_dead = self._last_doubt = -1
        self._released_s = 0.0

    def process(self, ecg: Signal, beats: Events) -> Events:
        self._ecg.add(ecg)
        self._beats.add(beats)
        joined = Progress.join(ecg, beats)
        progress = joined._replace(lag=max(beats.progress.lag, ecg.progress.lag + _FORESIGHT_S))
        until = joined.now if joined.final else progress.until
        if until <= self._released_s:
            return beats.take(0, 0, progress)
        if (stop := math.ceil(until)) > self._judged:
            self._reasons = self._reasons[-1:] + self._judge(np.arange(self._judged, stop))
            self._judged = stop
        first = self._judged - len(self._reasons)
        closed = [
            Gap(max(second, self._released_s), min(second + 1.0, until), reason)
            for second, reason in enumerate(self._reasons, first)
            # The input has its own gap, with a better reason, where samples are missing.
            if reason not in ("", NO_SIGNAL) and second + 1 > self._released_s
        ]
        due = self._beats.between(self._released_s, until)
        is_open = np.array([not reason for reason in self._reasons])
        seconds = np.minimum((due.times + 1e-9).astype(int) - first, len(is_open) - 1)
        self._released_s, self._reasons = until, self._reasons[-1:]
        return due.select(is_open[seconds], progress.delayed(0, merge_gaps(closed)))

    def _judge(self, seconds: NDArray[np.int_]) -> list[str]:
        """Why each of these seconds is closed; "" if it is open."""
        held = self._ecg.held
        ecg, rate, offset_s = held.data[:, 0], held.rate, held.start / held.rate
        marks = self._beats.between(offset_s, seconds[-1]).times
        logits = heartbeat_logits(
            ecg, rate, marks - offset_s, seconds.astype(np.float64) - offset_s, self._model
        )

        # Each second is inspected together with the one before it: a slow heart is still for less than two.
        edges = np.ceil(np.maximum(np.arange(seconds[0] - 1, seconds[-1] + 2), 0) * rate - 1e-6).astype(int)
        edges = np.minimum(edges - held.start, len(ecg))
        dead = _is_dead(ecg, edges)

        last_doubt = np.maximum.accumulate(np.where(logits > _STEADY_LOGIT, self._last_doubt, seconds))
        self._last_doubt = int(last_doubt[-1])
        convincing = (logits > _OPEN_LOGIT) | (seconds - last_doubt >= _STEADY_S)
        decisive = dead | convincing | (logits < _CLOSE_LOGIT)
        verdicts = np.append(not self._reasons[-1], ~dead & convincing)
        is_open = verdicts[np.maximum.accumulate(np.where(decisive, np.arange(1, len(seconds) + 1), 0))]
        reasons = [""] * len(seconds)
        for index in np.flatnonzero(~is_open).tolist():
            second = int(seconds[index])
            self._last_dead = second if dead[index] else self._last_dead
            reason = name_fault(ecg[edges[index] : edges[index + 2]])
            if reason == NO_SIGNAL and not self._ecg.gaps.overlaps(second - 1, second + 1):
                reason = LEAD_OFF  # other leads go on, so the input has no gap of its own
            settling = reason == NOISE and second - self._last_dead <= _SETTLING_S
            reasons[index] = WARMING_UP if settling else reason

        self._ecg.drop_before(stretch_start(held.stop, rate, seconds[-1] - _HINDSIGHT_S) / rate)
        self._beats.drop_before(min(self._released_s, seconds[-1] - _HINDSIGHT_S))
        return reasons


def _is_dead(ecg: Floats, edges: NDArray[np.int_]) -> NDArray[np.bool_]:
    """Whether the samples from each edge to the next but one are all the same, or all missing."""
    values, starts = ecg[: edges[-1]], np.minimum(edges[:-1], edges[-1] - 1)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.asarray(~(np.fmin(low[:-1], low[1:]) < np.fmax(high[:-1], high[1:])))
