"""Channels among named arrays, as HDF5, MATLAB and NumPy files hold them.

An array is a signal, and the small variables beside it may give its rate, its unit and its channels' names.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from respgraph import UserError
from respgraph.io.channels import check_channel_count, role_of, words
from respgraph.io.describe import some_of
from respgraph.io.files.container import check_held
from respgraph.io.files.format import explained
from respgraph.io.files.stamped import seconds_per_unit, stamped_channels
from respgraph.io.tracks import BLOCK_SAMPLES, Block, Channel, Column, Floats, Recording
from respgraph.io.units import SECONDS_PER_UNIT, known_unit, unit_in_name

Place = tuple[str, ...]
"""The names that lead to a variable: groups or structs, then its own, or a dataset's and its attribute's."""

MAX_VARIABLES = 10_000
MAX_NESTING = 16
TOO_MANY = (
    f"it passes the limit of {MAX_VARIABLES} variables, nested {MAX_NESTING} deep. "
    "Save the signals in a file of their own."
)
FEWEST_SAMPLES = 32
_WIDEST = 256
_RATE = re.compile(r"\b(fs|sfreq|srate|sr|sf|fsamp(le)?|(samp(le|ling)?) ?(rate|freq(uency)?))\b( hz)?")
_PLAIN_RATE = re.compile(r"\b(rate|freq(uency)?|hz)\b( hz)?")
_INTERVAL = re.compile(r"\b(dt|isi|sampl(e|ing) ?(interval|period))\b")
_INTERVAL_UNIT = re.compile(r"\b(dt|isi) units?\b")
_UNIT = re.compile(r"\b(sig |signal |physical )?units?\b")
_LABEL = re.compile(
    r"\b((ch|chan|channel|sig|signal|column|lead) ?)?(labels?|names?)\b|\b(columns|leads|channels)\b"
)
_SENSOR = re.compile(r"\bsensors?\b")
_START = re.compile(r"^(start(ed)?|start ?(date)? ?(time)?|session start time|date ?(time)?)$")


class _Table:
    """An array with one long axis, which need not be in memory, as rows of samples."""

    def __init__(self, place: Place, array: Any) -> None:
        self.place, self._array = place, array
        self.length = max(array.shape)
        self.width = math.prod(array.shape) // self.length
        self._axis = array.shape.index(self.length)

    def rows(self, start: int, stop: int) -> Floats:
        with explained(f"{'/'.join(self.place)!r} cannot be read"), np.errstate(all="ignore"):
            part = np.asarray(self._array[(slice(None),) * self._axis + (slice(start, stop),)], np.float64)
        return np.moveaxis(part, self._axis, 0).reshape(-1, self.width)

    def whole(self) -> Floats:
        check_held(8 * self.length * self.width)
        return self.rows(0, self.length)

    def read(self, wanted: tuple[int, ...]) -> Iterator[Block]:
        step = max(1, 4 * BLOCK_SAMPLES // self.width)
        return (Block(self.rows(i, i + step)[:, list(wanted)]) for i in range(0, self.length, step))

    def rising(self) -> list[int]:
        """The columns that only ever go up, as a clock or a count does."""
        with np.errstate(all="ignore"):
            steps = np.diff(self.rows(0, 2000), axis=0)
            return [
                int(i) for i in np.flatnonzero((steps >= 0).all(axis=0) & ((steps > 0).mean(axis=0) > 0.9))
            ]


class Variables:
    """Collects a file's variables, and then finds the channels among them."""

    def __init__(self) -> None:
        self._tables: list[_Table] = []
        self._facts: dict[Place, dict[str, list[Any]]] = defaultdict(dict)
        self._seen: list[str] = []

    def add(self, place: Place, value: Any) -> None:
        """`value` is a number, a text, an array or anything sliced like one, or a dict or list of those."""
        self._seen.append("/".join(place))
        if len(self._seen) > MAX_VARIABLES or len(place) > MAX_NESTING:
            raise UserError(TOO_MANY)
        if isinstance(value, np.ndarray) and value.dtype.kind == "O":
            value = list(value.flat)
        if isinstance(value, list) and not all(isinstance(item, str | bytes) for item in value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            for name, item in value.items():
                self.add((*place, str(name)), item)
            return
        array = value if getattr(value, "shape", ()) else np.asarray(value)
        long = sorted(size for size in array.shape if size != 1)
        if array.dtype.kind in "iuf" and len(long) in (1, 2) and long[-1] >= FEWEST_SAMPLES and long[0]:
            self._tables += [_Table(place, array)] * (len(long) == 1 or long[0] <= min(_WIDEST, long[1] / 4))
        elif array.dtype.kind in "iufSU" and math.prod(long) <= _WIDEST:
            items = np.asarray(array[()]).ravel().tolist()
            texts = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
            self._facts[place[:-1]][words(place[-1])] = [
                t.strip() if isinstance(t, str) else t for t in texts
            ]

    def recording(self, format_name: str) -> Recording:
        if not self._tables:
            raise UserError(f"it holds no array of samples, only: {some_of(self._seen, 12) or 'nothing'}.")
        check_channel_count(sum(table.width for table in self._tables))
        recording = Recording(format_name, started=self._started())
        names = {table: self._names(table) for table in self._tables}
        rates = self._rates(names)
        for table in self._tables:
            units = self._texts(table, _UNIT, single=True) or [unit_in_name(name) for name in names[table]]
            channels = [
                Channel(name, rates.get(table), unit, Column(table.read, i, table.length))
                for i, (name, unit) in enumerate(zip(names[table], units, strict=True))
            ]
            if table not in rates and (times := self._times(table, names)) is not None:
                channels = stamped_channels(names[table], units, times, table.whole(), recording)
                recording.rate_origin = recording.rate_origin if rates else "the time stamps"
            rising = table.rising()
            recording.channels += [replace(one, usable=i not in rising) for i, one in enumerate(channels)]
        if rates:  # then stamps may count from any origin
            recording.channels = [replace(channel, start_s=0.0) for channel in recording.channels]
        return recording

    def _near(self, table: _Table, key: re.Pattern[str]) -> Iterator[tuple[list[Any], bool]]:
        """The facts with such a name that concern a table, nearest first, and whether each is its alone."""
        around = [table.place[:depth] for depth in range(len(table.place), -1, -1)]
        holding = {other.place[:depth] for other in self._tables for depth in range(len(other.place) + 1)}
        own = words(table.place[-1])
        for place in [*around, *(place for place in self._facts if place not in holding)]:
            found = [
                (key.sub("", n).strip(), v) for n, v in self._facts.get(place, {}).items() if key.search(n)
            ]
            for rest, values in sorted(found, key=lambda fact: not fact[0]):  # `ecg_fs` before `fs`
                if not rest or rest == own or role_of(rest) == role_of(own) in ("ecg", "accel", "resp"):
                    yield values, bool(rest) or place == table.place

    def _texts(self, table: _Table, key: re.Pattern[str], single: bool = False) -> list[str]:
        """A text for each column. With `single`, one may stand for all."""
        for values, is_own in self._near(table, key):
            fits = len(values) == table.width or (single and len(values) == 1)
            alone = (
                is_own or len(values) > 1 or sum(role_of(t.place[-1]) != "time" for t in self._tables) == 1
            )
            if fits and alone and all(isinstance(value, str) for value in values):
                return list(map(str, values * (table.width // len(values))))
        return []

    def _names(self, table: _Table) -> list[str]:
        labels, sensors = self._texts(table, _LABEL), self._texts(table, _SENSOR, single=True)
        if sensors and sensors[0].upper() != "RAW":
            sensors = ["ACC" if sensor == "XYZ" else sensor for sensor in sensors]  # as OpenSignals has it
            return [f"{s} ({label})" for s, label in zip(sensors, labels, strict=True)] if labels else sensors
        groups = [
            i for i, name in enumerate(table.place[:-1]) if role_of(name) in ("ecg", "accel", "resp", "other")
        ]
        name = "/".join(table.place[groups[-1] if groups and _is_vague(table.place[-1]) else -1 :])
        if labels and (table.width > 1 or role_of(name) == "unknown"):
            return [
                f"{name} {one}" if _is_vague(one) and role_of(name) != "unknown" else one for one in labels
            ]
        rising = table.rising() if table.width > 1 else []
        count = table.width - len(rising)
        endings = iter("xyz" if count == 3 and role_of(name) == "accel" else range(1, table.width + 1))
        return [
            "time" if i in rising else f"{name} {next(endings)}" if count > 1 else name
            for i in range(table.width)
        ]

    def _rate(self, table: _Table) -> tuple[float, bool] | None:
        for key in (_RATE, _INTERVAL, _PLAIN_RATE):
            for values, is_own in self._near(table, key):
                with suppress(ValueError, IndexError):
                    number = float(str(values[0]).lower().removesuffix("hz"))
                    if len(set(values)) == 1 and 0 < number < math.inf:
                        if key is _INTERVAL:
                            unit = next((str(texts[0]) for texts, _ in self._near(table, _INTERVAL_UNIT)), "")
                            number = (
                                1 / number / SECONDS_PER_UNIT.get(known_unit(unit), seconds_per_unit(number))
                            )
                        return number, is_own
        return None

    def _rates(self, names: Mapping[_Table, Sequence[str]]) -> dict[_Table, float]:
        """A rate that several arrays share is the ECG's, or the longest one's, and of those as long as it."""
        stated = {table: found for table in self._tables if (found := self._rate(table))}
        rates = {}
        for table, (rate, is_own) in stated.items():
            sharing = [t for t in stated if stated[t] == (rate, False) and t.place[:-1] == table.place[:-1]]
            main = max(sharing or [table], key=lambda t: ("ecg" in map(role_of, names[t]), t.length))
            if is_own or abs(table.length - main.length) <= 1:
                rates[table] = rate
        return rates

    def _times(self, table: _Table, names: Mapping[_Table, Sequence[str]]) -> Floats | None:
        """Seconds for each row, from a column of its own or an array of the same length beside it."""
        beside = [t for t in self._tables if (t.length, t.place[:-1]) == (table.length, table.place[:-1])]
        for other in sorted(beside, key=lambda other: other is not table):
            for column, name in enumerate(names[other]):
                if role_of(name) == "time" and (other is not table or table.width > 1):
                    stamps = other.whole()[:, column]
                    with np.errstate(all="ignore"):
                        step = float(np.median(np.diff(stamps)))
                    unit = SECONDS_PER_UNIT.get(known_unit(unit_in_name(name)))
                    if step > 0 and (unit or step != 1):  # steps of one may only count the samples
                        return stamps * (unit or seconds_per_unit(step))
        return None

    def _started(self) -> datetime | None:
        for facts in self._facts.values():
            for name, values in facts.items():
                text = " ".join(map(str, values + (facts.get("time", []) if name == "date" else [])))
                if _START.match(name) and ":" in text:
                    with suppress(ValueError):  # OpenSignals writes 2019-2-7
                        return datetime.fromisoformat(re.sub(r"(?<![.\d])(\d)\b", r"0\1", text))
        return None


def _is_vague(name: str) -> bool:
    """Whether a name needs that of its group: `data`, or an axis such as `x`."""
    return role_of(name) == "unknown" or (len(name) == 1 and name.lower() in "xyz")
