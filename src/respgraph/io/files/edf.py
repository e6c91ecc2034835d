"""EDF, EDF+ and BDF, read a few data records at a time.

Not through edfio: it maps the whole file, so its resident memory grows with the length read.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from respgraph import UserError
from respgraph.io.channels import check_channel_count
from respgraph.io.files.container import Container
from respgraph.io.files.edf_notes import Annotations, Timeline
from respgraph.io.files.format import Format
from respgraph.io.tracks import Block, Channel, Column, Floats, ReadOptions, Recording

READ_BYTES = 1 << 18
MAX_RECORD_BYTES = 1 << 28
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "samples per record": 8,
}
ANONYMOUS_DATE = "01.01.85"
LARGEST_VALUE = 1e300


@dataclass(frozen=True)
class _Header:
    kind: str
    sample_bytes: int
    records: int
    record_s: float
    signals: list[dict[str, str]]
    samples: list[int]
    started: datetime | None

    @property
    def size(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return sum(self.samples) * self.sample_bytes

    @property
    def annotations(self) -> list[int]:
        labels = [signal["label"] for signal in self.signals]
        return [i for i, label in enumerate(labels) if label.endswith("DF Annotations") and self.samples[i]]

    def bytes_of(self, signal: int) -> slice:
        start = sum(self.samples[:signal]) * self.sample_bytes
        return slice(start, start + self.samples[signal] * self.sample_bytes)


def _is_edf(file: Container) -> bool:
    head = file.head(256)
    dated = re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", head[168:184]) and b"\n" not in head[:256]
    signed = head.startswith(b"\xffBIOSEMI") or bool(head.startswith(b"0       ") and dated)
    return signed or file.suffix in FORMAT.endings


def open_edf(file: Container, options: ReadOptions) -> Recording:
    header = _read_header(file)
    recording = Recording(header.kind, started=header.started)
    if file.size is not None:
        present = (file.size - header.size) // header.record_bytes
        if present == 0:
            raise UserError("the file ends before its first whole data record. Copy or export it again.")
        _check_length(header, present, recording)
        recording.duration_s = present * header.record_s
    elif header.records > 0:
        recording.duration_s = header.records * header.record_s
    recording.duration_is_exact = file.size is not None and not header.kind.endswith("+D")

    def read(wanted: tuple[int, ...]) -> Iterator[Block]:
        scales = np.array([_scale(header.signals[i]) for i in wanted])
        return _blocks(file, header, wanted, scales, notes)

    notes = Annotations(recording, [header.bytes_of(i) for i in header.annotations])
    if header.annotations and (first := next(_records(file, header, Recording("")), None)) is not None:
        notes.origin_s = notes.onset(first[0]) or 0.0
        if recording.started and 0 < notes.origin_s < 1:
            recording.started += timedelta(seconds=notes.origin_s)
    for i, (signal, samples) in enumerate(zip(header.signals, header.samples, strict=True)):
        column = Column(read, i, None if samples and i not in header.annotations else 0)
        recording.channels.append(Channel(signal["label"], samples / header.record_s, signal["unit"], column))
    return recording


def _text(field: bytes) -> str:
    try:
        return field.decode().strip("\0 ")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip("\0 ")


def _number(text: str, what: str, at_least: float = -math.inf) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not (abs(value) <= LARGEST_VALUE and value >= at_least):
        raise UserError(f"the EDF header is damaged: its {what} is {text!r}. Copy or export the file again.")
    return value


def _read_header(file: Container) -> _Header:
    fixed = file.head(256)
    count = int(_number(_text(fixed[252:]), "number of signals", 1)) if len(fixed) == 256 else 1
    check_channel_count(count)
    raw = file.head(256 * (count + 1))
    if len(raw) < 256 * (count + 1):
        raise UserError(f"the file ends inside its EDF header, after {len(raw)} bytes. Copy it again.")
    starts = accumulate((width * count for width in SIGNAL_FIELDS.values()), initial=256)
    fields = list(zip(SIGNAL_FIELDS.items(), starts, strict=False))
    signals = [
        {name: _text(raw[start + i * width : start + (i + 1) * width]) for (name, width), start in fields}
        for i in range(count)
    ]
    is_bdf = fixed[0] == 0xFF
    variant = _text(fixed[192:197])
    header = _Header(
        kind=variant if re.fullmatch(r"[EB]DF\+[CD]", variant) else "BDF" if is_bdf else "EDF",
        sample_bytes=3 if is_bdf else 2,
        records=int(_number(_text(fixed[236:244]), "number of data records")),
        record_s=_number(_text(fixed[244:252]), "record duration", 1e-6),
        signals=signals,
        samples=[int(_number(s["samples per record"], "number of samples per record", 0)) for s in signals],
        started=_started(fixed),
    )
    if _number(_text(fixed[184:192]), "header size") != header.size:
        raise UserError(f"the EDF header is damaged: its size does not fit {count} signals. Export it again.")
    if not header.record_bytes:
        raise UserError("the EDF header is damaged: no signal has any samples. Export the file again.")
    if header.record_bytes > MAX_RECORD_BYTES:
        raise UserError(f"an EDF data record is larger than the limit of {MAX_RECORD_BYTES >> 20} MiB.")
    return header


def _started(fixed: bytes) -> datetime | None:
    """The start, in the recorder's local time. EDF+ repeats the date with its century, or hides it."""
    parts = re.fullmatch(rb"(..)\D(..)\D(..)(..)\D(..)\D(..)", fixed[168:184])
    stated = re.match(rb"Startdate (X|\d\d-\w{3}-(\d{4}))", fixed[88:168])
    if not parts or (stated and not stated[2]) or fixed[168:176] == ANONYMOUS_DATE.encode():
        return None
    try:
        year = int(stated[2]) if stated else (int(parts[3]) - 85) % 100 + 1985
        return datetime(year, int(parts[2]), int(parts[1]), int(parts[4]), int(parts[5]), int(parts[6]))
    except ValueError:
        return None


