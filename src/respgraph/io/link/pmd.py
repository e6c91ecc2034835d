"""Polar's measurement service (PMD), as its published description gives it for the H10. It has no radio."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SERVICE, CONTROL, DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
ECG, ACCEL = 0, 2
START, STOP = 2, 3
FEATURES, REPLY, STOPPED = 0x0F, 0xF0, 0x01
"""The first byte of what the control point says."""
DONE, ALREADY_SO, MTU_TOO_SMALL = 0, 6, 10
RATE_HZ = {ECG: 130, ACCEL: 50}

_SETTINGS = {ECG: (RATE_HZ[ECG], 14), ACCEL: (RATE_HZ[ACCEL], 16, 8)}  # Hz, bits, range in g
_HEADER = struct.Struct("<BQB")
_COMPRESSED = 0x80
_CHANNELS = {ECG: 1, ACCEL: 3}
_SAMPLE_BYTES = {(ECG, 0): 3, (ACCEL, 0): 1, (ACCEL, 1): 2, (ACCEL, 2): 3}
Integers = NDArray[np.int64]


class Frame(NamedTuple):
    """`values[sample, channel]` in µV or mg. The stamp is that of the last sample."""

    kind: int
    stamp_ns: int
    values: Integers


def start(kind: int) -> bytes:
    settings = (struct.pack("<BBH", number, 1, value) for number, value in enumerate(_SETTINGS[kind]))
    return bytes([START, kind]) + b"".join(settings)


def stop(kind: int) -> bytes:
    return bytes([STOP, kind])


def offers(features: bytes, kind: int) -> bool:
    return len(features) > 1 and features[0] == FEATURES and bool(features[1] >> kind & 1)


def parse(packet: bytes) -> Frame | None:
    """None for a packet that is cut short, or of a kind that the H10 is not described to send."""
    try:
        kind, stamp_ns, form = _HEADER.unpack_from(packet)
        kind &= 0x3F
        size, channels, body = (
            _SAMPLE_BYTES[kind, form & ~_COMPRESSED],
            _CHANNELS[kind],
            packet[_HEADER.size :],
        )
        if form & _COMPRESSED:
            values = _expand(body, max(size, 2), channels)  # the first sample has the 16 bits that we ask for
        else:
            values = _signed(body, 8 * size, -(-len(body) // size)).reshape(-1, channels)
    except (struct.error, KeyError, ValueError):
        return None
    return Frame(kind, stamp_ns, values) if len(values) else None


def _expand(body: bytes, size: int, channels: int) -> Integers:
    """One whole sample, then blocks of a bit width, a count and that many differences."""
    parts, at = [_signed(body, 8 * size, channels)], size * channels
    while at < len(body):
        bits, count = body[at : at + 2]
        parts.append(_signed(body[at + 2 :], bits, count * channels))
        at += 2 + -(-bits * count * channels // 8)
    return np.concatenate(parts).reshape(-1, channels).cumsum(axis=0)


def _signed(data: bytes, bits: int, count: int) -> Integers:
    """Numbers in two's complement, packed low bit first. Raises ValueError if `data` is too short."""
    if bits > 32:
        raise ValueError("no number is that wide")
    digits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")[: bits * count]
    weights = 1 << np.arange(bits, dtype=np.int64)
    weights[-1:] *= -1
    return digits.reshape(count, bits) @ weights
