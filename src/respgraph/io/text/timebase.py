"""What the stamps of a text mean, and the rows of a file as evenly sampled blocks."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from respgraph import UserError
from respgraph.io.describe import SIGNAL_NAMES
from respgraph.io.text import clock
from respgraph.io.text.grid import as_blocks, resample
from respgraph.io.text.parser import TextParser
from respgraph.io.text.samples import Samples, join
from respgraph.io.text.stamps import SLOWEST_HZ, Cleaner, Scale, scale_of
from respgraph.io.tracks import MAX_RATE_HZ, Block, Floats, ReadOptions, Recording

Batches = Iterator[Samples]

FIRST_ROWS = 4000
"""The clock's unit and the range of plausible readings come from this many rows."""
MAX_PROBE_ROWS = 1 << 21
_LATEST_START_S = 600.0
_GIVE_RATE = "Give it with --fs HZ. If you do not know it, divide the samples by the seconds recorded."
_OF_A_SKETCH = " The sketch sets the rate, not the AD8232, and 9600 baud allows about 192 lines a second."


def _time_column(parser: TextParser) -> str:
    assert parser.layout and parser.plan and parser.plan.time is not None
    name = parser.layout.columns[parser.plan.time].name
    return repr(name[:40]) if name else f"column {parser.plan.time + 1}"


def find_scale(parser: TextParser, options: ReadOptions, stamps: Floats) -> Scale | None:
    """None if the text has no clock and no rate is stated."""
    assert parser.layout and parser.plan
    if parser.plan.time is not None and not parser.plan.time_counts_samples:
        scale = scale_of(parser.layout.columns[parser.plan.time], stamps, options, parser.plan.main)
        return scale._replace(origin=f"the stamps in {_time_column(parser)}{scale.origin}")
    rate = options.fs or parser.stated.rate
    return Scale(1 / rate, "--fs" if options.fs else "the header") if rate else None


def check_rate(rate: float, scale: Scale, port: str) -> None:
    if not SLOWEST_HZ[port] <= rate <= MAX_RATE_HZ:
        advice = (
            "Give their unit with --set in.time_unit=ms (or s, us, ns), "
            "or ignore them with --set in.time=none --fs HZ."
            if scale.unit
            else "Sample 100 to 1000 times a second."
        )
        raise UserError(
            f"{rate:.5g} Hz, from {scale.origin}, is no rate for an {SIGNAL_NAMES[port]}: the limits are "
            f"{SLOWEST_HZ[port]:g} and {MAX_RATE_HZ:g} Hz. {advice}"
        )


def origin_of(stamps: Floats, main_s: float) -> float:
    """Where a port's time starts. A clock that wrapped since the main port's first row puts it hours away."""
    return float(stamps[0]) if abs(stamps[0] - main_s) > _LATEST_START_S else main_s


def _look_ahead(batches: Batches, enough: Callable[[Samples], bool]) -> tuple[Samples, Batches]:
    """The first batches as one, and an iterator that still gives every row."""
    head = next(batches)
    while not enough(head) and (batch := next(batches, None)):
        head = join(head, batch)
    return head, chain([head], batches)


def _probe_rows(samples: Samples) -> int:
    """How many rows make the first minute of recording; more than there are, if it has not ended."""
    steps = np.diff(samples.stamps)
    elapsed = np.cumsum(
        np.where((steps > 1) | samples.lead_off[1:], 0, steps)
    )  # these tell nothing of the rate
    reached = np.flatnonzero((elapsed >= clock.PROBE_S) | (np.cumsum(steps >= 1) >= clock.PROBE_S))
    return min(int(reached[0]) + 2 if len(reached) else len(steps) + 2, MAX_PROBE_ROWS)


