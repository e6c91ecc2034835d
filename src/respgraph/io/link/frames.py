"""The device's wire protocol (docs/reference/protocol.md): bytes to frames and back, with no port."""

import binascii
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from respgraph.statuses import LEAD_OFF, NO_HEARTBEAT, NO_PEAK, NOISE, OK, WARMING_UP

VERSION = 1
BAUD = 115_200
SYNC = b"\xa5\x5a"
COUNTER_MODULUS = 2**32

LEAD_OFF_PLUS = 0x8000
LEAD_OFF_MINUS = 0x4000
ECG_COUNT_MASK = 0x3FFF
ACCEL_MISSING = -32768
LCD_COLUMNS = 16

ACCELEROMETERS = ("none", "mpu6050", "adxl345", "adxl335", "other")
BOARD_STATES = (OK, WARMING_UP, LEAD_OFF, NO_HEARTBEAT, NOISE, NO_PEAK)

TEXT_MODE = b"text\n"
"""Switches the board to lines for the Serial Plotter, until `ask_greeting()` or a reset."""

_GREETING, _SAMPLES, _STATUS, _ASK_GREETING, _SHOW = 0x01, 0x02, 0x03, 0x10, 0x11
_HEADER_SIZE, _CRC_SIZE = 5, 2
_NO_RATE = 0xFFFF
_NEWER_FRAMES_TO_BELIEVE = 3  # Damage can forge one CRC, but not three in a row.
_GREETING_LAYOUT = struct.Struct("<HHHHHIHBBB")
_SAMPLES_LAYOUT = struct.Struct("<HIB")
_STATUS_LAYOUT = struct.Struct("<HIHHBHH")
_SHOW_LAYOUT = struct.Struct("<HH")


class NewerProtocolError(ValueError):
    """The board speaks a later version of the protocol than this program."""


@dataclass(frozen=True, slots=True)
class Greeting:
    """Rates and scales, which hold for a whole boot. The defaults are those of the shipped firmware."""

    boot: int = 0
    ecg_rate_hz: int = 250
    accel_rate_hz: int = 50
    ecg_zero_count: int = 338
    ecg_top_count: int = 675
    ecg_nv_per_count: int = 4439
    accel_counts_per_g: int = 16384
    accelerometer: str = "mpu6050"
    has_lcd: bool = False
    firmware_revision: int = 2

    def ecg_mv(self, words: Sequence[int]) -> NDArray[np.float64]:
        """Millivolts at the electrodes for the ECG words of one or more frames; NaN where a lead was off."""
        raw = np.asarray(words, dtype=np.int64)
        millivolts = ((raw & ECG_COUNT_MASK) - self.ecg_zero_count) * (self.ecg_nv_per_count * 1e-6)
        return np.where(raw & (LEAD_OFF_PLUS | LEAD_OFF_MINUS), np.nan, millivolts)

    def accel_g(self, counts: Sequence[int]) -> NDArray[np.float64]:
        """Rows of x, y, z in g for the counts of one or more frames; NaN where there was no reading."""
        raw = np.asarray(counts, dtype=np.float64).reshape(-1, 3)
        return np.where(raw == ACCEL_MISSING, np.nan, raw / self.accel_counts_per_g)


@dataclass(frozen=True, slots=True)
class Samples:
    """Consecutive ECG words from sample `index` of this boot, and x, y, z, x, ... over the same span."""

    boot: int
    index: int
    ecg: tuple[int, ...]
    accel: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Status:
    """The board's own estimate at sample `index`, and its fault counters since boot."""

    boot: int
    index: int
    rate_bpm: float | None = None
    heart_rate_bpm: float | None = None
    state: str = WARMING_UP
    i2c_errors: int = 0
    dropped_samples: int = 0


@dataclass(frozen=True, slots=True)
class AskGreeting:
    """Host to board: leave text mode and greet now."""


@dataclass(frozen=True, slots=True)
class Show:
    """Host to board: what the LCD shows for the next 15 s."""

    rate_bpm: float | None
    heart_rate_bpm: float | None = None
    status: str = OK


