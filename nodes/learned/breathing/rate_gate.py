"""Whether a row gets its rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph import Node, Rates, param
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.estimates import COLUMNS
from respgraph.nodes.learned.breathing.flow import hindsight_param
from respgraph.nodes.learned.breathing.model import load_model, model_param
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.rows import expect
from respgraph.nodes.learned.breathing.settings import Thresholds
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM, Mask
from respgraph.statuses import NO_PEAK, OK, TOO_FAST, WARMING_UP

MIN_QUALITY = 0.18
_STEADY_ROWS, _STEADY_SHARE, _STEADY_FROM_BPM = 8, 0.06, 11
"""The rhythms of noise soon wander, unless they are so slow that these rows hold only a few cycles."""
_RESTLESS, _WALKING = -0.1, 0.45
"""The motion feature at about 0.01 and 0.05 g, as the RMS change from one sample to the next."""
_EXERCISING = 1.4  # the exertion at 120 beats/min
CONDITIONS = ("at_rest", "walking", "without_ecg", "restless", "exercising")
"""Each has its own thresholds for being far off. After the first, the earliest that holds counts."""
_FAST_ROWS = 4  # the signs of breathing too fast flicker, and its alias would show between them


def latch(on: Mask, off: Mask, before: bool) -> Mask:
    """True from each `on` until the next `off`."""
    decided = np.maximum.accumulate(np.where(on | off, np.arange(1, len(on) + 1), 0))
    return np.asarray(np.append(before, on)[decided])


class Evidence(NamedTuple):
    """What is held against the thresholds, for each row."""

    quality: Array
    """-1 where there is no rate to give."""
    breathing: Array
    breathing_twice: Array
    far_off: Array
    steady: Mask
    condition: NDArray[np.intp]
    """An index into CONDITIONS."""
    sensor_lost: Mask
    false_baseline: Mask
    """A sign of an alias that shows sooner than the network's logit does."""
    ready_rows: NDArray[np.intp]
    """How many of the last three had enough data."""

    @staticmethod
    def of(estimates: Rates, past: Past) -> "Evidence":
        rate, extra = estimates.rate, estimates.extra
        steady = np.ptp(past.windows("rate", rate, _STEADY_ROWS), axis=1) < _STEADY_SHARE * rate
        conditions = [extra["motion"] > _WALKING, extra["ecg_known"] < 0.3, extra["motion"] > _RESTLESS]
        return Evidence(
            np.where(estimates.status == OK, estimates.quality, -1),
            extra["breathing_logit"],
            past.windows("breathing", extra["breathing_logit"], 2).min(axis=1),
            extra["far_off_logit"],
            steady & (rate > _STEADY_FROM_BPM),
            np.select([*conditions, extra["exertion"] > _EXERCISING], range(1, len(CONDITIONS))),
            extra["sensor_lost"] > 0,
            extra["false_baseline"] > 0,
            past.windows("ready", np.isin(estimates.status, (OK, NO_PEAK)), 3).sum(axis=1),
        )


def passes(evidence: Evidence, limits: Thresholds, min_quality: float, before: bool) -> Mask:
    """Which rows get their rate. The weaker the evidence, the longer it must last before a rate appears."""
    quality, breathing, twice, far_off, steady, condition, sensor_lost, false_baseline, ready_rows = evidence
    appears, stays = (
        np.array([getattr(limits, f"{when}_{c}") for c in CONDITIONS]) for when in ("appears", "stays")
    )
    shown = (twice > np.where(steady, limits.steady, limits.twice)) & (ready_rows > 2 * limits.waiting_rows)
    shown |= breathing > limits.at_once
    shown |= (breathing > limits.faint) & (far_off < limits.surely_near)
    shown &= (ready_rows > limits.waiting_rows) & ~false_baseline
    on = shown & (quality >= max(limits.start_quality, min_quality)) & (far_off < appears[condition])
    # What one sensor showed must not keep a rate alive on the other's noise.
    off = (quality < min_quality) | (breathing < limits.stop) | (far_off >= stays[condition]) | sensor_lost
    return latch(on, off, before)


class Gate:
    def __init__(self, limits: Thresholds, min_quality: float) -> None:
        self._limits, self._min_quality, self._past, self._giving = limits, min_quality, Past(), False

    def __call__(self, estimates: Rates) -> Rates:
        """The next rows, with a rate only where it is due, and without the logits."""
        if not len(estimates):
            return replace(estimates, extra={})
        extra, limits = estimates.extra, self._limits
        evidence = Evidence.of(estimates, self._past)
        given = passes(evidence, limits, self._min_quality, self._giving)
        self._giving = bool(given[-1])
        ready, breathing = np.isin(estimates.status, (OK, NO_PEAK)), extra["breathing_logit"]
        shown = given | (ready & (breathing > limits.clear))
        fast = (extra["over_band"] > 0.5) | (estimates.rate > FASTEST_BPM)
        fast &= ready & (given | (breathing > 0))
        aliased = shown & (extra["alias_logit"] > limits.alias)
        fast = ready & self._past.windows("fast", fast | aliased, _FAST_ROWS).any(axis=1)
        early = ready & ~given & (evidence.ready_rows <= limits.waiting_rows)
        status = np.select([fast, early, ready & ~given], [TOO_FAST, WARMING_UP, NO_PEAK], estimates.status)
        rate, quality = np.where(status == OK, estimates.rate, np.nan), estimates.quality * (status == OK)
        return Rates(estimates.times, rate, quality, status, estimates.progress)


class RateGate(Node, type="rate_gate"):
    """Passes the rates of `flow_network` that the evidence supports, by the thresholds in the model's file.

    Quality is the probability of being within 2/min. Over 65 breaths/min, or where breathing outruns the
    beats that sample it, the status is "too fast".
    """

    min_quality: float = param(MIN_QUALITY, "Rows of lower quality give no rate.", ge=0, le=1)
    model: str = model_param()
    hindsight: bool = hindsight_param()

    def start(self, estimates: Rates) -> None:
        expect("estimates", estimates, COLUMNS, "flow_network")
        self._gate = Gate(load_model(self.model).thresholds[self.hindsight], self.min_quality)

    def process(self, estimates: Rates) -> Rates:
        return self._gate(estimates)
