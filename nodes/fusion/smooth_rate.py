"""Smoothing a rate over time."""

import math

import numpy as np

from respgraph import Node, Rates, param


class SmoothRate(Node, type="smooth_rate"):
    """Temporal smoothing: each rate becomes 0.8 of the last result plus 0.2 of itself.

    A row without an estimate stays without one, and after a long run of those it starts afresh.
    """

    keep: float = param(0.8, "Weight of the last result.", ge=0, lt=1)
    forget_s: float = param(60.0, "Seconds after which the last result no longer counts.", gt=0)

    def start(self, rates: Rates) -> None:
        self._time, self._rate = -math.inf, math.nan

    def process(self, rates: Rates) -> Rates:
        smooth = rates.rate.copy()
        for row in np.flatnonzero(np.isfinite(smooth)):
            if rates.times[row] - self._time <= self.forget_s:
                smooth[row] += self.keep * (self._rate - smooth[row])
            self._time, self._rate = float(rates.times[row]), float(smooth[row])
        return Rates.of(rates.times, smooth, rates.quality, rates.status, rates.progress, rates.extra)
