"""WFDB headers. The wfdb package misreads a rate with an exponent, and drops letters that are not ASCII."""

import math
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from respgraph import UserError
from respgraph.io.channels import check_channel_count
from respgraph.io.output import head

MAX_HEADER_BYTES = 1 << 20
NOTHING = "~"
"""In place of a file's or a segment's name."""
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]*)(?:\(([-+]?\d+)\))?(?:/(.*))?")
_DEFAULT_RATE, _DEFAULT_GAIN = "250", 200.0


class SignalLine(NamedTuple):
    file: str
    format: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    first_value: int
    name: str

    def plainly(self, file: str) -> str:
        where = f"{file} {self.format}x{self.per_frame}:{self.skew}+{self.offset}"
        return f"{where} {self.gain!r}({self.baseline})/mV 0 0 {self.first_value} 0 0"


class Header(NamedTuple):
    path: Path
    rate: float
    frames: int
    """0 if it is not stated."""
    started: datetime | None
    signals: list[SignalLine]
    segments: list[tuple[str, int]]
    is_plain: bool
    """Whether the wfdb package reads it rightly as it stands."""


def header_of(path: Path) -> Path:
    """The header that goes with a record's file, if there is one."""
    found = (path.with_suffix(ending) for ending in (".hea", ".HEA") if path.with_suffix(ending).is_file())
    return path if path.suffix.lower() == ".hea" else next(found, path.with_suffix(".hea"))


def header_lines(path: Path) -> list[str]:
    """Without comments and empty lines."""
    data = head(path, MAX_HEADER_BYTES)
    wide = data.startswith((BOM_UTF16_LE, BOM_UTF16_BE))
    text = data.decode("utf-16", "replace") if wide else data.decode("utf-8-sig", "surrogateescape")
    return [line.strip() for line in text.splitlines() if line.strip()[:1] not in ("", "#")]


def read_header(path: Path) -> Header:
    """Raises ValueError if it is damaged."""
    if path.stat().st_size > MAX_HEADER_BYTES:
        raise UserError(f"the WFDB header is larger than the limit of {MAX_HEADER_BYTES >> 20} MiB.")
    lines = header_lines(path)
    record = lines.pop(0).split() if lines else []
    if len(record) < 2:
        raise ValueError("it has no record line")
    rate_text, frames = (record[2:] or [_DEFAULT_RATE])[0].partition("/")[0], int((record[3:] or ["0"])[0])
    if not 0 < (rate := float(rate_text)) < math.inf or frames < 0:
        raise ValueError(f"its sampling rate is {rate_text} and its length {frames}")
    check_channel_count(count := int(record[1]))
    if any(re.search(r"[/\\\0]", line.split()[0]) for line in lines):
        raise ValueError("it names a file outside its own folder")
    segments = [(name, int(length)) for name, length, *_ in map(str.split, lines)] if "/" in record[0] else []
    if any(length < 0 for _, length in segments):
        raise ValueError("a segment has a length below 0")
    if not segments and len(lines) != max(count, 1):
        raise ValueError(f"it promises {count} signals and describes {len(lines)}")
    signals = [] if segments else list(map(_signal, lines))
    names = [path.stem, record[0], *(signal.file for signal in signals)]
    is_plain = (
        re.fullmatch(r"[\d.]+", rate_text)
        and path.suffix == ".hea"
        and head(path, 1).isascii()
        and all(re.fullmatch(r"[-\w]+(\.\w+)?", name, re.ASCII) for name in names)
        and all(re.fullmatch(r"[\w^%/-]*", signal.unit, re.ASCII) for signal in signals)
        and not re.search(r"\dE[-+]?\d", "".join(lines))
        and not re.search(r"[*?\[]|::", str(path.absolute()))
    )
    return Header(path, rate, frames, _started(record[4:6]), signals, segments, bool(is_plain and frames))


def _started(fields: list[str]) -> datetime | None:
    for layout in ("%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f %d/%m/%Y"):
        with suppress(ValueError):
            return datetime.strptime(" ".join(fields), layout)
    return None


def _signal(line: str) -> SignalLine:
    file, *fields = line.split(None, 8)
    stored, scale = _FORMAT.fullmatch("".join(fields[:1])), _GAIN.fullmatch("".join(fields[1:2]))
    if not stored or not scale or not math.isfinite(gain := float(scale[1] or 0)):
        raise ValueError(f"the line {line[:40]!r} describes no signal")
    # A name may follow before all of the numbers have been given.
    count = next((i for i, field in enumerate(fields[2:7]) if not re.fullmatch(r"[-+]?\d+", field)), 5)
    numbers = [int(field) for field in fields[2 : 2 + count]]
    zero = (numbers[1:] or [0])[0]
    per_frame, skew, offset = (int(number or 0) for number in stored.groups()[1:])
    return SignalLine(
        file=file,
        format=stored[1],
        per_frame=per_frame or 1,
        skew=skew,
        offset=offset,
        gain=gain or _DEFAULT_GAIN,
        baseline=int(scale[2] or zero),
        unit=_readable(scale[3] or "mV"),
        first_value=(numbers[2:] or [zero])[0],
        name=_readable(" ".join(fields[2 + count :])).strip(", "),
    )


def _readable(text: str) -> str:
    """Bytes that are not UTF-8 are taken as Latin-1, in which older headers write µ."""
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)
