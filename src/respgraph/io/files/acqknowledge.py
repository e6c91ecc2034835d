"""BIOPAC AcqKnowledge files (.acq), read whole through bioread."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from respgraph.io.channels import check_channel_count
from respgraph.io.files.container import Container, check_held, inflated
from respgraph.io.files.format import Format, explained
from respgraph.io.tracks import BLOCK_SAMPLES, Block, Channel, Column, ReadOptions, Recording

_REVISIONS = range(30, 200)
_LONGEST_PATTERN = 1 << 16


def _is_acq(file: Container) -> bool:
    head = file.head(6)
    revisions = [int.from_bytes(head[2:], "little"), int.from_bytes(head[2:], "big")]
    return file.suffix == ".acq" or (head[:2] == b"\0\0" and any(one in _REVISIONS for one in revisions))


def _open(file: Container, options: ReadOptions) -> Recording:
    import bioread

    with explained("the AcqKnowledge file is damaged", quiet="bioread"), file.plain().open("rb") as stream:
        _check(bioread.read_headers(stream), stream, file.size or 0)
        stream.seek(0)
        found = bioread.read(stream)
    recording = Recording("AcqKnowledge")
    recording.channels = [
        Channel(
            one.name, one.samples_per_second, one.units, Column(partial(_blocks, one), 0, len(one.raw_data))
        )
        for one in found.channels
    ]
    markers = found.event_markers or []
    # A file that was converted from an older version may count from below 0, in unsigned numbers.
    origin = markers[0].sample_index if markers and markers[0].sample_index >= 1 << 31 else 0
    for marker in markers:
        index = (marker.sample_index - origin) % (1 << 32)
        if marker.type_code == "apnd" and index == 0:  # set as the recording begins
            recording.started = marker.date_created_utc
        else:
            recording.mark(index / found.samples_per_second, marker.text)
    return recording


def _check(headers: Any, stream: Any, size: int) -> None:
    """bioread makes room for whatever the headers promise."""
    if headers is None:
        raise ValueError("its headers cannot be read")
    check_channel_count(len(headers.channels))
    check_held(promised := sum(abs(channel.data_length) for channel in headers.channels))
    dividers = [channel.frequency_divider for channel in headers.channels]
    if min(dividers) < 1 or math.lcm(*dividers) > _LONGEST_PATTERN:
        raise ValueError("its channels' rates do not fit together")
    if not headers.is_compressed and promised > size:
        raise ValueError("it is cut short")
    held = 0
    for part in headers.channel_compression_headers if headers.is_compressed else ():
        stream.seek(part.compressed_data_offset)
        check_held(held := held + len(inflated(stream.read(min(size, part.compressed_data_len)))))


def _blocks(channel: Any, wanted: tuple[int, ...]) -> Iterator[Block]:
    gain, offset = (1.0, 0.0) if channel.dtype.kind == "f" else (channel.raw_scale_factor, channel.raw_offset)
    for start in range(0, len(channel.raw_data), BLOCK_SAMPLES):
        values = channel.raw_data[start : start + BLOCK_SAMPLES].astype(float) * gain + offset
        yield Block(values[:, None].repeat(len(wanted), axis=1))


FORMAT = Format("AcqKnowledge", _is_acq, _open, (".acq",))
