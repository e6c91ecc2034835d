"""Numbers and times of day as people spell them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.io.tracks import Floats

Flags = NDArray[np.bool_]

NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
DATE = (
    r"(?:[0-9]{1,4}[-/.](?:[0-9]{1,2}|[A-Za-z]{3})[-/.][0-9]{1,4}"
    rf"|(?:[0-9]{{1,2}} {_MONTH}|{_MONTH} [0-9]{{1,2}},?) [0-9]{{4}})"
)
TIME_OF_DAY = r"[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:[.,:][0-9]{1,9})?+(?: ?[AaPp]\.?[Mm]\.?)?+"
_ZONE = r"(?: ?(?:Z|[A-Z]{3,4}|[-+][0-9]{2}:?[0-9]{2}))?"
SPELLED_STAMP = rf"[A-Z][a-z]{{2}} [A-Z][a-z]{{2}} [ 0-9]?[0-9] {TIME_OF_DAY} [0-9]{{4}}"
STAMP = rf"(?:{SPELLED_STAMP}|(?:{DATE}[ T_,-]{{1,2}})?{TIME_OF_DAY}{_ZONE})"
LEAD_OFF = r"!++|(?i:leads?[ _-]?off)[!.]*+"

_STAMP_CELL = re.compile(
    rf"[\w ,./-]{{0,24}}?(?<![0-9]){TIME_OF_DAY}{_ZONE}(?: {DATE})?|[0-9]{{1,4}}:[0-9]{{2}}[.,][0-9]+"
    rf"|{DATE}[ T]+[0-9]{{1,2}}:[0-9]{{2}}(?: ?[AP]M)?"
)
_DATE_CELL = re.compile(DATE)
_NUMBER_CELL = re.compile(r"[-+]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?(?: ?(?P<unit>[mµμu]?[Vv]|m?[gs]))?")
_LEAD_OFF_CELL = re.compile(LEAD_OFF)
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf", "ovf"}
_MISSING |= {"infinity", "-infinity", "#div/0!", "#value!", "#num!", "#ref!"}
_STAMP_WIDTH = 64


@dataclass(frozen=True)
class Column:
    name: str = ""
    unit: str = ""
    kind: str = "number"
    """`number`, `stamp` (a time of day, read as seconds since midnight) or `text`."""
    decimal: str = "."
    grouping: str = ""
    suffix: str = ""


class Rows(NamedTuple):
    """Parsed lines. NaN is a cell that is absent; in a sparse layout, infinity is one that is unreadable."""

    values: Floats
    lead_off: Flags
    skipped: int


def kind_of(cell: str) -> str:
    """`number`, `stamp`, `date`, `missing`, `lead off` or `text`."""
    cell = _signed(cell.strip())
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdigit():
        return "number"  # most cells, for a tenth of the time
    if cell.casefold() in _MISSING:
        return "missing"
    if len(cell) > _STAMP_WIDTH:
        return "text"
    if _DATE_CELL.fullmatch(cell):
        return "date"
    if _NUMBER_CELL.fullmatch(cell) and (cell.count(",") < 2 or re.search(r"[0-9](,[0-9]{3}){2}", cell)):
        return "number"
    if _STAMP_CELL.fullmatch(cell):
        return "stamp"
    return "lead off" if _LEAD_OFF_CELL.fullmatch(cell) else "text"


def _signed(cell: str) -> str:
    """A spreadsheet may show -1.5 as `(1.5)` or `1.5-`."""
    if len(cell) > 1 and (cell[0] + cell[-1] == "()" or cell[-1] == "-"):
        return f"-{cell[:-1].removeprefix('(')}"
    return cell


def number_column(cells: Sequence[str]) -> Column:
    """How a column spells its numbers, told from cells that are all numbers."""
    cells = [_signed(cell.strip()) for cell in cells]
    last = _NUMBER_CELL.fullmatch(cells[-1]) if cells else None
    suffix = (last and last["unit"]) or ""
    cells = [cell.removesuffix(suffix).strip().lstrip("+-") for cell in cells]
    if both := next((cell for cell in cells if "," in cell and "." in cell), None):
        decimal = max(",.", key=both.rfind)
        return Column(unit=suffix, decimal=decimal, grouping=",.".replace(decimal, ""), suffix=suffix)
    for mark, other in (",.", ".,"):
        if _groups_thousands(cells, mark):
            return Column(unit=suffix, decimal=other, grouping=mark, suffix=suffix)
    commas = sum("," in cell for cell in cells) > sum("." in cell for cell in cells)
    return Column(unit=suffix, decimal="," if commas else ".", suffix=suffix)


def _groups_thousands(cells: Sequence[str], mark: str) -> bool:
    """`1,433` beside `900` is a thousand and more: no signal jumps between 1.4 and 900 and back."""
    marked = [cell for cell in cells if mark in cell]
    grouped = re.compile(rf"[1-9][0-9]{{0,2}}(?:{re.escape(mark)}[0-9]{{3}})+")
    if not marked or not all(map(grouped.fullmatch, marked)):
        return False
    hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
    return any(cell.count(mark) > 1 for cell in marked) or (hundreds and min(map(len, marked)) == 5)


def read_column(cells: Sequence[str], column: Column) -> tuple[Floats, Flags, Flags]:
    """Values, which cells say that a lead is off, and which are garbage."""
    lead_off, garbage = np.zeros((2, len(cells)), bool)
    values = seconds_of_day(cells) if column.kind == "stamp" else _numbers(cells, column)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        kind = kind_of(cells[row].strip("\"' "))
        lead_off[row], garbage[row] = kind == "lead off", kind not in ("lead off", "missing")
    return values, lead_off, garbage


def _numbers(cells: Sequence[str], column: Column) -> Floats:
    if cells and (column.grouping or column.suffix or column.decimal != "."):
        text = "\n".join(cells).replace(column.suffix, "").replace(column.grouping, "")
        cells = text.replace(column.decimal, ".").split("\n")
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        return np.fromiter(map(_number_or_nan, cells), np.float64, len(cells))


def _number_or_nan(cell: str) -> float:
    try:
        # A column that began with whole numbers may go on with decimal commas.
        return float(_signed(cell.strip("\"' ")).replace(",", ".")) if cell else np.nan
    except ValueError:
        return np.nan


def seconds_of_day(cells: Sequence[str]) -> Floats:
    """Times of day, NaN where there is none. Dates are passed over, so their spelling never matters."""
    if not len(cells):
        return np.empty(0)
    try:
        raw = np.array(cells, dtype=f"S{_STAMP_WIDTH}")
    except UnicodeEncodeError:
        raw = np.array([cell.encode("ascii", "replace") for cell in cells], dtype=f"S{_STAMP_WIDTH}")
    letters = raw.view(np.uint8).reshape(len(cells), -1)
    colons = (letters == ord(":")).argmax(axis=1)
    seconds = np.full(len(cells), np.nan)
    places = np.flatnonzero(np.bincount(colons))
    for colon in places.tolist():
        if 0 < colon <= _STAMP_WIDTH - 20:
            rows = colons == colon if len(places) > 1 else slice(None)
            first = max(0, colon - 4)  # the date before it is not needed
            seconds[rows] = _aligned_seconds(letters[rows, first : colon + 20], colon - first)
    return seconds


def _aligned_seconds(letters: NDArray[np.uint8], colon: int) -> Floats:
    """`h:mm:ss.f`, `m:ss.f` or `h:mm`, with the first colon of every row at the same place."""
    letters = np.ascontiguousarray(letters.T)
    digits = letters - np.uint8(ord("0"))
    is_digit = digits < 10

    def fraction(start: int) -> Floats:
        total, going = np.zeros(letters.shape[1]), np.isin(letters[start - 1], list(b".,:"))
        for place in range(9):
            going &= is_digit[start + place]
            if not going.any():
                break
            total += going * digits[start + place] * 10.0 ** (8 - place)
        return total / 1e9

    first, going = np.zeros(letters.shape[1]), np.ones(letters.shape[1], bool)
    for place in range(min(colon, 4)):
        going &= is_digit[colon - 1 - place]
        first += going * digits[colon - 1 - place] * 10.0**place
    second = 10.0 * digits[colon + 1] + digits[colon + 2]
    full = letters[colon + 3] == ord(":")
    valid = is_digit[[colon - 1, colon + 1, colon + 2]].all(axis=0) & (second < 60)
    valid &= ~full | (is_digit[colon + 4] & is_digit[colon + 5])
    lower = letters[colon + 3 :] | np.uint8(0x20)
    if (lower == ord("m")).any():
        morning, afternoon = ((lower == ord(half)).any(axis=0) for half in "ap")
        first = np.where(morning | afternoon, first % 12 + 12 * afternoon, first)
    seconds = 3600 * first + 60 * second
    seconds += full * (10.0 * digits[colon + 4] + digits[colon + 5] + fraction(colon + 7))
    if not full.all():
        minutes_first = np.isin(letters[colon + 3], list(b".,"))
        seconds = np.where(minutes_first, 60 * first + second + fraction(colon + 4), seconds)
    return np.where(valid, seconds, np.nan)
