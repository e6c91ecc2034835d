"""A text file, or a sheet turned into text, as evenly sampled tracks."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from respgraph import UserError
from respgraph.nodes.sources.formats.tracks import MAX_RATE_HZ, Block, ReadOptions, Recording, Track
from respgraph.nodes.sources.formats.units import SECONDS_PER_UNIT, add_track
from respgraph.nodes.sources.text import clock, stamps
from respgraph.nodes.sources.text.grid import as_blocks, resample
from respgraph.nodes.sources.text.impossible import without_impossible
from respgraph.nodes.sources.text.parser import Samples, TextParser

PIECE_BYTES = 1 << 20
FIRST_ROWS = 4000
"""The clock's unit and the range of plausible readings come from this many rows."""
MAX_PROBE_ROWS = 1 << 21
SLOWEST_STAMPS_HZ = 8.0
_GIVE_RATE = (
    "Give it with --fs HZ. The sketch sets the rate, not the AD8232; if you do not know it, divide the "
    "number of samples by the seconds recorded. Printing at 9600 baud allows about 192 lines a second."
)


def open_text(
    kind: str,
    pieces: Callable[[], Iterator[bytes]],
    size: int | None,
    options: ReadOptions,
    recording: Recording,
) -> Recording:
    """`pieces` starts a new pass over the text, which has `size` bytes if that is known."""
    first_pass = _Pass(pieces(), options, recording)
    parser = first_pass.parser
    assert parser.layout and parser.plan
    recording.format = f"{kind}, {parser.description}"
    recording.columns = tuple(column.name for column in parser.layout.columns)
    # A signal at a rate of its own may fall silent for hours, so it gets its own pass over the file.
    shared = [port for port in parser.plan.ports if port == "ecg" or port not in parser.plan.own_rate]
    feeds = {port: first_pass.samples(port) for port in shared}
    reader = _Reader(parser, options, recording)
    for port, positions in parser.plan.ports.items():
        notes = recording if port == "ecg" else Recording("")
        feed = feeds.pop(port, None) or _Pass(pieces(), options, notes).samples(port)
        columns = parser.columns(port)
        names = tuple(column.name or f"column {i + 1}" for i, column in zip(positions, columns, strict=True))
        if timed := reader.blocks(port, feed, notes):
            add_track(
                recording, port, Track(names, timed[0], "", timed[1]), [c.unit for c in columns], options
            )
        else:
            recording.warn(f"Left out {', '.join(names)}: too few readings to tell their rate.")
    recording.duration_is_exact = False
    if size:
        recording.duration_s = first_pass.ecg_samples * size / first_pass.bytes / recording.tracks["ecg"].rate
    return recording


class _Pass:
    """One reading of the text, shared by ports that move through it together."""

    def __init__(self, pieces: Iterator[bytes], options: ReadOptions, recording: Recording) -> None:
        self.parser = TextParser(options)
        self.bytes = self.ecg_samples = 0
        self._pieces: Iterator[bytes] | None = pieces
        self._recording = recording
        self._first: dict[str, Samples] = {}
        self._queues: dict[str, deque[Samples]] = {}
        while not self._first:
            self._first = self._parse()

    def _parse(self) -> dict[str, Samples]:
        assert self._pieces
        piece = next(self._pieces, b"")
        parser, samples = self.parser, self.parser.feed(piece, final=not piece)
        self.bytes += len(piece)
        self.ecg_samples += len(samples["ecg"].values) if samples else 0
        if parser.skipped:
            self._recording.repairs["lines skipped"] = parser.skipped
        if not piece:
            self._pieces = None
            if parser.skipped > 20 + 0.05 * parser.rows:
                self._recording.warn(
                    f"{parser.skipped} of {parser.skipped + parser.rows} lines were skipped, being unlike the "
                    "others. If they hold samples, describe them with --set in.pattern."
                )
        return samples

    def samples(self, port: str) -> Iterator[Samples]:
        """Ask for every port before reading any."""
        self._queues[port] = deque([self._first.pop(port)])
        return self._drain(port)

    def _drain(self, port: str) -> Iterator[Samples]:
        try:
            while self._queues[port] or self._pieces:
                if not self._queues[port]:
                    samples = self._parse()
                    for name, queue in self._queues.items():
                        queue.append(samples[name])
                yield self._queues[port].popleft()
        finally:
            del self._queues[port]


