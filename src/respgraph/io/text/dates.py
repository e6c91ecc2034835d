"""Dates as people spell them: when a log began, and the whole days that pass within it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np

from respgraph.io.text.cells import DATE, TIME_OF_DAY, seconds_of_day
from respgraph.io.tracks import Floats

DAY_S = 86_400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MOMENT = re.compile(
    rf"(?<![0-9])({DATE})[ T_,;\t\"-]{{1,3}}({TIME_OF_DAY})"
    r"(?: ?(Z|UTC|GMT|[-+][01][0-9]:?[0-5][0-9])(?![\w.]))?"
)
_EPOCH_S = (1e9, 4e9)
"""Seconds since 1970 from the year 2001 to 2096. No other clock reads as much."""


def _readings(text: str) -> dict[str, date]:
    """The days that a date may mean, by the order of its parts."""
    parts = re.findall(r"[0-9]+|[a-z]+", text.lower())
    orders = ["ymd"] if len(parts[0]) > 2 and parts[0].isdigit() else ["dmy", "mdy"]
    orders = orders[:1] if "." in text else orders + ["ymd"] * (len(parts[2]) < 3 > len(parts[0]))
    found = {}
    for order in orders:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        with suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            found[order] = date(int(year) + 2000 * (len(year) < 3), number, int(day))
    return found


def _zone(text: str | None) -> timezone | None:
    if not text or text[0] not in "+-":
        return UTC if text else None
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[-2:]))
    return timezone(offset if text[0] == "+" else -offset)


def moment_in(line: str, file_name: str = "") -> datetime | None:
    """The date and time in a line. A date in the file's name settles whether day or month comes first."""
    if not (match := _MOMENT.search(line[:4096])):
        return None
    days, seconds = set(_readings(match[1]).values()), float(seconds_of_day([match[2]])[0])
    if len(days) > 1:
        days = {day for day in days if day.strftime("%Y%m%d") in re.sub(r"[-_. ]", "", file_name)}
    if len(days) != 1 or not seconds < DAY_S:
        return None
    return datetime(*days.pop().timetuple()[:3], tzinfo=_zone(match[3])) + timedelta(seconds=seconds)


def has_date(line: str) -> bool:
    return bool(_MOMENT.search(line))


def from_epoch(seconds: float) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if _EPOCH_S[0] < seconds < _EPOCH_S[1] else None


class Calendar:
    """Follows the date from line to line. Of two readings it takes the nearer one."""

    def __init__(self) -> None:
        self._first: dict[str, date] = {}
        self._mark = "\0"
        self.passed_s = 0.0
        """The whole days from the first line to the latest."""

    def stays(self, text: str) -> bool:
        """Whether the last of some whole lines still has the latest date, and so do those before it."""
        return self._mark in text[max(0, text.rfind("\n", 0, -1)) :]

    def read(self, lines: Sequence[str]) -> Floats | float:
        """The whole days up to each line, in seconds."""
        if "\n".join(["", *lines]).count(self._mark) == len(lines):
            return self.passed_s
        return np.fromiter(map(self._follow, lines), np.float64, len(lines))

    def _follow(self, line: str) -> float:
        line = f"\n{line}"
        if self._mark not in line and (match := _MOMENT.search(line)):
            days = _readings(match[1])
            self._first = self._first or days
            if passed := [(days[order] - self._first[order]).days for order in days if order in self._first]:
                self.passed_s = DAY_S * min(passed, key=lambda days: (days < 0, abs(days)))
                self._mark = line[match.start(1) - 1 : match.end(1) + 1]
        return self.passed_s
