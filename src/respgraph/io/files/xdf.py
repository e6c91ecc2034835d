"""XDF, in which Lab Streaming Layer's recorder saves streams, read whole through pyxdf."""

import io
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from respgraph.io.channels import check_channel_count, role_of
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format, explained
from respgraph.io.files.stamped import stamped_channels
from respgraph.io.tracks import Channel, ReadOptions, Recording

JITTER_S = 0.25
"""Samples are stamped as they reach a computer, so only a longer step is a pause."""
_SIGNATURE = b"XDF:"
_STREAM_HEADER, _SAMPLES = 2, 3


def _open(file: Container, options: ReadOptions) -> Recording:
    import pyxdf

    data, recording = file.whole(), Recording("XDF", rate_origin="the time stamps")
    if (sound := _sound_bytes(data)) < len(data):
        recording.warn(f"The file is cut short or damaged; using its first {sound / len(data):.0%}.")
    with explained("the XDF file is damaged", quiet="pyxdf"), np.errstate(all="ignore"):
        streams, header = pyxdf.load_xdf(io.BytesIO(data[:sound]), dejitter_timestamps=False)
        if not streams:
            raise ValueError("it has no streams")
        firsts = [one["time_stamps"][0] for one in streams if len(one["time_stamps"])]
        origin = min(firsts, default=0.0)
        for stream in streams:
            recording.channels += _channels(stream, stream["time_stamps"] - origin, recording)
    with suppress(ValueError):
        recording.started = datetime.fromisoformat(_text(header and header.get("info"), "datetime"))
    return recording


def _sound_bytes(data: bytes) -> int:
    """How far the chunks are whole and can hold what they promise, for which pyxdf would make room."""

    def number(at: int) -> tuple[int, int]:
        size = data[at] if at < len(data) else 0
        return int.from_bytes(data[at + 1 : at + 1 + size], "little") * (size in (1, 4, 8)), at + 1 + size

    position, widths = len(_SIGNATURE), dict[bytes, int]()
    while position < len(data):
        size, start = number(position)
        if size < 2 or start + size > len(data):
            break
        tag, stream = int.from_bytes(data[start : start + 2], "little"), data[start + 2 : start + 6]
        if tag == _STREAM_HEADER:
            count = re.search(rb"<channel_count>\s*(\d{1,9})\s*<", data[start : start + size])
            widths[stream] = int(count[1]) if count else len(data)
            check_channel_count(sum(widths.values()) if count else 0)
        elif tag == _SAMPLES and number(start + 6)[0] * (1 + widths.get(stream, size)) > size:
            break
        position = start + size
    return position


def _children(element: Any, *tags: str) -> list[Any]:
    found = [element]
    for tag in tags:
        found = [child for one in found if isinstance(one, dict) for child in one.get(tag, ())]
    return found


def _text(element: Any, tag: str) -> str:
    return next((child.strip() for child in _children(element, tag) if isinstance(child, str)), "")


def _channels(stream: Any, times: Any, recording: Recording) -> list[Channel]:
    info, values = stream["info"], stream["time_series"]
    name, kind = _text(info, "name"), _text(info, "type")
    if isinstance(values, list):
        for time, texts in zip(times, values, strict=True):
            recording.mark(time, " ".join(texts))
        return [Channel(f"{kind} ({name})", None, "", np.empty(0))]
    described = _children(info, "desc", "channels", "channel")
    described = described if len(described) == values.shape[1] else [None] * values.shape[1]
    prefix = next((one for one in (kind, name) if role_of(one) != "unknown"), name)
    names = []
    for number, channel in enumerate(described, 1):
        label = _text(channel, "label") or _text(channel, "name")
        if role_of(label) == "unknown" or label.lower() in ("x", "y", "z"):
            own = _text(channel, "type")
            parts = [
                own if role_of(own) != "unknown" else prefix,
                label or str(number) * (len(described) > 1),
            ]
            label = " ".join(filter(None, [*parts, f"({name})" * (prefix != name)]))
        names.append(label)
    units = [_text(channel, "unit") for channel in described]
    return stamped_channels(names, units, times, values, recording, JITTER_S)


FORMAT = Format("XDF", lambda file: file.head(4) == _SIGNATURE, _open, (".xdf", ".xdfz"))
