"""Signals as an EDF+ file, in bounded memory. docs/reference/recordings.md says what is written.

Not through edfio: it needs every signal whole, and cannot leave a pause out.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from respgraph import Signal
from respgraph.io.channels import role_of
from respgraph.io.files.edf import ANONYMOUS_DATE, LARGEST_VALUE, SIGNAL_FIELDS
from respgraph.io.files.edf_notes import PADDING
from respgraph.io.files.spool import Spool
from respgraph.io.tracks import Mark

OMITTED_FROM_S = 600.0
"""A pause this long is left out, which makes the file EDF+D. Fewer programs read that than EDF+C."""
WRITE_VALUES = 1 << 18
_KINDS = {"ecg": "ECG", "accel": "Accel", "resp": "Resp"}
_KIND_OR_UNIT = re.compile(r"^(e[ck]g|acc(el(erometer|eration)?)?|resp(iration)?)(?![a-z]{2})|[(\[].*", re.I)
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"
_DIGITAL_LOW, _DIGITAL_HIGH = -32768, 32767


class EdfExport:
    """Takes a source's ticks, keeps them in temporary files in `folder`, and writes them at the end."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._spools: dict[str, Spool] = {}

    @property
    def seconds(self) -> float:
        return max((spool.samples / spool.rate for spool in self._spools.values()), default=0.0)

    def add(self, tick: Mapping[str, Signal]) -> None:
        for port, chunk in tick.items():
            if port not in self._spools:
                self._spools[port] = Spool(chunk, self._folder)
            self._spools[port].add(chunk)

    def write(self, file: BinaryIO, started: datetime | None = None, marks: Iterable[Mark] = ()) -> list[str]:
        """Write the whole file. Returns warnings."""
        record_s = _record_seconds([spool.rate for spool in self._spools.values()])
        signals = [_Signal(port, spool, record_s) for port, spool in self._spools.items()]
        records = max(1, math.ceil(self.seconds / record_s - 1e-9))
        kept = self._kept(records, record_s)
        notes = [note for signal in signals for note in signal.notes()]
        notes += [(mark.time_s, _note(mark.time_s, None, mark.name)) for mark in marks]
        if (padding := records * record_s - self.seconds) > 1e-6:
            notes.append((self.seconds, _note(self.seconds, padding, PADDING)))
        room, placed = _packed(notes, kept, record_s)
        room = 2 * math.ceil((room + len(_onset(records * record_s))) / 2)
        fields = [fields for signal in signals for fields in signal.fields()]
        fields.append(("EDF Annotations", "", "", -1, 1, _DIGITAL_LOW, _DIGITAL_HIGH, "", room // 2))
        file.write(_header(fields, started, kept, record_s))
        step = max(1, WRITE_VALUES // sum(signal.per_record * len(signal.labels) for signal in signals))
        for batch in (span[first : first + step] for span in kept for first in range(0, len(span), step)):
            text = b"".join((_onset(i * record_s) + placed.get(i, b"")).ljust(room, b"\0") for i in batch)
            annotations = np.frombuffer(text, "<i2").reshape(len(batch), -1)
            file.write(np.hstack([*(signal.digital(batch) for signal in signals), annotations]).tobytes())
        return [warning for signal in signals for warning in signal.warnings()]

    def _kept(self, records: int, record_s: int) -> list[range]:
        """The records to write: all but those inside a long gap in every signal."""
        pauses = [(0.0, math.inf)]
        for spool in self._spools.values():
            shared = ((max(a, gap.start), min(b, gap.end)) for a, b in pauses for gap in spool.gaps)
            pauses = [(start, end) for start, end in shared if end - start >= OMITTED_FROM_S]
        firsts = [0, *(min(int(end // record_s), records - 1) for _, end in pauses)]
        return list(map(range, firsts, [*(int(start // record_s) + 1 for start, _ in pauses), records]))

    def close(self) -> None:
        for spool in self._spools.values():
            spool.close()


class _Signal:
    """The channels of one port, as EDF has them."""

    def __init__(self, port: str, spool: Spool, record_s: int) -> None:
        self.labels = _labels(port, spool.channels)
        self.per_record = max(1, round(spool.rate * record_s))
        self._kind, self._spool, self._step = _KINDS[port], spool, spool.rate * record_s / self.per_record
        self._limits = [_limits(*spool.usual_range(i)) for i in range(len(self.labels))]
        self._low, self._high = np.array(self._limits, float).T
        self._level = np.clip(0, self._low, self._high)

    def fields(self) -> Iterator[tuple[object, ...]]:
        for label, name, limits in zip(self.labels, self._spool.channels, self._limits, strict=True):
            yield label, name, self._spool.unit, *limits, _DIGITAL_LOW, _DIGITAL_HIGH, "", self.per_record

    def notes(self) -> Iterator[tuple[float, bytes]]:
        """Each gap as an annotation such as `BAD ECG: lead off`."""
        by_label = [(self._kind, self._spool.gaps), *zip(self.labels, self._spool.channel_gaps, strict=True)]
        for label, gaps in by_label:
            for start, end, reason in gaps:
                yield start, _note(start, end - start, f"BAD {label}: {_ascii(reason)[:60] or '?'}")

    def warnings(self) -> Iterator[str]:
        for i in np.flatnonzero((self._spool.lowest < self._low) | (self._spool.highest > self._high)):
            yield (
                f"A few values of {self.labels[i]} are so far out that they were clipped to "
                f"{' .. '.join(self._limits[i])}, for EDF has only 16 bits. A .rgr keeps them."
            )

    def digital(self, records: range) -> NDArray[np.int16]:
        """A row for each record. EDF cannot leave a sample out, so a missing one holds the last level."""
        places = np.arange(records.start * self.per_record, records.stop * self.per_record) * self._step
        first = int(places[0])
        values = np.vstack([self._level, self._spool.read(first, int(places[-1]) + 2)])
        latest = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None])
        values = np.clip(np.take_along_axis(values, latest, 0)[1:], self._low, self._high)
        self._level = values[-1]
        steps = (values - self._low) / (self._high - self._low) * (_DIGITAL_HIGH - _DIGITAL_LOW)
        columns = [np.interp(places - first, np.arange(len(steps)), column) for column in steps.T]
        rows = np.hstack([column.reshape(len(records), -1) for column in columns])
        return np.asarray(np.rint(rows + _DIGITAL_LOW), "<i2")


def _record_seconds(rates: list[float]) -> int:
    """The shortest record that holds whole samples of each signal. Failing that, they are interpolated."""
    return next((s for s in range(1, 11) if all(abs(rate * s - round(rate * s)) < 1e-6 for rate in rates)), 1)


def _labels(port: str, names: Sequence[str]) -> list[str]:
    """Distinct labels of 16 letters that say what kind of signal they are: `Accel X`, `ECG II`."""
    kind = _KINDS[port]
    rests = [re.sub(r"[\W_]+", " ", _KIND_OR_UNIT.sub("", _ascii(name))).strip() for name in names]
    for short in (rests, [rest.rpartition(" ")[2] for rest in rests]):
        labels = [f"{kind} {rest}".strip() for rest in short]
        distinct = len(set(labels)) == len(labels) and (len(labels) == 1 or kind not in labels)
        if distinct and all(
            len(label) <= SIGNAL_FIELDS["label"] and role_of(label) == port for label in labels
        ):
            return labels
    return [f"{kind} {number}" for number in range(1, len(names) + 1)]


def _limits(low: float, high: float) -> tuple[str, str]:
    """A range that holds both, in the 8 characters that EDF gives each end."""
    low, high = (min(max(value, -LARGEST_VALUE / 10), LARGEST_VALUE / 10) for value in (low, high))
    high = high if high > low else low + max(1.0, abs(low))
    return _rounded(low, ROUND_FLOOR), _rounded(high, ROUND_CEILING)


def _rounded(value: float, rounding: str) -> str:
    candidates = [
        Context(digits, rounding).create_decimal(repr(value)).normalize() for digits in range(8, 0, -1)
    ]
    plain = [f"{number:f}" for number in candidates if 1e-3 <= abs(value) < 1e7 or not value]
    powers = [(number, int(number.as_tuple().exponent)) for number in candidates]
    scientific = [f"{number.scaleb(-power):f}e{power}" for number, power in powers]
    return next(text for text in plain + scientific if len(text) <= 8)


def _onset(seconds: int) -> bytes:
    return b"+%d\x14\x14\0" % seconds


def _note(start: float, length: float | None, text: str) -> bytes:
    times = "\x15".join(f"{time:.6f}".rstrip("0").rstrip(".") for time in (start, length) if time is not None)
    text = re.sub(r"[\0-\x1f]", " ", text) or "mark"
    return f"+{times}\x14{text}\x14\0".encode(errors="replace")


def _packed(
    notes: list[tuple[float, bytes]], kept: Sequence[range], record_s: int
) -> tuple[int, Mapping[int, bytes]]:
    """The bytes that each record must leave for notes, and the notes of each.

    A note lies in the record in which it begins, or in an earlier one if that is full.
    """
    room = max((len(note) for _, note in notes), default=0)
    while True:
        placed: dict[int, bytes] = defaultdict(bytes)
        record = kept[-1].stop
        for start, note in sorted(notes, reverse=True):
            record = _kept_before(kept, min(record, int(start // record_s)))
            if record and len(placed[record]) + len(note) > room:
                record = _kept_before(kept, record - 1)
            placed[record] = note + placed[record]
        if len(placed[0]) <= room:
            return room, placed
        room = math.ceil(1.5 * room)


def _kept_before(kept: Sequence[range], record: int) -> int:
    return max(min(record, span.stop - 1) for span in kept if span.start <= record)


def _header(
    signals: Sequence[Sequence[object]], started: datetime | None, kept: Sequence[range], record_s: int
) -> bytes:
    date, day, time = "X", ANONYMOUS_DATE, "00.00.00"
    if started and 1985 <= started.year <= 2084:  # all that two digits can say
        local = started.astimezone() if started.tzinfo else started
        date = f"{local.day:02}-{_MONTHS[3 * local.month - 3 : 3 * local.month]}-{local.year}"
        day, time = f"{local:%d.%m.%y}", f"{local:%H.%M.%S}"
    fields: list[tuple[object, int]] = [
        (0, 8),
        ("X X X X", 80),
        (f"Startdate {date} X X respgraph", 80),
        (day + time, 16),
        (256 * (len(signals) + 1), 8),
        ("EDF+D" if len(kept) > 1 else "EDF+C", 44),
        (sum(map(len, kept)), 8),
        (record_s, 8),
        (len(signals), 4),
    ]
    fields += [(signal[i], width) for i, width in enumerate(SIGNAL_FIELDS.values()) for signal in signals]
    fields.append(("", 32 * len(signals)))
    return "".join(_ascii(str(value))[:width].ljust(width) for value, width in fields).encode()


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "", unicodedata.normalize("NFKD", text).replace("μ", "u"))
