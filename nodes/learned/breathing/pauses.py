"""From the flow network's view of each window to pauses that are announced once, and end once."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from respgraph import Events, Node, Rates, Signal
from respgraph.engine.streams import Array, runs
from respgraph.nodes.learned.breathing.estimates import COLUMNS
from respgraph.nodes.learned.breathing.flow import hindsight_param
from respgraph.nodes.learned.breathing.model import load_model, model_param
from respgraph.nodes.learned.breathing.rate_gate import latch
from respgraph.nodes.learned.breathing.reading import SECOND_NAMES, SECONDS
from respgraph.nodes.learned.breathing.rows import expect, expect_in_step
from respgraph.nodes.learned.breathing.settings import Thresholds
from respgraph.nodes.learned.breathing.spectra import Floats, Mask
from respgraph.nodes.learned.breathing.traces import RATE_HZ, STEP_S, samples_behind
from respgraph.statuses import NO_PEAK, OK, PAUSE, TOO_FAST

SHORTEST_S = 10.0
_SEEN_S = 9
"""The ends of a pause are known to about a second, so one that looks this long counts as SHORTEST_S."""
_SETTLED_S, _LATEST_S = 3, 15
"""A pause is over once breathing has been seen for the first, and is no news after the second."""
_BREATHED_S = 45.0
log = logging.getLogger("respgraph")


class Pause(NamedTuple):
    start: float
    end: float


class PauseTracker:
    """A pause begins on strong evidence in its clearest seconds, and weak evidence keeps it whole."""

    def __init__(self, limits: Thresholds, behind_s: float) -> None:
        """A row's window ends `behind_s` before its time."""
        self._limits, self._behind_s = limits, behind_s
        self._open: Pause | None = None
        self._last_end, self._breathed_s, self._blind = 0.0, -np.inf, False

    def __call__(self, rates: Rates, estimates: Rates, logits: Floats) -> tuple[Array, list[Pause]]:
        """The length of the pause that each row brings news of, or 0; and the pauses that have ended."""
        lengths, ended = np.zeros(len(rates)), []
        likely = self._breathed(rates, estimates) & (logits[:, -_LATEST_S:] > self._limits.pause).any(axis=1)
        for row, may_begin in enumerate(likely.tolist()):
            if may_begin or self._open:
                before, end = self._open, float(rates.times[row]) - self._behind_s
                self._open = self._look(end, logits[row])
                if self._open and (not before or self._open.end > before.end + 1):
                    lengths[row] = self._open.end - self._open.start
                if self._open and self._open.end <= end - _SETTLED_S:
                    ended += self.close()
        return lengths, ended

    def close(self) -> list[Pause]:
        """End the pause that is going on, if there is one."""
        pause, self._open = self._open, None
        self._last_end = pause.end if pause else self._last_end
        return [pause] if pause else []

    def _breathed(self, rates: Rates, estimates: Rates) -> Mask:
        """Whether the sensors that are still there have lately shown clear breathing."""
        clear = np.isin(estimates.status, (OK, NO_PEAK)) & (
            estimates.extra["breathing_logit"] > self._limits.clear
        )
        breathed_s = np.maximum.accumulate(np.where(clear, rates.times, self._breathed_s))
        blind = latch(estimates.extra["sensor_lost"] > 0, np.isin(rates.status, (OK, TOO_FAST)), self._blind)
        self._breathed_s, self._blind = float(breathed_s[-1]), bool(blind[-1])
        return np.asarray((rates.times - breathed_s < _BREATHED_S) & ~blind)

    def _look(self, end: float, logits: Floats) -> Pause | None:
        """The open pause as this window shows it, or else a new one."""
        known, origin, limits = self._open, end - SECONDS, self._limits
        for first, stop in runs(logits > (limits.pause_lasts if known else limits.pause)):
            likely = first + np.flatnonzero(logits[first:stop] > limits.pause)
            if not len(likely):
                continue
            seen = Pause(
                max(origin + likely[0], self._last_end),
                origin + (stop if stop == SECONDS else likely[-1] + 1),
            )
            if seen.end < end - _LATEST_S:
                continue
            if known and seen.start < known.end and seen.end > known.start:
                start = min(known.start, seen.start)
                return Pause(start, max(seen.end, start + SHORTEST_S))
            sure = np.sort(logits[first:stop])[-_SEEN_S:].mean() > limits.pause_begins
            if not known and sure and seen.end - seen.start >= _SEEN_S - 1e-6:
                return Pause(min(seen.start, seen.end - SHORTEST_S), seen.end)
        return known


class Paused(NamedTuple):
    rates: Rates
    pauses: Events


class PauseFinder(Node, type="pause_finder"):
    """Finds pauses of 10 s or more in the logits of `flow_network`, and takes away the rates during them.

    `pauses` has an event at the end of each, with `start_s` and `duration_s`, and a warning is logged. While
    one is seen, the status is "pause" and the column `apnea_s` holds its length so far. It is no alarm, and
    obstructive apnea is no pause. A model of release 0.1.0 finds none, and adds no column.
    """

    model: str = model_param()
    hindsight: bool = hindsight_param()
    example_inputs = {"rates": "gated"}

    def start(self, traces: Signal, rates: Rates, estimates: Rates, stillness: Events) -> None:
        expect("estimates", estimates, COLUMNS, "flow_network")
        expect("stillness", stillness, SECOND_NAMES, "flow_network")
        _, self._settings, thresholds = load_model(self.model)
        self._behind_s = (samples_behind(traces) + 1) / RATE_HZ
        self._tracker = PauseTracker(thresholds[self.hindsight], self._behind_s)

    def process(self, traces: Signal, rates: Rates, estimates: Rates, stillness: Events) -> Paused:
        expect_in_step(rates, estimates, stillness)
        lengths, ended = (
            self._tracker(rates, estimates, stillness.values) if len(rates) else (np.empty(0), [])
        )
        ended += self._tracker.close() if rates.progress.final else []
        for start, end in ended:
            log.warning("Breathing paused for %.0f s, from %.0f s.", end - start, self.origin_s + start)
        if (paused := lengths > 0).any():
            rate, status = np.where(paused, np.nan, rates.rate), np.where(paused, PAUSE, rates.status)
            rates = replace(rates, rate=rate, quality=rates.quality * ~paused, status=status)
        pauses = np.array([(end, start, end - start) for start, end in ended]).reshape(-1, 3).round(6)
        late = rates.progress.delayed(self._behind_s + _LATEST_S + STEP_S)
        return Paused(
            rates.with_extra(apnea_s=lengths.round(6)) if self._settings.finds_pauses else rates,
            Events(pauses[:, 0], pauses[:, 1:], ("start_s", "duration_s"), "s", late),
        )
