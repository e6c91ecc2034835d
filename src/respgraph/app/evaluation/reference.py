"""The true breathing rate of a record, from a file of rates, from breath marks or from its belt."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from respgraph import Events, Gap, Rates, UserError
from respgraph.api import collect
from respgraph.app.evaluation.marks import read_beat_marks, read_breath_marks, read_rate_file
from respgraph.app.records import Record, find_records
from respgraph.engine.graph import load_graph
from respgraph.engine.streams import Array
from respgraph.inputs import open_input, parse_input
from respgraph.nodes.sources.file import FileSource
from respgraph.statuses import OK, WARMING_UP

log = logging.getLogger("respgraph")
FIRST_S, STEP_S, WINDOW_S = 60.0, 5.0, 45.0
MIN_BREATHS = 3
MAX_DISAGREEMENT_BPM = 2.0
BELT_GRAPH = "belt"

Kind = Literal["rates", "marks", "belt"]


class Reference(NamedTuple):
    """`rate` in breaths/min, never NaN, at `times` in seconds."""

    times: Array
    rate: Array
    kind: Kind


def load_reference(record: Record, kind: Kind | None = None, **source_options: Any) -> Reference | None:
    """The reference of this kind, or else the first of rates, marks and belt that the record has.

    `source_options` are parameters of the `file` node, such as `fs`.
    """
    if kind in (None, "rates") and record.rates_file:
        times, rate = read_rate_file(record.rates_file)
        if (rate < 0).any() or np.isinf(rate).any():
            raise UserError(f"{record.rates_file}: a rate is negative or infinite. Leave that cell empty.")
        _check_times(record.rates_file, times, _rate_and_length(record, source_options)[1])
        return Reference(times[~np.isnan(rate)], rate[~np.isnan(rate)], "rates")
    if kind in (None, "marks") and record.breaths_file:
        sample_rate, duration_s = _rate_and_length(record, source_options)
        annotators = read_breath_marks(record.breaths_file, sample_rate)
        for marks in annotators:
            _check_times(record.breaths_file, marks, duration_s)
        return Reference(*rates_from_marks(annotators, duration_s), "marks")
    if kind in (None, "belt") and "resp" in ports_of(record, **source_options):
        return _from_belt(record, source_options)
    return None


def referenced_records(folder: Path) -> list[tuple[Record, Reference]]:
    """The records of a folder that have a reference rate. Other files are passed over, as `eval` does."""
    found, passed = [], 0
    for record in find_records(folder):
        try:
            reference = load_reference(record)
        except UserError:
            if record.reference_files:
                raise
            reference = None
        if reference and len(reference.times):
            found.append((record, reference))
        else:
            passed += 1
    if passed:
        log.warning("%s: files without a reference rate are left out (%d).", folder, passed)
    return found


def rates_from_marks(
    annotators: Sequence[Array], duration_s: float, gaps: Iterable[Gap] = ()
) -> tuple[Array, Array]:
    """Times and rates, every 5 s from 60 s on: 60 over the mean interval of the breaths in the last 45 s.

    The annotators' rates are averaged. A window is left out if it has under three breaths, if it touches
    a gap, or if the annotators differ by over 2 breaths/min.
    """
    times = np.arange(FIRST_S, duration_s + 1e-6, STEP_S)
    marked = [marks for marks in annotators if len(marks)]
    if not marked:
        return times[:0], times[:0]
    rates = np.array([mean_rate(marks, times) for marks in marked])
    usable = np.ptp(rates, axis=0) <= MAX_DISAGREEMENT_BPM
    for gap in gaps:
        usable[times.searchsorted(gap.start, "right") : times.searchsorted(gap.end + WINDOW_S)] = False
    return times[usable], rates.mean(axis=0)[usable]


def mean_rate(marks: Array, times: Array, window_s: float = WINDOW_S) -> Array:
    """Breaths/min from the marks in the `window_s` up to each time; NaN with fewer than three."""
    first, stop = marks.searchsorted(times - window_s, "right"), marks.searchsorted(times, "right")
    enough = stop - first >= MIN_BREATHS
    rate = np.full(len(times), np.nan)
    first, last = first[enough], stop[enough] - 1
    rate[enough] = 60 * (last - first) / (marks[last] - marks[first])
    return rate


def ports_of(record: Record, **source_options: Any) -> list[str]:
    """Which of `ecg`, `accel` and `resp` a record has."""
    return list(FileSource(**parse_input(record.path, **source_options)[1]).open().tracks)


def load_beats(record: Record, **source_options: Any) -> Array | None:
    """The true beat times in seconds, if the record has them."""
    if record.beats_file is None:
        return None
    beats = read_beat_marks(record.beats_file)
    _check_times(record.beats_file, beats, _rate_and_length(record, source_options)[1])
    return beats


def _from_belt(record: Record, source_options: dict[str, Any]) -> Reference:
    outputs = collect(load_graph(BELT_GRAPH, source=parse_input(record.path, **source_options)))
    breaths: Events = outputs["breaths"]
    times, rate = rates_from_marks([breaths.times], breaths.progress.now, breaths.progress.gaps)
    # A detector finds breaths in a loose belt too. Keep the windows that the graph vouches for.
    rows: Rates = outputs["rates"].select(outputs["rates"].status != WARMING_UP)
    if not len(rows):
        return Reference(times[:0], rate[:0], "belt")
    covering = np.minimum(rows.times.searchsorted(times + breaths.progress.lag), len(rows) - 1)
    vouched = rows.status[covering] == OK
    return Reference(times[vouched], rate[vouched], "belt")


def _check_times(path: Path, times: Array, duration_s: float) -> None:
    """Catch milliseconds and sample numbers, which would otherwise just score badly."""
    if len(times) and np.median(times) > duration_s:
        raise UserError(
            f"{path}: most of its times lie after the recording's {duration_s:.0f} s. "
            "Give them in seconds from the first sample."
        )


def _rate_and_length(record: Record, source_options: dict[str, Any]) -> tuple[float, float]:
    recording = FileSource(**parse_input(record.path, **source_options)[1]).open()
    port = "ecg" if "ecg" in recording.tracks else "accel"
    rate = recording.tracks[port].rate
    if recording.duration_is_exact and recording.duration_s is not None:
        return rate, recording.duration_s
    ticks = open_input(record.path, **source_options)
    return rate, max((tick[port].progress.now for tick in ticks), default=0.0)