Frame = Greeting | Samples | Status | AskGreeting | Show


def ask_greeting() -> bytes:
    """The command that makes the board leave text mode and greet at once."""
    return encode(AskGreeting())


def show(rate_bpm: float | None, heart_rate_bpm: float | None = None, status: str = OK) -> bytes:
    """The command that puts an estimate on the LCD. None or NaN shows dashes; `status` is cut to fit."""
    return encode(Show(rate_bpm, heart_rate_bpm, status))


def samples_between(earlier_index: int, later_index: int) -> int:
    """How far one counter value lies after another of the same boot, across a wrap; negative if before."""
    half = COUNTER_MODULUS // 2
    return (later_index - earlier_index + half) % COUNTER_MODULUS - half


def pack(kind: int, payload: bytes = b"", version: int = VERSION) -> bytes:
    """Wrap a payload of at most 255 bytes in sync, header and CRC."""
    body = bytes((version, kind, len(payload))) + payload
    return SYNC + body + _crc(body).to_bytes(_CRC_SIZE, "little")


def encode(frame: Frame) -> bytes:
    """The bytes of a frame on the wire."""
    match frame:
        case Greeting():
            payload = _GREETING_LAYOUT.pack(
                frame.boot,
                frame.ecg_rate_hz,
                frame.accel_rate_hz,
                frame.ecg_zero_count,
                frame.ecg_top_count,
                frame.ecg_nv_per_count,
                frame.accel_counts_per_g,
                ACCELEROMETERS.index(frame.accelerometer),
                frame.has_lcd,
                frame.firmware_revision,
            )
            return pack(_GREETING, payload)
        case Samples():
            head = _SAMPLES_LAYOUT.pack(frame.boot, frame.index % COUNTER_MODULUS, len(frame.ecg))
            values = struct.pack(f"<{len(frame.ecg)}H{len(frame.accel)}h", *frame.ecg, *frame.accel)
            return pack(_SAMPLES, head + values)
        case Status():
            payload = _STATUS_LAYOUT.pack(
                frame.boot,
                frame.index % COUNTER_MODULUS,
                _to_tenths(frame.rate_bpm),
                _to_tenths(frame.heart_rate_bpm),
                BOARD_STATES.index(frame.state),
                frame.i2c_errors,
                frame.dropped_samples,
            )
            return pack(_STATUS, payload)
        case AskGreeting():
            return pack(_ASK_GREETING)
        case Show():
            rates = _SHOW_LAYOUT.pack(_to_tenths(frame.rate_bpm), _to_tenths(frame.heart_rate_bpm))
            return pack(_SHOW, rates + frame.status[:LCD_COLUMNS].encode("ascii", "replace"))


class Unpacker:
    """Cuts a byte stream into (kind, payload) pairs whose CRC holds. Any chunking gives the same result."""

    def __init__(self) -> None:
        self.bad_bytes = 0
        """Bytes that belonged to no valid frame."""
        self.bad_crcs = 0
        """Stretches that began like a frame and failed the CRC."""
        self._pending = b""
        self._newer_frames = 0

    def feed(self, data: bytes, final: bool = False) -> list[tuple[int, bytes]]:
        """Return the frames that `data` completes. With `final`, stop waiting for the rest of a torn one."""
        buffer = self._pending + data
        found: list[tuple[int, bytes]] = []
        position = frame_bytes = 0
        while (start := buffer.find(SYNC, position)) >= 0:
            length = buffer[start + _HEADER_SIZE - 1] if start + _HEADER_SIZE <= len(buffer) else 0
            end = start + _HEADER_SIZE + length + _CRC_SIZE
            if end > len(buffer) and not final:
                position = start
                break
            # After damage a true frame may begin inside the false one, so skip only the sync.
            position = start + len(SYNC)
            if end > len(buffer):
                continue
            body = buffer[position : end - _CRC_SIZE]
            if _crc(body) != int.from_bytes(buffer[end - _CRC_SIZE : end], "little"):
                self.bad_crcs += 1
            elif self._is_our_version(body[0]):
                found.append((body[1], body[3:]))
                position = end
                frame_bytes += end - start
        else:
            may_begin_sync = not final and buffer.endswith(SYNC[:1])
            position = max(position, len(buffer) - may_begin_sync)
        self.bad_bytes += position - frame_bytes
        self._pending = buffer[position:]
        return found

    def _is_our_version(self, version: int) -> bool:
        self._newer_frames = self._newer_frames + 1 if version > VERSION else 0
        if self._newer_frames >= _NEWER_FRAMES_TO_BELIEVE:
            raise NewerProtocolError(
                f"the board speaks protocol version {version} and this respgraph knows {VERSION}: "
                "upgrade respgraph, or load its firmware with `respgraph flash`"
            )
        return version == VERSION


