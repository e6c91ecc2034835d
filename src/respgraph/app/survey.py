"""What is understood of a recording, found by reading it from end to end."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from respgraph import Events, Gap, Signal
from respgraph.api import Pipeline
from respgraph.app.summary import warm_up_s
from respgraph.dsp.ecg_faults import Hum, clipped_share, measure_hum
from respgraph.dsp.ecg_rate import LOWEST_RATE_HZ
from respgraph.engine.graph import load_graph
from respgraph.engine.streams import TOLERANCE_S
from respgraph.io.channels import list_channels
from respgraph.io.describe import SIGNAL_NAMES, describe_track, length, printable, tally
from respgraph.io.tracks import Recording, is_silence
from respgraph.nodes.estimators.heart_rate import MAX_INTERVAL_S
from respgraph.nodes.sources.file import FileSource
from respgraph.statuses import WARMING_UP

NOTABLE_HUM = 0.05
NOTABLE_CLIPPING = 0.001
SURELY_LONG_ENOUGH_S = 90.0
LISTED_MARKS = 20
_HEARTBEATS = {
    "version": 1,
    "nodes": {
        "in": {"type": "source"},
        "lead": {"type": "cleanest_lead", "in": "in.ecg"},
        "marks": {"type": "qrs", "in": "lead"},
        "beats": {"type": "heartbeat_gate", "in": {"ecg": "lead", "beats": "marks"}},
    },
    "outputs": {"beats": "beats"},
}


class Survey(NamedTuple):
    facts: list[tuple[str, str]]
    """Each a name and a value, in words."""
    warnings: list[str]
    remarks: list[str]


def survey(params: Mapping[str, Any], settings: Mapping[str, Any] | None = None) -> Survey:
    """Read the recording that the `file` node would read with these parameters."""
    source = FileSource(**load_graph(_HEARTBEATS, settings, source=("file", params)).source.params)
    recording = source.open()
    totals, accel_gaps, ecg = _Totals(), _GapTotals(), recording.tracks.get("ecg")
    with Pipeline(_HEARTBEATS) as pipeline:
        paused = False
        for tick in source.ticks(recording):
            totals.add(signal := next(iter(tick.values())))
            accel_gaps.add(tick["accel"].progress.gaps if ecg and "accel" in tick else ())
            # The detector needs to see that there is a pause, but not how long it is.
            skip, paused = paused and is_silence(signal.data), is_silence(signal.data)
            if ecg and ecg.rate >= LOWEST_RATE_HZ:
                if skip:
                    totals.add_beats(Events.of([], signal.progress))
                else:
                    totals.add_beats(pipeline.push(ecg=signal)["beats"])
        if ecg and ecg.rate >= LOWEST_RATE_HZ:
            totals.add_beats(pipeline.finish()["beats"])
    facts = [*_contents(recording), *totals.extent()]
    facts += [("accel. gaps", str(accel_gaps))] if accel_gaps.count else []
    facts += totals.ecg_findings() if ecg else []
    needed = (warm_up_s(load_graph("default")) or 0) if totals.seconds < SURELY_LONG_ENOUGH_S else 0
    short = f"It is too short for a breathing rate: the default graph needs {needed:g} s."
    return Survey(facts, recording.warnings, [short] if totals.seconds < needed else [])


def _contents(recording: Recording) -> Iterator[tuple[str, str]]:
    yield "format", recording.format
    if recording.files:
        yield "files", ", ".join(recording.files)
    named = any(recording.columns)
    yield "columns", list_channels(recording.columns) if named else f"{len(recording.columns)}, without names"
    for port, name in SIGNAL_NAMES.items():
        yield name, describe_track(recording.tracks[port]) if port in recording.tracks else "none"
    yield "rate from", recording.rate_origin
    yield "started", recording.started.isoformat(" ", "seconds") if recording.started else "not stated"
    yield "repairs", tally(recording.repairs) or "none"
    marks = sorted(recording.marks)
    for time_s, name in marks[:LISTED_MARKS]:
        yield "mark", f"{time_s:.2f} s, {printable(name)}"
    if len(marks) > LISTED_MARKS:
        yield "further marks", str(len(marks) - LISTED_MARKS)


class _GapTotals:
    def __init__(self) -> None:
        self.count = 0
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._end = -1.0

    def add(self, gaps: Iterable[Gap]) -> None:
        for gap in gaps:
            self.count += gap.start > self._end + TOLERANCE_S
            self.seconds[gap.reason] += gap.end - gap.start
            self._end = gap.end

    def __str__(self) -> str:
        return f"{self.count} ({self.by_reason()})" if self.count else "none"

    def by_reason(self, shortest_s: float = 0.0) -> str:
        reasons = sorted(self.seconds.items(), key=lambda item: -item[1])
        return ", ".join(f"{length(s)} {why}" for why, s in reasons if s >= shortest_s and why != WARMING_UP)


class _Totals:
    """Totals over the first signal, in constant memory."""

    def __init__(self) -> None:
        self._samples, self._known_samples, self._rate = 0, 0, 1.0
        self._gaps, self._beatless = _GapTotals(), _GapTotals()
        self._hum_samples = self._clipped_samples = 0.0
        self._worst_hum = Hum(0.0, 0.0, 0.0)
        self._last_beat = -np.inf
        self._intervals_ms = np.zeros(round(1000 * MAX_INTERVAL_S) + 1, int)

    @property
    def seconds(self) -> float:
        return self._samples / self._rate

    def add(self, ecg: Signal) -> None:
        self._samples, self._rate = ecg.stop, ecg.rate
        self._gaps.add(ecg.progress.gaps)
        if is_silence(ecg.data):
            return
        known = np.isfinite(ecg.data).sum(axis=0)
        lead, count = ecg.data[:, known.argmax()], int(known.max())
        self._known_samples += count
        hum = measure_hum(lead, ecg.rate)
        self._worst_hum = max(self._worst_hum, hum)
        self._hum_samples += hum.share * count
        self._clipped_samples += clipped_share(lead) * count

    def add_beats(self, beats: Events) -> None:
        self._beatless.add(beats.progress.gaps)
        if len(beats):
            intervals = np.diff(beats.times, prepend=self._last_beat)
            np.add.at(
                self._intervals_ms, np.rint(1000 * intervals[intervals <= MAX_INTERVAL_S]).astype(int), 1
            )
            self._last_beat = beats.times[-1]

    def extent(self) -> Iterator[tuple[str, str]]:
        yield "length", f"{length(self.seconds)} ({self._samples} samples)"
        yield "gaps", str(self._gaps)

    def ecg_findings(self) -> Iterator[tuple[str, str]]:
        hum, clipped = np.divide([self._hum_samples, self._clipped_samples], max(1, self._known_samples))
        mains = f"{hum:.0%} of the power, probably from {self._worst_hum.mains_hz:g} Hz mains"
        yield "hum", mains if hum >= NOTABLE_HUM else "little or none"
        yield "clipping", f"{clipped:.1%} of the samples" if clipped >= NOTABLE_CLIPPING else "none"
        yield "heart rate", self._heart_rate(hum)

    def _heart_rate(self, hum: float) -> str:
        without = self._beatless.by_reason(shortest_s=1)
        if (count := self._intervals_ms.sum()) >= 3:
            median_ms = np.searchsorted(self._intervals_ms.cumsum(), count / 2)
            return f"{60_000 / median_ms:.0f} beats/min" + (f" (none during {without})" if without else "")
        if self._rate < LOWEST_RATE_HZ:
            return f"none: finding beats needs {LOWEST_RATE_HZ:g} Hz or more"
        if not without:
            return "none: too short to tell"
        advice = "Check the electrodes" + (", and run the board from a battery." if hum > 0.5 else ".")
        return f"none: no heartbeat found ({without}). {advice}"