class Timebase:
    """Times each port. The main one comes first, and sets the scale and the origin of the others."""

    def __init__(self, parser: TextParser, options: ReadOptions, recording: Recording) -> None:
        assert parser.plan
        self._parser, self._plan = parser, parser.plan
        self._options, self._recording = options, recording
        self._scale = Scale(1.0, "")
        self.first_stamp_s: float | None = None
        """On the text's own clock, if it has one."""
        self._origin = 0.0
        self._timing: clock.Timing | None = None
        self._counted_rate: float | None = None  # set where rows are taken as evenly spaced

    def blocks(self, port: str, batches: Batches, notes: Recording) -> tuple[float, Iterator[Block]] | None:
        """A port's rate and blocks, or None if it has too few rows to tell a rate."""
        head, batches = _look_ahead(batches, lambda head: len(head.values) >= FIRST_ROWS)
        first, is_main = head.take(slice(FIRST_ROWS)), port == self._plan.main
        if is_main:
            self._choose_scale(first)
        batches = Cleaner(first, self._scale, notes).over(batches)
        shares_rows = is_main or port not in self._plan.own_rate
        if not (self._counted_rate and shares_rows):
            head, batches = _look_ahead(batches, lambda head: _probe_rows(head) <= len(head.stamps))
            probe = head.take(slice(_probe_rows(head)))
            if is_main:
                batches = self._measure(batches, probe)
        if self._counted_rate and shares_rows:
            return self._counted_rate, chain.from_iterable(map(as_blocks, batches))
        timing = self._timing if shares_rows else self._timing_of(probe)
        if timing is None or (timing.rate > MAX_RATE_HZ and not shares_rows):
            return None
        origin = self._origin if shares_rows else origin_of(probe.stamps, self._origin)
        if timing.uneven:
            notes.rate_origin += ", uneven and so resampled"
            notes = Recording("")  # every sample is interpolated, so a count of them would say nothing
        return timing.rate, resample(clock.on_grid(batches, timing, origin), timing.rate, notes)

    def _choose_scale(self, first: Samples) -> None:
        if not len(first.values):
            raise UserError("it holds no samples.")
        scale, stated = find_scale(self._parser, self._options, first.stamps), self._parser.stated.rate
        if scale is None and self._plan.time is None:
            advice = _GIVE_RATE + _OF_A_SKETCH * (self._plan.main == "ecg")
            raise UserError(f"the sampling rate is unknown: there is no time column. {advice}")
        if scale is None:
            raise UserError(
                f"the sampling rate is unknown: {_time_column(self._parser)} only counts the samples. Give "
                "the rate with --fs HZ, or --set in.time_unit=ms if that column is in milliseconds."
            )
        self._scale, self._recording.rate_origin = scale, scale.origin
        if not scale.unit and (rate := self._options.fs or stated):
            if stated and abs(rate / stated - 1) > 0.01:
                self._recording.warn_of_fs(rate, f"the header, which says {stated:g} Hz")
            self._counted_rate = rate if self._plan.time is None else None
            self._timing = clock.Timing(rate, lost_from_s=0.5 / rate, follows_drift=False)

    def _timing_of(self, probe: Samples) -> clock.Timing | None:
        # millis() and micros() count from the start, whereas a host's clock counts from 1970.
        from_device = self._scale.unit in ("ms", "us") and bool((probe.stamps[:1] < 1e8).all())
        return clock.measure(probe.stamps, from_device, probe.lead_off)

    def _measure(self, batches: Batches, probe: Samples) -> Batches:
        """Take the rate from the stamps, or stretch them to agree with the rate that the user gave."""
        self._origin = float(probe.stamps[0]) if len(probe.stamps) else 0.0
        if not self._scale.unit:
            return batches
        self.first_stamp_s = self._origin
        timing, given, recording = self._timing_of(probe), self._options.fs, self._recording
        if not given:
            self._timing = self._believed(timing)
            return batches
        where, recording.rate_origin = recording.rate_origin, "--fs"
        if timing is None:
            self._counted_rate = given
            return batches
        if min(abs(given / rate - 1) for rate in (timing.rate, timing.settled_rate or timing.rate)) > 0.02:
            recording.warn_of_fs(given, f"{where}, which give {timing.rate:.5g} Hz")
        stretch = timing.rate / given
        self._timing = clock.at_rate(timing, given)
        self._scale = self._scale._replace(unit_s=self._scale.unit_s * stretch)
        self._origin *= stretch
        return (batch._replace(stamps=batch.stamps * stretch) for batch in batches)

    def _believed(self, timing: clock.Timing | None) -> clock.Timing:
        where = self._recording.rate_origin
        if timing is None:
            raise UserError(f"{where} are too few or too coarse to tell a rate. Give it with --fs HZ.")
        check_rate(timing.rate, self._scale, self._plan.main)
        if abs(timing.settled_rate / timing.rate - 1) > 0.03:
            self._recording.warn(
                f"The rate is in doubt: the stamps give {timing.rate:.0f} Hz overall, but "
                f"{timing.settled_rate:.0f} Hz after the first {clock.SETTLING_S:g} s. If the log opens "
                f"with lines that had piled up, --fs {timing.settled_rate:.0f} is right."
            )
        return timing
