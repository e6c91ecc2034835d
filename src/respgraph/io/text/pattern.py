"""Lines that the user describes with a pattern, such as `{time},ECG,{ecg} | {time},IMU,{ax},{ay},{az}`.

A pattern is no regular expression, so that no graph file can make matching take for ever.
"""

import re
from collections.abc import Sequence

import numpy as np

from respgraph import UserError
from respgraph.io.text.cells import LEAD_OFF, NUMBER, STAMP, Column, Rows, kind_of, read_column
from respgraph.io.text.exports import Stated
from respgraph.io.text.header import stated_in
from respgraph.io.units import unit_in_name

MAX_PATTERN = 2000
_EXAMPLE = (
    "Write a line as it is, with {NAME} for each number and {} for what to pass over: {time},E,{},{ecg}"
)
_FIELD = re.compile(r"\{([^{}]*)\}")
_LEAD_OFF_LINE = re.compile(rf"[ \t\"]*(?:{LEAD_OFF})[ \t\"]*")


def _compile(kind: str) -> tuple[re.Pattern[str], list[str]]:
    parts = _FIELD.split(kind.strip())
    literals, fields = parts[::2], [field.strip() for field in parts[1::2]]
    names = [name for name in fields if name]
    if "(?P<" in kind or not names or any("{" in literal or "}" in literal for literal in literals[1:-1]):
        raise UserError(f"the line pattern {kind.strip()!r} cannot be used. {_EXAMPLE}")
    if len(set(names)) < len(names) or not all(literals[1:-1]):
        raise UserError(
            f"in the line pattern {kind.strip()!r}, fields need their own names and text between."
        )
    expression = r"[ \t\"]*+" + _literal(literals[0].lstrip('"'))
    for field, following in zip(fields, literals[1:], strict=True):
        if field:
            expression += rf" *+((?>{STAMP}|{NUMBER}|(?i:nan)|!))(?![0-9])" + _literal(following)
        else:
            expression += rf"(?>.*?{_literal(following)})"
    return re.compile(expression), names


def _literal(text: str) -> str:
    return r"[ \t]++".join(re.escape(word) for word in re.split(r"[ \t]+", text))


class Patterned:
    description = "lines matching the pattern"
    sparse = True

    def __init__(self, pattern: str) -> None:
        if len(pattern) > MAX_PATTERN:
            raise UserError(f"the line pattern is longer than the limit of {MAX_PATTERN} characters.")
        self._kinds = [_compile(kind) for kind in pattern.split(" | ")]
        names = dict.fromkeys(name for _, names in self._kinds for name in names)
        self.columns = [Column(name, unit_in_name(name)) for name in names]
        self.preamble: list[str] = []
        self.stated = Stated()

    def learn(self, lines: Sequence[str]) -> bool:
        """See which fields hold times of day. False if no line matches."""
        matches = [fields for fields in map(self._match, lines) if fields]
        stamps = {name for fields in matches for name, cell in fields.items() if kind_of(cell) == "stamp"}
        self.columns = [Column(c.name, "s", "stamp") if c.name in stamps else c for c in self.columns]
        self.stated = stated_in(lines[:20])
        return bool(matches)

    def _match(self, line: str) -> dict[str, str] | None:
        for expression, names in self._kinds:
            if match := expression.match(line):
                return dict(zip(names, match.groups(), strict=True))
        return {} if _LEAD_OFF_LINE.fullmatch(line) else None

    def parse(self, text: str, wanted: Sequence[int]) -> Rows:
        lines = [line for line in text.split("\n") if line.strip()]
        matches = [fields for fields in map(self._match, lines) if fields is not None]
        values = np.full((len(matches), len(wanted)), np.nan)
        lead_off = np.array([not fields for fields in matches], bool)
        for place, column in enumerate(self.columns[index] for index in wanted):
            rows = np.array([row for row, fields in enumerate(matches) if column.name in fields], int)
            cells, off, _ = read_column([matches[row][column.name] for row in rows], column)
            values[rows, place] = np.where(np.isnan(cells), np.inf, cells)
            lead_off[rows] |= off
        return Rows(values, lead_off, len(lines) - len(matches))
