"""Movesense logs: JSON with packets of samples, each stamped with the time of its first.

The apps wrap the packets in different ways, so any object with a `Timestamp` and samples counts as one.
"""

import json
import re
from array import array
from collections import defaultdict
from typing import Any

import numpy as np

from respgraph import UserError
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format, explained
from respgraph.io.files.stamped import seconds_per_unit, stamped_channels
from respgraph.io.tracks import Channel, ReadOptions, Recording

MAX_BYTES = 512 << 20
MV_PER_COUNT = 1000 / 20 / 2**17
_PACKET = re.compile(r'"ArrayAcc"\s*:\s*\[|"Samples"\s*:\s*\[\s*-?\d', re.IGNORECASE)
_ABSENT = (None, "", "NA", "N/A", "n/a")
_BETWEEN_OBJECTS = re.compile(r"[^{]*")


def _text(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "replace")


def _is_movesense(file: Container) -> bool:
    head = _text(file.head(1 << 16)).lstrip()
    has_packets = _PACKET.search(head) and '"timestamp"' in head.lower()
    return bool(has_packets or re.match(r'\{\s*"Meas"\s*:', head))


class _Packets:
    def __init__(self) -> None:
        self.stamps, self.sizes, self.values = array("d"), array("q"), array("d")

    def channels(self, names: list[str], unit: str, gain: float, recording: Recording) -> list[Channel]:
        stamps, sizes = np.array(self.stamps), np.array(self.sizes)
        if len(stamps) < 2:
            return []
        # Stamps are whole milliseconds, so the step is averaged over the packets that follow each other.
        steps = np.diff(stamps) / sizes[:-1]
        usual = float(np.sort(steps)[len(steps) // 2])
        step = float(steps[np.abs(steps - usual) <= 0.25 * abs(usual)].mean())
        within = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        unit_s = seconds_per_unit(step)
        times = (stamps.repeat(sizes) + within * step) * unit_s
        values = np.frombuffer(self.values).reshape(-1, len(names)) * gain
        half_packet_s = 0.5 * step * unit_s * float(np.median(sizes))
        return stamped_channels(names, [unit] * len(names), times, values, recording, half_packet_s)


def _open(file: Container, options: ReadOptions) -> Recording:
    recording = Recording("Movesense JSON", rate_origin="the time stamps", clocks={"Timestamp": 0.0})
    found: dict[str, _Packets] = defaultdict(_Packets)

    def take(pairs: list[tuple[str, Any]]) -> Any:
        """Keeps a packet's numbers as it is parsed, and nothing else, which saves most of the memory."""
        fields = {key.lower(): value for key, value in pairs}
        if "x" in fields:
            return fields["x"], fields.get("y"), fields.get("z")
        samples = fields.get("arrayacc") or fields.get("samples")
        if "timestamp" in fields and isinstance(samples, list) and samples and samples[0] is not None:
            sensor = "ecg" if "arrayacc" not in fields else "imu" if len(fields) > 2 else "acc"
            flat = samples if sensor == "ecg" else [value for x, y, z in samples for value in (x, y, z)]
            found[sensor].values.extend(np.nan if value in _ABSENT else float(value) for value in flat)
            found[sensor].stamps.append(float(fields["timestamp"]))
            found[sensor].sizes.append(len(samples))
        return None

    text, position, decoder = _text(file.whole(MAX_BYTES)), 0, json.JSONDecoder(object_pairs_hook=take)
    with explained("the Movesense log is damaged"), np.errstate(all="ignore"):
        try:
            while (position := _BETWEEN_OBJECTS.match(text, position).end()) < len(text):  # type: ignore[union-attr]
                position = decoder.raw_decode(text, position)[1]
        except json.JSONDecodeError as error:
            recording.warn(f"The JSON is cut short or damaged; using its first {error.pos / len(text):.0%}.")
        # Whole numbers are the converter's counts, and the sensor can also log millivolts.
        in_counts = not (np.array(found["ecg"].values) % 1 > 0).any()
        unit, gain = ("mV", MV_PER_COUNT) if '"Meas' in text[:4096] else ("counts", 1.0)
        recording.channels += found["ecg"].channels(
            ["ECG"], *((unit, gain) if in_counts else ("", 1.0)), recording
        )
        axes = max(found["acc"], found["imu"], key=lambda packets: len(packets.values))
        recording.channels += axes.channels([f"ArrayAcc {axis}" for axis in "xyz"], "m/s2", 1.0, recording)
    if not recording.channels:
        raise UserError("it has no packets of ECG or acceleration. Log /Meas/ECG, /Meas/Acc or /Meas/IMU6.")
    return recording


FORMAT = Format("Movesense JSON", _is_movesense, _open)
