"""The most useful reason for each row that has no rate."""

from dataclasses import replace

import numpy as np

from respgraph import Node, Rates, Signal, param
from respgraph.engine.buffers import GapLog
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import RATE_HZ, TILT, TraceWindows
from respgraph.statuses import MOTION, NO_PEAK, NO_SIGNAL, NOISE, OK, PAUSE, TOO_FAST, WARMING_UP

_RECENT_S, _NOW_S = 25.0, 3.0


def movement_g(tilt: Array) -> float:
    """The RMS change from one sample of `tilt[sample, axis]` to the next, in units of gravity."""
    tilt = tilt[np.isfinite(tilt).all(axis=1)]
    if len(tilt) < 2:
        return 0.0
    gravity = max(float(np.linalg.norm(tilt.mean(axis=0))), 1.0)
    return float(np.linalg.norm(np.diff(tilt, axis=0)) / len(tilt) ** 0.5 / gravity)


def explain(status: str, gaps: GapLog, end: float, moving: bool) -> str:
    """A sensor's fault comes first, since the user can fix it; then movement, which also causes noise."""
    fault, _ = gaps.worst(end - _NOW_S, end)
    if not fault and status != WARMING_UP:
        recent, seconds = gaps.worst(end - _RECENT_S, end)
        fault = recent if seconds > _RECENT_S / 3 and recent != WARMING_UP else ""
    if not fault and status == NO_SIGNAL:  # the beats were all odd, or the filters have not yet filled
        fault = WARMING_UP if end < _NOW_S or gaps.worst(end - 2 * _NOW_S, end)[0] else NOISE
    reason = fault or status
    return MOTION if moving and reason in (NOISE, NO_PEAK) else reason


class ExplainRates(Node, type="explain_rates"):
    """Names the cause where `pace_network` has no rate: a gap's own reason, such as lead off, or motion."""

    motion_g: float = param(0.025, "RMS change of acceleration in 0.2 s that counts as motion, in g.", gt=0)

    def start(self, rates: Rates, traces: Signal) -> None:
        self._windows = TraceWindows(traces, round(_RECENT_S * RATE_HZ))

    def process(self, rates: Rates, traces: Signal) -> Rates:
        history = self._windows.history
        history.add(traces)
        if not len(rates):
            return rates
        statuses, ends = rates.status.tolist(), (rates.times - self._windows.behind / RATE_HZ).tolist()
        for row in np.flatnonzero(~np.isin(rates.status, (OK, PAUSE, TOO_FAST))).tolist():
            tilt = history.between(ends[row] - _RECENT_S, ends[row]).data[:, TILT]
            statuses[row] = explain(statuses[row], history.gaps, ends[row], movement_g(tilt) > self.motion_g)
        history.drop_before(ends[-1] - _RECENT_S)
        return replace(rates, status=np.array(statuses))