def _look_ahead(
    batches: Iterator[Samples], enough: Callable[[Samples], bool]
) -> tuple[Samples | None, Iterator[Samples]]:
    """The first batches as one, and an iterator that still gives every row."""
    head: Samples | None = None
    for batch in batches:
        head = stamps.join([head, batch]) if head else batch
        if enough(head):
            break
    return head, chain([head] if head else [], batches)


def _probe_rows(samples: Samples) -> int:
    """How many rows make the first minute of recording; more than there are, if it has not ended."""
    steps = np.diff(samples.stamps)
    elapsed = np.cumsum(np.where(steps > 1, 0, steps))  # a pause tells nothing about the rate
    reached = np.flatnonzero((elapsed >= clock.PROBE_S) | (np.cumsum(steps >= 1) >= clock.PROBE_S))
    return min(int(reached[0]) + 2 if len(reached) else len(steps) + 2, MAX_PROBE_ROWS)


@dataclass
class _Reader:
    """Times each port. The ECG comes first, and sets the scale and the origin of the others."""

    parser: TextParser
    options: ReadOptions
    recording: Recording
    rate: float = 0.0
    unit: str = ""
    unit_s: float = 1.0
    origin: float = 0.0
    counted: bool = False
    timing: clock.Timing | None = None

    def blocks(
        self, port: str, batches: Iterator[Samples], notes: Recording
    ) -> tuple[float, Iterator[Block]] | None:
        """A port's rate and blocks, or None if it has too few rows to tell a rate."""
        plan = self.parser.plan
        assert plan
        head, batches = _look_ahead(batches, lambda head: len(head.values) >= FIRST_ROWS)
        assert head
        first = stamps.take(head, slice(FIRST_ROWS))
        if port == "ecg":
            if not len(first.values):
                raise UserError("it holds no samples of the ECG.")
            self._choose_scale(first)
        batches = without_impossible(batches, first.values, notes)
        with_ecg = port == "ecg" or port not in plan.own_rate
        if not (self.counted and with_ecg):
            batches, probe = self._in_seconds(batches, first, notes)
            if port == "ecg":
                batches = self._time_the_ecg(batches, probe)
        if self.counted and with_ecg:
            return self.rate, chain.from_iterable(map(as_blocks, batches))
        timing = self.timing if with_ecg else clock.measure(probe, self._from_device(probe))
        if timing is None or timing.rate > MAX_RATE_HZ:
            return None
        # A clock that wrapped between the first ECG row and this port's would put it hours away.
        origin = self.origin if with_ecg or abs(probe[0] - self.origin) < 30 else probe[0]
        if timing.uneven:
            notes.rate_origin += ", uneven and so resampled"
            notes = Recording("")  # every sample is interpolated, so a count of them would say nothing
        return timing.rate, resample(clock.on_grid(batches, timing, origin), timing.rate, notes)

    def _choose_scale(self, first: Samples) -> None:
        plan, layout = self.parser.plan, self.parser.layout
        assert plan and layout
        if plan.time is not None and not plan.time_counts_samples:
            column = layout.columns[plan.time]
            stated = column.unit if column.unit in SECONDS_PER_UNIT else ""
            self.unit = "s" if column.kind == "stamp" else self.options.time_unit or stated
            self.unit = self.unit or stamps.guess_unit(first.stamps)
            self.unit_s = SECONDS_PER_UNIT[self.unit]
            where = repr(column.name) if column.name else f"column {plan.time + 1}"
            self.recording.rate_origin = f"the stamps in {where}" + f", in {self.unit}" * (
                column.kind != "stamp"
            )
            return
        stated_rate = self.parser.stated_rate
        rate = self.options.fs or stated_rate
        if not rate and plan.time is not None:
            raise UserError(
                f"the sampling rate is unknown: column {plan.time + 1} only counts the samples. Give the rate "
                "with --fs HZ, or --set in.time_unit=ms if that column is in milliseconds."
            )
        if not rate:
            raise UserError(f"the sampling rate is unknown: there is no time column. {_GIVE_RATE}")
        if stated_rate and abs(rate / stated_rate - 1) > 0.01:
            self._warn_of_contradiction(f"the header, which says {stated_rate:g} Hz")
        self.recording.rate_origin = "--fs" if self.options.fs else "the header"
        self.rate, self.unit_s, self.counted = rate, 1 / rate, plan.time is None

    def _in_seconds(
        self, batches: Iterator[Samples], first: Samples, notes: Recording
    ) -> tuple[Iterator[Samples], np.ndarray]:
        plan, layout = self.parser.plan, self.parser.layout
        assert plan and layout
        step = stamps.usual_step(first.stamps) or 1.0
        of_day = plan.time is not None and layout.columns[plan.time].kind == "stamp"
        batches = stamps.without_torn_stamps(stamps.with_stamps(batches), step)
        batches = stamps.in_seconds(batches, self.unit_s, step, of_day, notes)
        head, batches = _look_ahead(batches, lambda head: _probe_rows(head) <= len(head.stamps))
        return batches, head.stamps[: _probe_rows(head)] if head else np.empty(0)

    def _from_device(self, probe: np.ndarray) -> bool:
        """millis() and micros() count from the start; a host's clock counts from 1970."""
        return self.unit in ("ms", "us") and len(probe) > 0 and bool(probe[0] < 1e8)

    def _time_the_ecg(self, batches: Iterator[Samples], probe: np.ndarray) -> Iterator[Samples]:
        if not self.unit:  # a count of samples, which shows only what was lost
            self.timing = clock.Timing(self.rate, 0.0, 0.5 / self.rate, follows_drift=False)
            self.origin = float(probe[0]) if len(probe) else 0.0
            return batches
        timing, given = clock.measure(probe, self._from_device(probe)), self.options.fs
        if timing is None and given:
            self.rate, self.counted, self.recording.rate_origin = given, True, "--fs"
            return batches
        if timing is None or not (given or SLOWEST_STAMPS_HZ <= timing.rate <= MAX_RATE_HZ):
            raise self._no_rate(timing)
        self.origin = float(probe[0])
        if not given:
            self.timing = timing
            if abs(timing.settled_rate / timing.rate - 1) > 0.03:
                self.recording.warn(
                    f"The rate is in doubt: the stamps give {timing.rate:.0f} Hz overall, but "
                    f"{timing.settled_rate:.0f} Hz after the first {clock.SETTLING_S:g} s. If the log opens "
                    f"with lines that had piled up, --fs {timing.settled_rate:.0f} is right."
                )
            return batches
        if min(abs(given / rate - 1) for rate in (timing.rate, timing.settled_rate or timing.rate)) > 0.02:
            self._warn_of_contradiction(f"{self.recording.rate_origin}, which give {timing.rate:.5g} Hz")
        self.recording.rate_origin = "--fs"
        stretch = timing.rate / given
        self.timing = clock.at_rate(timing, given)
        self.unit_s, self.origin = self.unit_s * stretch, self.origin * stretch
        return (batch._replace(stamps=batch.stamps * stretch) for batch in batches)

    def _no_rate(self, timing: clock.Timing | None) -> UserError:
        where = self.recording.rate_origin
        if timing is None:
            return UserError(f"{where} are too few or too coarse to tell a rate. Give it with --fs HZ.")
        return UserError(
            f"{where} give {timing.rate:.4g} Hz, which is no rate for an ECG. Give their unit with "
            "--set in.time_unit=ms (or s, us, ns), or ignore them with --set in.time=none --fs HZ."
        )

    def _warn_of_contradiction(self, other: str) -> None:
        given = f"{self.options.fs:g}"
        self.recording.warn(
            f"--fs {given} contradicts {other}. Using {given} Hz; leave --fs out to trust the file."
        )
