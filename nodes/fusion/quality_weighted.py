"""Combining rates by a mean weighted by their quality."""

import numpy as np
from numpy.typing import NDArray

from respgraph import Node, RateJoin, Rates, UserError, param
from respgraph.engine.streams import Array
from respgraph.statuses import NO_PEAK, OK, WARMING_UP

HEART = "heart_rate_bpm"


def weighted_rate(rates: Array, qualities: Array) -> tuple[Array, Array]:
    """The quality-weighted means of `rates[source, row]` and of the qualities; NaN where no source counts."""
    total = qualities.sum(axis=0)
    weights = qualities / np.where(total > 0, total, np.nan)
    return (weights * np.nan_to_num(rates)).sum(axis=0), (weights * qualities).sum(axis=0)


def main_reason(streams: list[Rates]) -> NDArray[np.str_]:
    """Per row, why the streams give no estimate: the first named fault, else warming up, else no peak."""
    statuses = np.array([stream.status for stream in streams])
    rank = np.select([statuses == OK, statuses == NO_PEAK, statuses == WARMING_UP], [3, 2, 1], 0)
    reason = statuses[rank.argmin(axis=0), np.arange(statuses.shape[1])]
    return np.where(reason == OK, NO_PEAK, reason)


class QualityWeighted(Node, type="quality_weighted"):
    """The mean of several rates weighted by quality, after Chan et al. (2013, equation 3).

    An ECG samples breathing once a beat, so it cannot show rates above half the heart rate. Where `accel` is
    of good quality and that fast, the `ecg` rates are ignored; this needs `heart_rate_bpm` on one input.
    Departures: the paper gives the result no quality; here it is the weighted mean of the qualities, lowered
    by `exp(-spread / 5)` for their disagreement in breaths/min, and below `min_quality` there is no estimate.
    """

    trust_accel: float = param(
        0.8, "Accelerometer quality above which the aliasing rule applies.", ge=0, le=1
    )
    min_quality: float = param(0.06, "Least quality that gives an estimate.", ge=0, le=1)

    def start(self, ecg: list[Rates] | None = None, accel: Rates | None = None) -> None:
        if not ecg and accel is None:
            raise UserError("it has no input. Wire ecg, accel or both.")
        self._join = RateJoin()

    def process(self, ecg: list[Rates] | None = None, accel: Rates | None = None) -> Rates:
        streams = self._join.add(*(ecg or []), *([] if accel is None else [accel]))
        rates, qualities = np.array([s.rate for s in streams]), np.array([s.quality for s in streams])
        heart = next(({HEART: s.extra[HEART]} for s in streams if HEART in s.extra), {})
        if accel is not None and heart:
            qualities[:-1, (qualities[-1] > self.trust_accel) & (rates[-1] > heart[HEART] / 2)] = 0
        rate, quality = weighted_rate(rates, qualities)
        quality = quality * np.exp(-weighted_rate(np.abs(rates - rate), qualities)[0] / 5)
        rate[quality < self.min_quality] = np.nan
        return Rates.of(streams[0].times, rate, quality, main_reason(streams), streams[0].progress, heart)
