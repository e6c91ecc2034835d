"""What recording programs write above a table that has no row of names."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise, product

from respgraph.io.text.cells import NUMBER
from respgraph.io.units import MV_PER_UNIT, SECONDS_PER_UNIT, known_unit

_PERIOD = re.compile(rf"\W*({NUMBER}) ?(\w+)/sample\b")
_ACQ_COLUMN = re.compile(r"\bCH[0-9]+\b")
_ACQ_COUNTS = re.compile(r"(?:[\s,;\"]*+[0-9]++(?: samples)?+)++[\s,;\"]*")
_LISTED = r"(?i)[#%/ ]*(?:{})s?[ \t]*(?::=|[:=])[ \t]*(.+)"
_NAMES = re.compile(_LISTED.format("label|(?:channel|column|signal|sensor)[ _]?(?:title|name|label)?"))
_UNITS = re.compile(_LISTED.format("unit(?:name)?"))
_KEY_AND_VALUE = re.compile(r"[^,;\t]*+[,;\t](.*)")
_NUMBER_AND_WORD = re.compile(r"([0-9]{3,4}(?:[.,][0-9]+)?) ?[^\W\d]\D{0,15}")


@dataclass(frozen=True)
class Stated:
    """What a file says of itself. The names and units are those of its last columns."""

    names: Sequence[str] = ()
    units: Sequence[str] = ()
    rate: float | None = None
    started: datetime | None = None
    ignore_clock: bool = False
    """Whether the time column is only worked out from the rate, and rounded."""
    start_s: float | None = None
    """The first sample's time on a clock that other files of the recording share."""


def stated_above(lines: Sequence[str], width: int) -> Stated | None:
    """`width` is the number of columns that hold readings."""
    readers = (_opensignals, _acqknowledge, _listed, _single_lead)
    found = (read([line for line in lines if len(line) < 1 << 14], width) for read in readers)
    return next((one for one in found if one and 0 <= width - len(one.names) <= 1), None)


def least_header_lines(lines: Sequence[str]) -> int:
    """AcqKnowledge ends its header with the number of samples in each column, which looks like a sample."""
    if not any(map(_PERIOD.match, lines[:8])):
        return 0
    ends = (i for i in range(1, len(lines) - 1) if _ACQ_COLUMN.search(lines[i - 1]))
    counts = (i for i in ends if _ACQ_COUNTS.fullmatch(lines[i]))
    return next((i + 1 for i in counts if min(map(float, re.findall("[0-9]+", lines[i]))) > 1), 0)


def _opensignals(lines: Sequence[str], width: int) -> Stated | None:
    """A comment in JSON, with an entry for each device."""
    comment = next((line[1:] for line in lines if re.match(r"# *\{", line)), "")
    try:
        devices = sorted(json.loads(comment).values(), key=lambda device: device.get("position", 0))
        names, first = [], devices[0]
        for device in devices:
            columns, sensors = device["column"], device["sensor"]
            fitted = dict(zip(columns[::-1], sensors[::-1], strict=False))  # the analogue inputs come last
            names += [f"{fitted[name]} ({name})" if name in fitted else str(name) for name in columns]
        rate, started = float(first["sampling rate"]), None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        return None
    with suppress(ValueError, LookupError, AttributeError, TypeError, OverflowError):
        hours, minutes, seconds = map(float, first["time"].split(":"))
        started = datetime.strptime(first["date"], "%Y-%m-%d") + timedelta(
            0, 3600 * hours + 60 * minutes + seconds
        )
    return Stated(names, rate=rate, started=started)


def _acqknowledge(lines: Sequence[str], width: int) -> Stated | None:
    """`5 msec/sample`, `2 channels`, a line each for every channel's name and unit, and `sec CH1 CH2`."""
    period = next(filter(None, map(_PERIOD.match, lines)), None)
    counted = [i for i, line in enumerate(lines) if re.match(r"\W*[0-9]+ channels?\b", line)]
    if not period or not counted or not (seconds := float(period[1]) * _seconds(period[2])):
        return None
    rest = [line.strip('" \t,;') for line in lines[counted[0] + 1 :]]
    end = max((i for i, line in enumerate(rest) if _ACQ_COLUMN.search(line)), default=len(rest))
    inputs, described = _ACQ_COLUMN.findall("".join(rest[end : end + 1])), rest[:end]
    names, units = described[::2], described[1::2]
    if inputs and len(described) != 2 * len(inputs):  # a channel without a unit leaves an empty line
        names = [line for line in described if not known_unit(line)]
        units = [dict(pairwise(described)).get(name, "") for name in names]
    if len(inputs) == len(names):
        names = [f"{name} ({number})" for name, number in zip(names, inputs, strict=True)]
    if len(names) == width - 1:
        names, units = ["time", *names], ["", *units]
    return Stated(names, units, 1 / seconds, ignore_clock=True)


def _seconds(unit: str) -> float:
    return SECONDS_PER_UNIT.get(known_unit(unit), 0.0)


def _listed(lines: Sequence[str], width: int) -> Stated | None:
    """`# Labels:= ECG` and `# Units:= mV` from BioSPPy, or `ChannelTitle=` and `UnitName=` from LabChart."""

    def listed(pattern: re.Pattern[str]) -> list[str]:
        for match in filter(None, map(pattern.fullmatch, lines)):
            text = match[1].strip(" \t[]")
            splits = re.split(r"[\t,;]", text), text.split()
            for count, cells in product((width, width - 1), splits):  # a time column may go without a name
                if len(cells) == count and not text.isdigit():
                    return [cell.strip(" \"'") for cell in cells]
        return []

    names, units = listed(_NAMES), listed(_UNITS)
    return Stated(names, units if len(units) == len(names) else ()) if names else None


def _single_lead(lines: Sequence[str], width: int) -> Stated | None:
    """Rows of a key and a value, as from an Apple Watch. The keys are translated, so only values are read.

    One value is the unit, the one before it names the lead, and one is a number with a word for hertz.
    """
    values = [match[1].strip(' ",;\t') for match in map(_KEY_AND_VALUE.fullmatch, lines[-40:]) if match]
    if len(values) < 3 or known_unit(values[-1]) not in MV_PER_UNIT:
        return None
    rates = [float(match[1].replace(",", ".")) for match in map(_NUMBER_AND_WORD.fullmatch, values) if match]
    name = "" if re.match("[0-9]", values[-2]) else values[-2]
    rate = rates[0] if len(rates) == 1 else None
    # A spreadsheet that takes the decimal comma for a separator saves whole microvolts and their decimals.
    if (
        width == 2
        and len(values) > 7
        and rate
        and 500 < rate < 520
        and not known_unit(re.split("[,;\t]", lines[-1])[0])
    ):
        return Stated([name, "decimals"], [values[-1], ""], rate)
    return Stated([name], values[-1:], rate) if width == 1 else None