def _check_length(header: _Header, present: int, recording: Recording) -> None:
    # A count of -1 marks a recording that was never closed.
    if header.records not in (present, -1):
        recording.warn(
            f"The header promises {header.records * header.record_s:g} s but the file holds "
            f"{present * header.record_s:g} s; using what is there."
        )


def _scale(signal: dict[str, str]) -> tuple[float, float]:
    """Gain and offset from digital to physical values."""
    low, high, digital_low, digital_high = (
        _number(signal[f"{kind} {end}"], f"{kind} {end} of {signal['label']!r}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if abs(digital_high - digital_low) < 1 or low == high:
        raise UserError(f"the EDF header gives {signal['label']!r} an empty range. Export the file again.")
    gain = (high - low) / (digital_high - digital_low)
    return gain, low - gain * digital_low


def _digital(raw: NDArray[np.uint8], sample_bytes: int) -> NDArray[np.signedinteger]:
    if sample_bytes == 2:
        return raw.view("<i2").ravel()
    padded = np.zeros((raw.size // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return np.asarray(padded.view("<i4").ravel() >> 8)


def _records(file: Container, header: _Header, recording: Recording) -> Iterator[NDArray[np.uint8]]:
    size, present = header.record_bytes, 0
    for piece in file.pieces(max(1, READ_BYTES // size) * size, recording, header.size):
        if count := len(piece) // size:
            present += count
            yield np.frombuffer(piece, np.uint8, count * size).reshape(count, size)
    _check_length(header, present, recording)


def _blocks(
    file: Container, header: _Header, wanted: tuple[int, ...], scales: Floats, notes: Annotations
) -> Iterator[Block]:
    per_record = header.samples[wanted[0]]
    labels = [header.signals[i]["label"] for i in wanted]
    timeline = Timeline(notes, labels, per_record, header.record_s, header.kind.endswith("+D"))
    places = [header.bytes_of(signal) for signal in wanted]
    gains, offsets = scales.T[:, :, None]
    for records in _records(file, header, notes.recording):
        raw = np.concatenate([records[:, place] for place in places], axis=1)
        scaled = _digital(raw, header.sample_bytes).astype(np.float64).reshape(len(records), len(wanted), -1)
        scaled *= gains
        values = np.empty((len(records) * per_record, len(wanted)))
        np.add(scaled, offsets, out=values.reshape(len(records), -1, len(wanted)).swapaxes(1, 2))
        yield from timeline.place(values, records) if header.annotations else [Block(values)]


FORMAT = Format("EDF", _is_edf, open_edf, (".edf", ".bdf"))
