"""Our own recordings (.rgr): the layout, which docs/reference/recordings.md describes, and the reader."""

import json
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, BinaryIO, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from respgraph import Signal, UserError
from respgraph.io.channels import find_channel
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format
from respgraph.io.tracks import (
    MAX_CHANNELS,
    MAX_RATE_HZ,
    Block,
    ReadOptions,
    Recording,
    Track,
    check_paused,
    gap_blocks,
    is_silence,
    stored_reason,
)
from respgraph.statuses import DAMAGED_FILE

VERSION = 2
SUFFIX = ".rgr"
SIGNATURE = b"respgraph recording "
BLOCK_S = 0.5
NAMED_MARK = 255
"""Stands in a block in place of a signal's number."""
_SYNC = b"\x89RGB"
_HEAD = struct.Struct("<4sIBQII")  # sync word, CRC, signal, first sample, samples, payload bytes
_CHECKED_FROM = 8
_MAX_HEADER_BYTES = 1 << 20
_MAX_BLOCK_BYTES = 1 << 26
_MAX_FAILED_BYTES = 1 << 30
_SCAN_BYTES = 1 << 18


class SignalHeader(BaseModel):
    model_config = ConfigDict(defer_build=True)
    port: str
    rate: Annotated[float, Field(gt=0, le=MAX_RATE_HZ)]
    unit: str
    channels: Annotated[tuple[str, ...], Field(min_length=1, max_length=MAX_CHANNELS)]


class Header(BaseModel):
    model_config = ConfigDict(defer_build=True)
    started: datetime | None
    signals: Annotated[list[SignalHeader], Field(min_length=1, max_length=255)]

    def encode(self) -> bytes:
        return SIGNATURE + f"{VERSION}\n{self.model_dump_json()}\n".encode()


class _Mark(BaseModel):
    model_config = ConfigDict(defer_build=True)
    time_s: float
    name: str


class _Stored(NamedTuple):
    signal: int
    first: int
    samples: int
    payload: bytes


def encode_block(number: int, chunk: Signal, first: int) -> bytes:
    """A chunk of the header's signal `number`, which is stored from sample `first`."""
    spans = [
        [chunk.count_before(gap.start), chunk.count_before(gap.end), gap.reason]
        for gap in chunk.progress.gaps
    ]
    is_empty = is_silence(chunk.data) or np.isnan(chunk.data).all()
    samples = b"" if is_empty else chunk.data.astype("<f8").tobytes()
    return _framed(number, first, len(chunk), zlib.compress(json.dumps(spans).encode() + b"\n" + samples, 1))


def encode_mark(time_s: float, name: str) -> bytes:
    mark = _Mark(time_s=time_s, name=name.encode(errors="replace").decode())
    return _framed(NAMED_MARK, 0, 0, mark.model_dump_json().encode())


def _framed(number: int, first: int, samples: int, payload: bytes) -> bytes:
    checked = _HEAD.pack(_SYNC, 0, number, first, samples, len(payload))[_CHECKED_FROM:] + payload
    return _SYNC + zlib.crc32(checked).to_bytes(4, "little") + checked


def read_header(file: BinaryIO) -> Header:
    first = file.readline(64)
    version = first.removeprefix(SIGNATURE).strip()
    if not first.startswith(SIGNATURE) or not version.isdigit():
        raise UserError("it is not a respgraph recording. If it has another format, change its ending.")
    if int(version) > VERSION:
        raise UserError(f"its format version {int(version)} is newer than {VERSION}. Upgrade respgraph.")
    try:
        return Header.model_validate_json(file.readline(_MAX_HEADER_BYTES))
    except ValidationError:
        raise UserError("its header is damaged or cut short. Copy the file again.") from None


def open_rgr(container: Container, options: ReadOptions) -> Recording:
    with container.path.open("rb") as file:
        header, body = read_header(file), file.tell()
        recording = Recording("respgraph recording", started=header.started)
        _survey(file, header, recording)
    recording.columns = tuple(name for signal in header.signals for name in signal.channels)
    for number, signal in enumerate(header.signals):
        wanted = getattr(options, signal.port) if signal.port in ("ecg", "accel", "resp") else ("none",)
        if [name.lower() for name in wanted] != ["none"]:
            picked = [find_channel(name, signal.channels, f"--{signal.port}") for name in wanted]
            picked = picked or list(range(len(signal.channels)))
            blocks = _blocks(container.path, body, number, signal, picked)
            names = tuple(signal.channels[index] for index in picked)
            recording.tracks[signal.port] = Track(names, signal.rate, signal.unit, blocks)
    rate = next((track.rate for track in recording.tracks.values()), None)
    if rate and options.fs not in (None, rate):
        recording.warn(f"--fs is ignored: it was recorded at {rate:g} Hz.")
    return recording


