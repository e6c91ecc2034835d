"""Lines of `label:value`, as the Serial Plotter and Teleplot take them, and JSON Lines."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from respgraph.io.channels import check_channel_count, role_of
from respgraph.io.text.cells import LEAD_OFF, NUMBER, STAMP, Column, Rows, seconds_of_day
from respgraph.io.text.header import stated_in
from respgraph.io.units import is_foreign_unit, known_unit, unit_in_name

_PREFIX = rf"(?:\[?({STAMP})\]?[ \t]*+(?:->|>(?= )|[:,;])?|({NUMBER})[ \t,;]++(?=[^\W\d]))?"
_LABEL = r"(?<![\w.+-])([^\W\d][\w.+/-]{0,39}+(?: [\w.+/-]{1,20}+){0,2}+(?: ?[(\[][^\s()\[\]]{1,8}[)\]])?+)"
_UNIT = r"(?:(?: ?|§)([mµμu]?[Vv]|m?[gs]|m/s\^?[2²]|(?<=§)[^\s|>]{1,10}+))?"
_NO_TIME_OF_DAY = r"(?!(?<=[0-9]):[0-9]{2}:[0-9]{2}(?![0-9]))"
_VALUE = rf"({NUMBER}|(?i:nan|inf|ovf|null)|!)"
# A value that runs into `>` or a letter was torn by the next one.
_PAIR = rf"{_LABEL}{_NO_TIME_OF_DAY} *+[:=] *+(?:({NUMBER}):)?{_VALUE}{_UNIT}(?=[\s,;|}}])"
_TOKENS = re.compile(rf"(\n){_PREFIX}[ \t>]*+(?:({LEAD_OFF})(?=[ \t]*\n))?|{_PAIR}")
_COMMENT = re.compile(r"(?m)^[ \t]*(?:#|//).*")
_POINTS = re.compile(rf"(?m)^(>[^:\n]+:)({NUMBER}:{NUMBER}(?:;{NUMBER}:{NUMBER})+)")
_VECTOR = re.compile(
    rf"(?i)\b(acc[\w ]{{0,20}}?)( ?[(\[][^\s()\[\]]{{1,8}}[)\]])? *[:=] *[(\[]?"
    rf"({NUMBER})[, \t]+({NUMBER})[, \t]+({NUMBER})[)\]]?"
)
_BARE_AXIS = re.compile(r"(?<![\w.+/-])([WXYZwxyz])(?=(?: ?[(\[][^\s()\[\]]{1,8}[)\]])? *[:=])")
_WORDS = re.compile(r"[(\[][^()\[\]]{0,12}[)\]]|([^\W\d][\w/^]*|[0-9])")
_HOST_TIME, _LEADING, _TELEPLOT_TIME = "<stamp>", "<leading>", "<teleplot>"
_UNLABELLED = {
    _HOST_TIME: Column("", "s", "stamp"),
    _LEADING: Column(),
    _TELEPLOT_TIME: Column("time", "ms"),
}
_RARE = 0.01
"""Labels rarer than this share of the commonest are torn text or occasional remarks."""


def _tokens(text: str, headings: "_Headings | None" = None) -> list[tuple[str, ...]]:
    """Per line start or pair: newline, stamp, leading number, lead off, label, time, value, unit."""
    text = _COMMENT.sub("", text.replace('"', "").replace("'", "").replace("\\r", "").replace("\\n", ""))
    if ";" in text:
        text = _POINTS.sub(lambda line: "\n".join(line[1] + point for point in line[2].split(";")), text)
    if "cc" in text or "CC" in text:
        text = _VECTOR.sub(r"\1 x\2:\3, \1 y\2:\4, \1 z\2:\5", text)
    if headings:
        text = "\n".join(map(headings.spell_out, text.split("\n")))
    return _TOKENS.findall(f"\n{text}")


class _Headings:
    """Gives `Y` and `Z` the words before their `X`, so that the axes of two sensors stay apart.

    The words may stand on the same line, as in `Rotation X: 1, Y: 2, Z: 3`, or alone on the line above.
    """

    def __init__(self) -> None:
        self._heading = self._above = ""
        self._axis = "z"

    def spell_out(self, line: str) -> str:
        parts = _BARE_AXIS.split(line)
        for place in range(1, len(parts), 2):
            axis = parts[place].lower()
            if axis <= self._axis:
                before = self._above if place == 1 else self._heading
                self._heading = _last_words(parts[place - 1]) or before
            self._axis = axis
            parts[place] = f",{self._heading} {parts[place]}" if self._heading else parts[place]
        if line.strip():
            words = _last_words(line) if len(parts) == 1 else ""
            self._above = words if line.rstrip().endswith(":") or role_of(words) != "unknown" else ""
        return "".join(parts)


def _last_words(text: str) -> str:
    """Up to two words after the last number, other than units."""
    last = takewhile(lambda word: not word.isdigit(), reversed(_WORDS.findall(text[-80:])))
    return " ".join(
        [word for word in last if word and not known_unit(word) and not is_foreign_unit(word)][1::-1]
    )


def labelled_share(lines: Sequence[str]) -> float:
    """The share of lines that hold a labelled value."""
    return sum(any(token[4] for token in _tokens(f"{line}\n")) for line in lines) / len(lines)


class Labelled:
    description = "label:value lines"
    sparse = True

    def __init__(self, lines: Sequence[str]) -> None:
        """Learn the labels from the first lines."""
        text = "\n".join(lines) + "\n"
        tokens, self._headings = _tokens(text), None
        if any(_BARE_AXIS.match(f"{token[4]}:") for token in tokens):
            tokens, self._headings = _tokens(text, _Headings()), _Headings()
        self.preamble: list[str] = []
        self.stated = stated_in(lines[:20])
        counts = Counter(token[4] for token in tokens if token[4])
        least = _RARE * max(counts.values()) + (len(lines) > 5)
        units = {token[4]: token[7] for token in tokens}
        found = {
            key: _UNLABELLED[key]
            for key, place in ((_HOST_TIME, 1), (_LEADING, 2), (_TELEPLOT_TIME, 5))
            if 2 * sum(bool(token[place]) for token in tokens) > max(counts.values())
        }
        for label in (label for label, count in counts.items() if count > least):
            found[label] = Column(label, known_unit(units[label]) or unit_in_name(label))
        check_channel_count(len(found))
        self._keys = list(found)
        self.columns = list(found.values())

    def parse(self, text: str, wanted: Sequence[int]) -> Rows:
        tokens = np.array(_tokens(text, self._headings), dtype=object)
        starts, labels = tokens[:, 0] != "", tokens[:, 4]
        line = np.cumsum(starts) - 1
        values = np.full((int(starts.sum()), len(wanted)), np.nan)
        lead_off = tokens[starts, 3] != ""
        lead_off[line[tokens[:, 6] == "!"]] = True
        for place, index in enumerate(wanted):
            key = self._keys[index]
            field = {_HOST_TIME: 1, _LEADING: 2, _TELEPLOT_TIME: 5}.get(key, 6)
            found = labels == key if field == 6 else tokens[:, field] != ""
            cells = tokens[found, field]
            values[line[found], place] = seconds_of_day(list(cells)) if field == 1 else _numbers(cells)
        used = lead_off.copy()
        used[line[labels != ""]] = True
        lines = text.split("\n")
        filled = sum(any(map(str.isdigit, one)) if self._headings else bool(one.strip()) for one in lines)
        return Rows(values[used], lead_off[used], max(0, filled - int(used.sum())))


def _numbers(cells: Sequence[str]) -> list[float]:
    return [float(cell) if cell[-1] in "0123456789." else np.inf for cell in cells]
