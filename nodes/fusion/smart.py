"""Giving a rate only where several estimates agree."""

import numpy as np

from respgraph import Node, RateJoin, Rates, param
from respgraph.engine.streams import Array
from respgraph.nodes.fusion.quality_weighted import main_reason
from respgraph.statuses import DISAGREEMENT


def agreed_rate(rates: Array, max_sd_bpm: float = 4.0) -> Array:
    """The mean of `rates[source, row]`; NaN where one is missing or their standard deviation is too large."""
    spread = rates.std(axis=0, ddof=min(1, len(rates) - 1))
    return np.where(spread <= max_sd_bpm, rates.mean(axis=0), np.nan)


class SmartFusion(Node, type="smart_fusion"):
    """The mean of several rates, withheld if one is missing or they disagree, after Karlen et al. (2013).

    Rows come at the times of the first input. Quality is the mean of the inputs' qualities. Rates that
    are too far apart give the status "disagreement".
    """

    max_sd_bpm: float = param(4.0, "Largest standard deviation of the rates, in breaths/min.", ge=0)
    hold_s: float = param(0.0, "How old a row of a slower input may be, in seconds.", ge=0, le=3600)

    def start(self, rates: list[Rates]) -> None:
        self._join = RateJoin(self.hold_s)

    def process(self, rates: list[Rates]) -> Rates:
        streams = self._join.add(*rates)
        given = np.array([stream.rate for stream in streams])
        rate = agreed_rate(given, self.max_sd_bpm)
        quality = np.mean([stream.quality for stream in streams], axis=0)
        why_not = np.where(np.isnan(given).any(axis=0), main_reason(streams), DISAGREEMENT)
        return Rates.of(streams[0].times, rate, quality, why_not, streams[0].progress)