def _survey(file: BinaryIO, header: Header, recording: Recording) -> None:
    """Find the length and the marks, and any damage."""
    ends: Counter[int] = Counter()
    for stored in _scan(file, recording):
        if stored.signal < len(header.signals):
            ends[stored.signal] = max(ends[stored.signal], stored.first + stored.samples)
        elif stored.signal == NAMED_MARK:
            try:
                mark = _Mark.model_validate_json(stored.payload)
                recording.mark(mark.time_s, mark.name)
            except ValidationError:
                recording.warn("A mark is damaged, and is left out.")
    recording.duration_s = max((end / header.signals[i].rate for i, end in ends.items()), default=None)


def _scan(file: BinaryIO, recording: Recording) -> Iterator[_Stored]:
    """Every block whose CRC holds. After damage it looks for the next sync word."""
    buffer, position, skipped, failed = b"", 0, False, 0

    def holds(size: int) -> bool:
        nonlocal buffer, position
        if position + size > len(buffer) and (more := file.read(max(size, _SCAN_BYTES))):
            buffer, position = buffer[position:] + more, 0
        return position + size <= len(buffer)

    while holds(_HEAD.size):
        sync, crc, number, first, samples, size = _HEAD.unpack_from(buffer, position)
        if sync == _SYNC and size <= _MAX_BLOCK_BYTES and holds(_HEAD.size + size):
            end = position + _HEAD.size + size
            if zlib.crc32(memoryview(buffer)[position + _CHECKED_FROM : end]) == crc:
                if skipped:
                    recording.warn("Part of the file is damaged; its time is a gap.")
                yield _Stored(number, first, samples, buffer[position + _HEAD.size : end])
                position, skipped = end, False
                continue
            if (failed := failed + size) > _MAX_FAILED_BYTES:
                raise UserError("too much of it is damaged. Copy the file again.")
        following = buffer.find(_SYNC, position + 1)
        position, skipped = following if following >= 0 else len(buffer) - len(_SYNC) + 1, True
    if skipped or position < len(buffer):
        recording.warn("The file ends in mid-block, as after a crash or a full disk; using what is there.")


def _blocks(path: Path, body: int, number: int, signal: SignalHeader, picked: list[int]) -> Iterator[Block]:
    position = missing = 0
    with path.open("rb") as file:
        file.seek(body)
        for stored in _scan(file, Recording("")):
            if stored.signal != number or stored.first < position:
                continue
            blocks = _decode(stored, len(signal.channels), picked)
            missing += stored.first - position + sum(len(block.values) for block in blocks if block.is_gap)
            check_paused(missing / signal.rate, "Copy the file again.")
            yield from gap_blocks(stored.first - position, len(picked), DAMAGED_FILE)
            for block in blocks:
                yield from (
                    gap_blocks(len(block.values), len(picked), block.reason) if block.is_gap else [block]
                )
            position = stored.first + stored.samples


def _decode(stored: _Stored, channels: int, picked: list[int]) -> list[Block]:
    try:
        spans, _, raw = zlib.decompressobj().decompress(stored.payload, _MAX_BLOCK_BYTES).partition(b"\n")
        if raw:
            values = np.frombuffer(raw, "<f8").reshape(stored.samples, channels)[:, picked]
        else:
            values = np.broadcast_to(np.nan, (stored.samples, len(picked)))
        blocks, done = [], 0
        for _, stop, reason in json.loads(spans) if spans != b"[]" else ():
            blocks.append(Block(values[done : (done := max(done, stop))], stored_reason(str(reason))))
        return [*blocks, Block(values[done:])]
    except (zlib.error, ValueError, TypeError, RecursionError):
        raise UserError(f"the block at sample {stored.first} does not fit its header.") from None


FORMAT = Format("respgraph recording", lambda file: file.suffix == SUFFIX, open_rgr, (SUFFIX,))
