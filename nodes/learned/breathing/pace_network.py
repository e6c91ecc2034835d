"""The breathing rate and the pauses of the default graph."""

import logging
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph import Events, Node, Progress, Rates, Signal, Spectra, param
from respgraph.engine.buffers import Steps
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing import quality as rules
from respgraph.nodes.learned.breathing.model import load_model
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.pauses import LATEST_S, Pause, PauseTracker
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.rhythm import sensor_lost
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM, WINDOW
from respgraph.nodes.learned.breathing.traces import RATE_HZ, STEP_S, TraceWindows
from respgraph.nodes.learned.breathing.tracker import PaceTracker, Tracked
from respgraph.statuses import NO_PEAK, OK, PAUSE, TOO_FAST

_BREATHED_S = 45.0
_FAST_ROWS = 4  # the signs of breathing too fast flicker, and its mirror image would show between them
_SLOT_NAMES = tuple(f"{STEP_S * back:g}s_ago" for back in reversed(range(SLOTS)))
log = logging.getLogger("respgraph")


class Paced(NamedTuple):
    rates: Rates
    pace: Spectra
    pauses: Events


class Rows(NamedTuple):
    rate: Array
    quality: Array
    status: NDArray[np.str_]
    pace: Array
    apnea_s: Array


class PaceNetwork(Node, type="pace_network"):
    """Gives the mean breathing rate of the last 45 s every 5 s, and pauses. Takes `stack_traces`.

    A small learned network weighs each momentary breathing rate, or pace, for every 5 s of the window. `pace`
    holds those chances, with no breathing at 0 Hz. Quality is a cautious chance of being within 2/min. Over
    65 breaths/min, or where breathing outruns the beats that sample it, the status is "too fast".

    `pauses` has an event at the end of each pause of 10 s or more, with `start_s` and `duration_s`, and a
    warning is logged. While one is seen, the status is "pause" and the column `apnea_s` holds its length so
    far. It is no alarm. A model of release 0.1.0 reads only the first lead and finds no pauses.
    """

    min_quality: float = param(0.18, "Rows of lower quality give no rate.", ge=0, le=1)
    model: str = param(
        "", "A file from `respgraph train default`, in place of the shipped model.", path="read"
    )

    def start(self, traces: Signal) -> None:
        self._model = load_model(self.model)
        self._is_current = self._model.version > 1
        if not self._is_current:
            log.info("%s is a model of release 0.1.0: it reads one ECG lead and finds no pauses.", self.model)
        self._windows, self._steps = TraceWindows(traces, WINDOW, self._is_current), Steps(STEP_S)
        self._tracker, self._pauses = PaceTracker(self._model, self._windows.leads), PauseTracker()
        self._behind_s = (self._windows.behind + 1) / RATE_HZ
        self._hertz = np.append(0, self._model.grid.bpm / 60)
        self._past, self._giving, self._blind, self._breathed_s = Past(), False, False, -np.inf
        none = np.empty(0)
        self._no_rows = Rows(none, none, none.astype(str), np.empty((0, SLOTS, len(self._hertz))), none)

    def process(self, traces: Signal) -> Paced:
        self._windows.history.add(traces)
        progress = Progress(traces.progress.now, final=traces.progress.final)
        times, rows = self._steps.due(progress.now), self._no_rows
        ended: list[Pause] = []
        if len(times):
            batches = [
                self._rows(at, self._tracker(samples), ended) for at, samples in self._windows.batches(times)
            ]
            rows = Rows(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))
        ended += self._pauses.close() if progress.final else []
        for pause in ended:
            log.warning(
                "Breathing paused for %.0f s, from %.0f s.",
                pause.end - pause.start,
                self.origin_s + pause.start,
            )
        extra = {"apnea_s": rows.apnea_s} if self._is_current else {}
        pauses = np.array([(end, start, end - start) for start, end in ended]).reshape(-1, 3).round(6)
        late = progress.delayed(self._behind_s + LATEST_S + STEP_S)
        return Paced(
            Rates(times, rows.rate, rows.quality, rows.status, progress, extra),
            Spectra(times, rows.pace, rows.status, self._hertz, _SLOT_NAMES, progress),
            Events(pauses[:, 0], pauses[:, 1:], ("start_s", "duration_s"), "s", late),
        )

    def _rows(self, times: Array, tracked: Tracked, ended: list[Pause]) -> Rows:
        """Decide on some rows, and add to `ended` the pauses that end in them."""
        judged, ready = rules.judge(self._model, tracked, self._past), tracked.status == OK
        quality = np.where(
            ready & np.isfinite(judged.rate), rules.quality_of(self._model.weights, judged), -1
        )
        sure = (quality >= max(rules.START_QUALITY, self.min_quality)) & rules.is_rhythm(judged, self._past)
        # What one sensor showed must not keep a rate alive on the other's noise.
        silent = sensor_lost(tracked.clues)
        lost = (quality < self.min_quality) | (judged.rhythm < rules.STOP_ODDS) | silent
        appears, stays = judged.far_off < rules.far_off_limits(tracked.clues)
        given = rules.latch(sure & appears, lost | ~stays, self._giving)
        self._giving = bool(given[-1])
        status = np.where(ready & ~given, NO_PEAK, tracked.status)

        clear = ready & (judged.rhythm > rules.CLEAR_ODDS)
        faster = judged.pace[:, -6:, 1 + self._model.grid.in_band :].sum(axis=-1).mean(axis=-1) > 0.5
        faster = ready & (faster | (judged.rate > FASTEST_BPM)) & (given | (judged.rhythm > 0))
        if self._is_current:
            mirrored = rules.is_mirrored(tracked.clues) & (given | clear)
            faster |= given & self._past.windows("faster", faster | mirrored, _FAST_ROWS).any(axis=1)
        status = np.where(faster, TOO_FAST, status)
        apnea_s = np.zeros(len(times))
        if tracked.flow:
            breathed_s = np.maximum.accumulate(np.where(clear, times, self._breathed_s))
            self._breathed_s = float(breathed_s[-1])
            # The stillness of the sensors that are left is no pause until they have shown breathing too.
            blind = rules.latch(silent, given, self._blind)
            self._blind, breathed = bool(blind[-1]), (times - breathed_s < _BREATHED_S) & ~blind
            apnea_s, over = self._pauses(times - self._behind_s, judged.pause, breathed)
            ended += over
            status = np.where(apnea_s > 0, PAUSE, status)
        ok = status == OK
        pace = np.where(ok[:, None, None], judged.pace, np.float64(np.nan))
        return Rows(
            np.where(ok, judged.rate, np.nan), np.where(ok, quality, 0), status, pace, apnea_s.round(6)
        )