class Decoder:
    """Turns bytes into frames. It skips damage, counts it, and holds at most one frame's bytes."""

    def __init__(self) -> None:
        self.frames = 0
        """Frames returned so far."""
        self.unknown_frames = 0
        """Frames with a good CRC whose kind or content this version does not know."""
        self._unpacker = Unpacker()

    @property
    def bad_bytes(self) -> int:
        """Bytes that belonged to no valid frame."""
        return self._unpacker.bad_bytes

    @property
    def bad_crcs(self) -> int:
        """Stretches that began like a frame and failed the CRC."""
        return self._unpacker.bad_crcs

    def feed(self, data: bytes, final: bool = False) -> list[Frame]:
        """Return the frames that `data` completes; raises NewerProtocolError for a later version."""
        parsed = [_parse(kind, payload) for kind, payload in self._unpacker.feed(data, final)]
        known = [frame for frame in parsed if frame is not None]
        self.frames += len(known)
        self.unknown_frames += len(parsed) - len(known)
        return known


def _parse(kind: int, payload: bytes) -> Frame | None:
    try:
        if kind == _SAMPLES:
            return _parse_samples(payload)
        if kind == _GREETING:
            return _parse_greeting(payload)
        if kind == _STATUS:
            boot, index, rate, heart_rate, state, errors, dropped = _STATUS_LAYOUT.unpack_from(payload)
            name = BOARD_STATES[state] if state < len(BOARD_STATES) else NOISE
            return Status(boot, index, _from_tenths(rate), _from_tenths(heart_rate), name, errors, dropped)
        if kind == _SHOW:
            rate, heart_rate = _SHOW_LAYOUT.unpack_from(payload)
            status = payload[_SHOW_LAYOUT.size :].decode("ascii", "replace")
            return Show(_from_tenths(rate), _from_tenths(heart_rate), status)
    except struct.error:
        return None
    return AskGreeting() if kind == _ASK_GREETING else None


def _parse_samples(payload: bytes) -> Samples | None:
    boot, index, count = _SAMPLES_LAYOUT.unpack_from(payload)
    readings, leftover = divmod(len(payload) - _SAMPLES_LAYOUT.size - 2 * count, 6)
    if count == 0 or readings < 0 or leftover:
        return None
    values = struct.unpack_from(f"<{count}H{3 * readings}h", payload, _SAMPLES_LAYOUT.size)
    return Samples(boot, index, values[:count], values[count:])


def _parse_greeting(payload: bytes) -> Greeting | None:
    boot, ecg_hz, accel_hz, zero, top, step, per_g, sensor, flags, revision = _GREETING_LAYOUT.unpack_from(
        payload
    )
    if 0 in (ecg_hz, step, per_g):
        return None
    name = ACCELEROMETERS[min(sensor, len(ACCELEROMETERS) - 1)]
    return Greeting(boot, ecg_hz, accel_hz, zero, top, step, per_g, name, bool(flags & 1), revision)


def _crc(body: bytes) -> int:
    return binascii.crc_hqx(body, 0xFFFF)


def _to_tenths(per_minute: float | None) -> int:
    if per_minute is None or math.isnan(per_minute) or not 0 <= per_minute < 999.95:
        return _NO_RATE
    return round(per_minute * 10)


def _from_tenths(tenths: int) -> float | None:
    return None if tenths == _NO_RATE else tenths / 10
