"""What every file reader takes and gives."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.errors import UserError
from respgraph.engine.streams import Mark as Mark
from respgraph.statuses import MISSING_SAMPLES, NOT_RECORDED, PAUSE

Floats = NDArray[np.float64]

MAX_CHANNELS = 512
MIN_RATE_HZ, MAX_RATE_HZ = 0.01, 20_000.0
MAX_PAUSED_S = 14 * 86_400.0
MAX_MARKS = 100_000
BLOCK_SAMPLES = 1 << 16
TIME_OF_DAY = "time of day"


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about an input. The `source` node documents each field."""

    fs: float | None = None
    ecg: tuple[str, ...] = ()
    accel: tuple[str, ...] = ()
    resp: tuple[str, ...] = ()
    time: str | None = None
    time_unit: str | None = None
    ecg_unit: str | None = None
    accel_unit: str | None = None
    accel_zero: float | None = None
    pattern: str | None = None


class Block(NamedTuple):
    """Consecutive samples, `values[n, channels]`, and the reason for any NaN among them."""

    values: Floats
    reason: str = MISSING_SAMPLES

    @property
    def is_gap(self) -> bool:
        """Whether `gap_blocks` made it. Such a block takes no memory, so pass it on as it is."""
        return is_silence(self.values)


@dataclass
class Track:
    """One evenly sampled signal. All tracks of a recording start at the same instant."""

    names: tuple[str, ...]
    rate: float
    unit: str
    blocks: Iterator[Block]
    """Blocks of any size that bounded memory allows, read only as they are asked for."""


class Column(NamedTuple):
    """Where a channel's samples are. `read` starts a pass over the columns with the given numbers."""

    read: Callable[[tuple[int, ...]], Iterator[Block]]
    number: int
    length: int | None = None


@dataclass(frozen=True, eq=False)
class Channel:
    """One evenly sampled channel of a file. Its `name` tells the ECG and the accelerometer from the rest.

    `rate` is in Hz, or None if the user must give it. `unit` is such as "uV" or "m/s2", or "" if unknown.
    `samples` is a one-dimensional array, with NaN for missing samples. It is read in slices, so a
    `numpy.memmap` serves for a long file. `start_s` is its first sample's time, if channels differ in that.
    A channel that is not `usable` is taken only if the user names it.
    """

    name: str
    rate: float | None
    unit: str
    samples: Any
    start_s: float = 0.0
    usable: bool = True

    @cached_property
    def column(self) -> Column:
        def read(wanted: tuple[int, ...]) -> Iterator[Block]:
            for start in range(0, len(self.samples), BLOCK_SAMPLES):
                yield Block(np.array(self.samples[start : start + BLOCK_SAMPLES], np.float64).reshape(-1, 1))

        return self.samples if isinstance(self.samples, Column) else Column(read, 0, len(self.samples))


@dataclass
class Recording:
    """An opened file. A `Format` returns `Recording(NAME, channels=[...], started=...)`.

    It may also call `warn` and `mark`. The other fields are respgraph's own, and may change between releases.
    """

    format: str
    channels: list[Channel] = field(default_factory=list, kw_only=True)
    """What the file offers. The tracks are chosen among these, unless the format has made them itself."""
    tracks: dict[str, Track] = field(default_factory=dict)
    """By port: `ecg`, `accel` and `resp` where the file has them. The first sets the length."""
    columns: tuple[str, ...] = ()
    """Every channel of the file, used or not."""
    files: tuple[str, ...] = ()
    """The names of the files that are used, where there were several to choose from."""
    rate_origin: str = "the header"
    duration_s: float | None = None
    duration_is_exact: bool = True
    started: datetime | None = None
    """When the first sample was taken, if the file says. It has a time zone only if the file gives one."""
    clocks: dict[str, float] = field(default_factory=dict)
    """The first sample's time in seconds on each of the file's clocks, by which several files are aligned.

    The key is `TIME_OF_DAY` for seconds since midnight, and otherwise the name of the clock's column.
    """
    marks: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """These, the marks and the repairs may grow while the tracks are read."""
    repairs: Counter[str] = field(default_factory=Counter)
    """How often something was left out or repaired, such as `lines skipped`."""
    on_close: list[Callable[[], object]] = field(default_factory=list)
    """What releases temporary and open files."""

    def close(self) -> None:
        while self.on_close:
            self.on_close.pop(0)()

    def warn(self, message: str) -> None:
        """Tell the user of something that was wrong but did not stop the reading."""
        if message not in self.warnings:
            self.warnings.append(message)

    def mark(self, time_s: float, name: str) -> None:
        """Name a moment, in seconds from the start."""
        if len(self.marks) >= MAX_MARKS:
            self.warn(f"Only the first {MAX_MARKS} marks are kept.")
        elif 0 <= time_s < np.inf:
            self.marks.append(Mark(float(time_s), name))

    def warn_of_fs(self, given: float, other: str) -> None:
        self.warn(
            f"--fs {given:g} contradicts {other}. Using {given:g} Hz; leave --fs out to trust the file."
        )


def is_silence(values: Floats) -> bool:
    """Whether samples are one row of NaN that is repeated without taking memory."""
    return len(values) > 0 and values.strides[0] == 0 and bool(np.isnan(values[0]).all())


def checked_rate(rate: float) -> float:
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        limit = MAX_RATE_HZ if rate > MAX_RATE_HZ else MIN_RATE_HZ
        raise UserError(f"its rate of {rate:g} Hz passes the limit of {limit:g} Hz.")
    return rate


def check_paused(seconds: float, fix: str = "Split the file.") -> None:
    if not seconds <= MAX_PAUSED_S:
        raise UserError(f"its gaps pass the limit of {MAX_PAUSED_S / 86_400:g} days. {fix}")


def stored_reason(reason: str) -> str:
    """A gap's reason as a file holds it. Release 0.2.0 wrote "pause" for time that was not recorded."""
    return NOT_RECORDED if reason == PAUSE else reason


def gap_blocks(samples: int, channels: int, reason: str = MISSING_SAMPLES) -> Iterator[Block]:
    """A gap of any length, in blocks that take no memory."""
    for start in range(0, samples, BLOCK_SAMPLES):
        yield Block(np.broadcast_to(np.nan, (min(BLOCK_SAMPLES, samples - start), channels)), reason)


def peek(blocks: Iterator[Block], samples: int) -> tuple[list[Block], Iterator[Block]]:
    """The blocks that hold the first `samples`, and an iterator that still gives every block."""
    head: list[Block] = []
    while samples > 0 and (block := next(blocks, None)) is not None:
        head.append(block)
        samples -= len(block.values)

    def replay() -> Iterator[Block]:
        yield from head
        yield from blocks

    return head, replay()
