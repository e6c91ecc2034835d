"""Find what separates a table's cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from respgraph.io.channels import role_of
from respgraph.io.text.cells import SPELLED_STAMP, TIME_OF_DAY, kind_of

_WRAPPING = "\"'[](){}"
_LINES_TO_JUDGE = 300
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", ":": "colons", " ": "spaces"}
_WEEKDAYS = ("Mon ", "Tue ", "Wed ", "Thu ", "Fri ", "Sat ", "Sun ")
ONE_COLUMN = "\x1f"


@dataclass(frozen=True)
class Separator:
    """A character between cells, and how to bring lines to the form that has only that between them."""

    mark: str
    loose: str = ""
    """Characters of which any run counts as one space, like the arrow after a Serial Monitor stamp."""
    quoted: bool = False
    """Whether quotes protect a `mark` inside a cell."""
    wrapped: bool = False
    """Whether there are quotes, brackets or Python's `b'...\\r\\n'` to take off."""

    @property
    def cell_mark(self) -> str:
        return "\t" if self.quoted else self.mark

    @property
    def description(self) -> str:
        if self.mark == ONE_COLUMN:
            return "one value a line"
        return f"columns between {'spaces or commas' if ',' in self.loose else _NAMES[self.mark]}"

    def normalise(self, text: str) -> str:
        """Lines in, as many lines out, with `cell_mark` between their cells."""
        if self.quoted:
            text = "\n".join("\t".join(self.split_quoted(line)) for line in text.split("\n"))
        if self.wrapped:
            if "(" in text:
                text = re.sub(r"\(([0-9.]+)\)" if self.mark == "," else r"\(([0-9.,]+)\)", r"-\1", text)
            for wrapping in ("b'", "\\r", "\\n", *_WRAPPING):
                text = text.replace(wrapping, "")
        if self.loose:
            if any(day in text for day in _WEEKDAYS):
                text = re.sub(SPELLED_STAMP, lambda stamp: stamp[0].split()[3], text)
            for gap in (" -> ", "->", ": ", *self.loose):
                text = text.replace(gap, " ")
            while "  " in text:
                text = text.replace("  ", " ")
            text = text.replace(" AM", "AM").replace(" PM", "PM")
            text = text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
        return text

    def split_quoted(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self.mark, skipinitialspace=True), [])
        except csv.Error:
            return [line]

    def cells(self, lines: Sequence[str]) -> list[list[str]]:
        return [line.split(self.cell_mark) for line in self.normalise("\n".join(lines)).split("\n")]


_kind_of = lru_cache(maxsize=4096)(kind_of)


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells among rows that hold a reading; 0 if none does."""
    widths = Counter(len(row) for row in rows if holds_a_reading(row))
    return widths.most_common(1)[0][0] if widths else 0


def holds_a_reading(row: Sequence[str]) -> bool:
    return any(_kind_of(cell) == "number" for cell in row)


def find_separator(lines: Sequence[str], first_line: str) -> tuple[Separator, float]:
    """The separator that makes most cells readable, and the share of lines that it makes rows of."""
    judged = lines[-_LINES_TO_JUDGE:]
    sample = "\n".join(judged)
    wrapped = sum(any(mark in line for mark in _WRAPPING) for line in judged) > len(judged) / 4
    spaces, mixed = Separator(" ", "\t>", wrapped=wrapped), Separator(" ", "\t>,;", wrapped=wrapped)
    alone = Separator(ONE_COLUMN, wrapped=wrapped)
    tab, semicolon, comma, bar, colon = (Separator(mark, wrapped=wrapped) for mark in "\t;,|:")
    quoted = [Separator(mark, quoted=True, wrapped=True) for mark in ",;" if _quotes_a(mark, sample)]
    # Earlier candidates win ties.
    one_name = re.fullmatch(r"\"?\w+( ?[(\[]\w+[)\]])?\"?", first_line) and role_of(first_line) == "ecg"
    if _commas_are_decimal(judged) or (one_name and len(set(re.findall(r"(?m)^-?[0-9]+,", sample))) < 10):
        candidates = [*quoted, tab, semicolon, bar, spaces, alone, comma, mixed, colon]
    elif re.search(rf"{TIME_OF_DAY}[^,;\n]*[ \t][-0-9.]+,[-0-9]", sample) and ";" not in sample:
        candidates = [*quoted, mixed, tab, comma, spaces, alone]
    elif re.fullmatch(r"[^;]*,[^;]*;\s*", judged[len(judged) // 2]):  # the semicolon only ends the line
        candidates = [mixed, semicolon]
    else:
        candidates = [*quoted, tab, semicolon, comma, bar, spaces, mixed, colon, alone]
    if re.search(r"[0-9]:[0-9]{2}:[0-9]{2}(?![0-9])", judged[-1]):
        candidates = [candidate for candidate in candidates if candidate != colon]
    scores = [_score(candidate, judged) for candidate in candidates]
    best = max(range(len(candidates)), key=lambda i: scores[i][0] * (1 - 0.005 * i))
    return candidates[best], scores[best][1]


def _quotes_a(mark: str, sample: str) -> bool:
    return any(mark in inside for line in sample.split("\n") for inside in line.split('"')[1::2])


def _score(separator: Separator, lines: Sequence[str]) -> tuple[float, float]:
    rows = separator.cells(lines)
    width = usual_width(rows)
    if width < 2 and separator.mark != ONE_COLUMN:
        return 0.0, 0.0
    rows = [row for row in rows if len(row) == width and holds_a_reading(row)]
    readable = sum(_kind_of(cell) != "text" for row in rows for cell in row)
    return readable / max(width, 1), len(rows) / len(lines)


def _commas_are_decimal(lines: Sequence[str]) -> bool:
    """Whether `12,5` is one number. Whole numbers begin with no 0, and a tenth of them end with one."""
    text = re.sub(r"[0-9]{1,2}:[0-9:]{2,5}(\.[0-9]+)?|[0-9]{1,4}\.[0-9]+\.[0-9]+", " ", "\n".join(lines))
    pairs = re.findall(r"(?<![0-9])(-?[0-9]+),([0-9]+)", text)
    if not pairs or re.search(r"[0-9]\.[0-9]|[0-9],-?[0-9]+,|(?<![0-9,])0[0-9]+,", text):
        return False
    wholes, fractions = zip(*pairs, strict=True)
    rising = all((len(a), a) <= (len(b), b) for a, b in pairwise(wholes)) and len(set(wholes)) > 2
    if rising and not re.search(r"[0-9][ \t;]+[-0-9]", text):
        return False
    if "-0" in wholes or any(len(fraction) > 1 and fraction[0] == "0" for fraction in fractions):
        return True
    return len(set(fractions)) >= 30 and not any(fraction[-1] == "0" for fraction in fractions)
