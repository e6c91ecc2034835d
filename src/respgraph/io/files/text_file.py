"""A text file, or a sheet turned into text, as evenly sampled tracks."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from respgraph.io.text.dates import from_epoch, moment_in
from respgraph.io.text.parser import TextParser
from respgraph.io.text.samples import Samples
from respgraph.io.text.sidecar import read_sidecar
from respgraph.io.text.timebase import Timebase
from respgraph.io.tracks import TIME_OF_DAY, ReadOptions, Recording, Track
from respgraph.io.units import add_track

PIECE_BYTES = 1 << 20


def open_text(
    recording: Recording,
    pieces: Callable[[], Iterator[bytes]],
    size: int | None,
    options: ReadOptions,
    path: Path | None = None,
) -> Recording:
    """Fill in `recording`. `pieces` starts a new pass over the text, which has `size` bytes if known."""
    new_parser = partial(TextParser, options, sidecar=read_sidecar(path) if path else None)
    first_pass = _Pass(pieces(), new_parser(), recording)
    parser = first_pass.parser
    assert parser.layout and parser.plan
    plan, timebase = parser.plan, Timebase(parser, options, recording)
    recording.format += f", {parser.description}"
    recording.columns = tuple(column.name for column in parser.layout.columns)
    if plan.doubt:
        recording.warn(plan.doubt)
    # A signal at a rate of its own may fall silent for hours, so it gets its own pass over the file.
    shared = [port for port in plan.ports if port == plan.main or port not in plan.own_rate]
    feeds = {port: first_pass.samples(port) for port in shared}
    for port in plan.ports:
        notes = recording if port == plan.main else Recording("")
        feed = feeds.pop(port, None) or _Pass(pieces(), new_parser(), notes).samples(port)
        names = parser.names(port)
        if (timed := timebase.blocks(port, feed, notes)) is None:
            recording.warn(f"Left out {', '.join(names)}: too few readings to tell their rate.")
            continue
        rate, blocks = timed
        add_track(recording, port, Track(names, rate, "", blocks), parser.units(port), options)
        if port == plan.main and size:
            recording.duration_s = first_pass.samples_read / rate * size / first_pass.bytes
    recording.duration_is_exact = False
    _set_clocks(recording, parser, timebase.first_stamp_s, path.name if path else "")
    return recording


def _set_clocks(
    recording: Recording, parser: TextParser, first_stamp_s: float | None, file_name: str
) -> None:
    """When the first sample was taken: by its own line if that tells, or else by the header."""
    assert parser.layout and parser.plan
    started = moment_in(parser.first_line, file_name) if parser.first_line[:1] not in "#%/" else None
    if started:
        midnight = started.replace(hour=0, minute=0, second=0, microsecond=0)
        recording.clocks[TIME_OF_DAY] = (started - midnight).total_seconds()
    if first_stamp_s is not None and parser.plan.time is not None:
        column = parser.layout.columns[parser.plan.time]
        recording.clocks[TIME_OF_DAY if column.kind == "stamp" else column.name] = first_stamp_s
        started = started or from_epoch(first_stamp_s)
    if parser.stated.start_s is not None:
        recording.clocks["StartTime"] = parser.stated.start_s
    recording.started = started or parser.stated.started


class _Pass:
    """One reading of the text, shared by ports that move through it together."""

    def __init__(self, pieces: Iterator[bytes], parser: TextParser, recording: Recording) -> None:
        self.parser = parser
        self.bytes = self.samples_read = 0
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
        self.samples_read += len(samples[parser.plan.main].values) if parser.plan else 0
        if parser.skipped:
            self._recording.repairs["lines skipped"] = parser.skipped
        if not piece:
            self._pieces = None
            if parser.skipped > 20 + 0.05 * parser.rows:
                self._recording.warn(
                    f"{parser.skipped} of {parser.skipped + parser.rows} lines were skipped, being unlike "
                    "the others. If they hold samples, describe them with --set in.pattern."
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
