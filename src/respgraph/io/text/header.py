"""Names, units, the sampling rate and the date from the lines above a table."""

import re
from collections.abc import Sequence

from respgraph.io.channels import role_of
from respgraph.io.text.cells import NUMBER, STAMP, kind_of
from respgraph.io.text.dates import moment_in
from respgraph.io.text.exports import Stated
from respgraph.io.text.separators import Separator
from respgraph.io.units import SECONDS_PER_UNIT, known_unit, unit_in_name

_LINES_TO_SEARCH = 40
_RATE_WORDS = (
    r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?|fs|srate|(?:abtast|mess)(?:rate|frequenz)"
    r"|\w+ d['\u2019][eé]chantillonnage|\w+ de (?:muestreo|amostragem)|\w+ di campionamento"
    r"|частота дискретизации|[采取][样樣][频頻]?率|サンプリング(?:レート|周波数)"
)
_IS = r"[\"' \t:=,;]+"
_STATED_RATE = re.compile(
    rf"(?i)\b(?:{_RATE_WORDS})\b(?: ?[(\[]hz[)\]])?{_IS}([0-9]+,[0-9]+(?= ?k?h)|{NUMBER})(?![,.][0-9]) ?(k?)"
)
_STATED_PERIOD = re.compile(
    rf"(?i)^\W*(?:sampl(?:e|ing)[ _]?(?:interval|period)|interval(?==)){_IS}({NUMBER}) ?(\w+)"
)
_NOT_THE_START = re.compile(r"(?i)export|creat|saved|modif|birth|built|compil|\bend|stop")


def stated_in(lines: Sequence[str]) -> Stated:
    """The rate in a line such as `Sampling rate: 250 Hz`, if the lines state just one, and their date."""
    lines = [line for line in lines if len(line) < 4096]
    rates = set()
    for line in lines:
        for number, kilo in _STATED_RATE.findall(line):
            thousands = not kilo and re.fullmatch("[0-9]{1,2},[0-9]{3}", number)
            rates.add(float(number.replace(",", "" if thousands else ".")) * (1000 if kilo else 1))
        for number, unit in _STATED_PERIOD.findall(line):
            if seconds := float(number) * SECONDS_PER_UNIT.get(known_unit(unit), 0):
                rates.add(1 / seconds)
    moments = (moment_in(line) for line in lines[:_LINES_TO_SEARCH] if not _NOT_THE_START.search(line))
    rate = rates.pop() if len(rates) == 1 and 10 <= min(rates) < 1e5 else None
    return Stated(rate=rate, started=next(filter(None, moments), None))


def find_header(
    above: Sequence[str], among: Sequence[str], separator: Separator, width: int, clock_first: bool
) -> tuple[list[str], list[str]] | None:
    """Names and units from the lines `above` the first sample, or else from text lines `among` the samples.

    There may be more names than `width`. With `clock_first`, the first column may go without a name.
    """
    lines = [*reversed(above[-_LINES_TO_SEARCH:]), *among[:_LINES_TO_SEARCH]]
    rows = [_names(line, separator, width, clock_first) for line in lines]
    units = rows[0] if above and _is_unit_row(rows[0], rows[1 : len(above)], width) else None
    first = 1 if units else 0
    telling = (row for row in rows[first:] if row and _is_telling(row, width))
    nearest = rows[first] if first < len(above) and (width > 1 or _is_one_name(rows[first])) else None
    if not (names := next(telling, None) or nearest or units):
        return None
    stated = [known_unit(unit) for unit in units or ()] + [""] * len(names)
    return names, [unit or unit_in_name(name) for name, unit in zip(names, stated, strict=False)]


def _is_telling(row: list[str], width: int) -> bool:
    roles = {role_of(name) for name in row}
    if width == 1:
        return len(row) == 1 and "ecg" in roles and _is_one_name(row)
    return len(row) == width and bool(roles & {"ecg", "time", "accel"}) and sum(map(bool, row)) > 1


def _is_one_name(row: list[str] | None) -> bool:
    """A single column's name, as against a banner such as `Heart rate monitor ready`."""
    return row is not None and len(re.sub(r"[(\[].*", "", row[0]).split()) <= 2 and "..." not in row[0]


def _is_unit_row(row: list[str] | None, higher: Sequence[list[str] | None], width: int) -> bool:
    filled = [cell for cell in row or () if cell not in ("", "-")]
    others = [cell for cell in filled if not known_unit(cell)]
    if len(others) == len(filled) or any(role_of(cell) in ("ecg", "accel") for cell in others):
        return False
    return not others or any(names and _is_telling(names, width) for names in higher)


def _names(line: str, separator: Separator, width: int, clock_first: bool) -> list[str] | None:
    line = re.sub(rf"^[#%/]+ *|^\[?{STAMP}\]? *-?> *", "", line.strip(" "))
    if width == 1:
        return [line.strip("\"' \t,;")]
    splits = [] if separator.loose else [Separator(separator.mark).split_quoted(line)]
    if not separator.loose:
        splits.append(line.replace('"', "").split(separator.mark))
    marks = (r"\t+", ",", ";", r"\s{2,}", r"\s+(?![\s(\[])")
    splits += [re.split(mark, line.strip()) for mark in marks]
    rows = [[cell.strip("\"' \t") for cell in cells] for cells in splits]
    rows = [row for row in rows if any(row) and sum(kind_of(c) in ("number", "stamp") for c in row) == 0]
    exact = (row for row in rows if len(row) == width)
    unnamed_clock = (["", *row] for row in rows if clock_first and len(row) == width - 1 > 1)
    unnamed_clock = (row for row in unnamed_clock if _is_telling(row, width))
    longer = (row for row in rows[:1] if len(row) > width and not separator.loose)
    return next(exact, None) or next(unnamed_clock, None) or next(longer, None)
