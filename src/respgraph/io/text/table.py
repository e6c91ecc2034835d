"""Lines that hold the same columns each: CSV, bare numbers, Serial Monitor copies."""

import csv
import io
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, zip_longest

import numpy as np

from respgraph import UserError
from respgraph.io.channels import check_channel_count, role_of
from respgraph.io.text.cells import (
    Column,
    Rows,
    kind_of,
    number_column,
    read_column,
    seconds_of_day,
)
from respgraph.io.text.dates import Calendar, has_date
from respgraph.io.text.exports import Stated, least_header_lines, stated_above
from respgraph.io.text.header import find_header, stated_in
from respgraph.io.text.separators import Separator, holds_a_reading, usual_width
from respgraph.io.units import known_unit, unit_in_name

PANDAS_FROM_CHARACTERS = 2_000_000
"""Reading less than this takes no longer than importing pandas."""
_BULK_CHARACTERS = 50_000
_ROWS_TO_JUDGE = 500


class Table:
    sparse = False

    def __init__(self, lines: Sequence[str], separator: Separator, sidecar: Stated | None = None) -> None:
        """Learn the columns from the first lines."""
        self.description = separator.description
        self.separator = separator
        self._characters = 0
        rows = separator.cells(lines)
        self._least = usual_width(rows)
        check_channel_count(self._least)
        usual = [row for row in rows if len(row) == self._least and holds_a_reading(row)]
        self.columns = [_column(cells) for cells in zip(*usual, strict=True)]
        is_sample = [self._is_sample(row) for row in rows]
        above = least_header_lines(lines)
        first = is_sample.index(True, above) if any(is_sample[above:]) else 0
        self.preamble = list(lines[:first])
        among = [line for line, sample in zip(lines[first:], is_sample[first:], strict=True) if not sample]
        self.stated = self._read_header(among, usual, sidecar)
        self._name_by_content(usual)
        dated = any(c.kind == "stamp" for c in self.columns) and has_date(separator.normalise(lines[first]))
        self._calendar = Calendar() if dated else None
        _refuse_mixed_kinds(usual, self.columns)

    def _is_sample(self, row: Sequence[str]) -> bool:
        if len(row) < self._least:
            return kind_of(row[-1]) == "lead off"
        pairs = [(kind_of(cell), column.kind) for cell, column in zip(row, self.columns, strict=False)]
        kinds = [
            "text" if (kind, usual) == ("stamp", "number") else kind
            for kind, usual in pairs
            if usual != "text"
        ]
        return "text" not in kinds and any(cell.strip(" -") for cell in row) and bool(kinds)

    def _read_header(
        self, among: Sequence[str], rows: Sequence[Sequence[str]], sidecar: Stated | None
    ) -> Stated:
        """Name the columns by a row of names, by a program's own header, or by the sidecar."""
        first, _, _ = read_column([row[0] for row in rows], self.columns[0])
        clock_first = self.columns[0].kind != "number" or bool((first[1:] >= first[:-1]).all())
        header = find_header(self.preamble, among, self.separator, self._least, clock_first)
        width = max((i + 1 for row in rows[:50] for i, cell in enumerate(row) if cell.strip()), default=0)
        if sidecar and sidecar.names and len(sidecar.names) != width:
            raise UserError(
                f"it has {width} columns, but its JSON file names {len(sidecar.names)}. Correct that file."
            )
        own = sidecar or stated_above(self.preamble, width) or Stated()
        # A list such as `Channels: ECG, RESP` need not be in the order of the columns, but a row of names is.
        has_row = header and width > 1 and len(header[0]) >= width and own.rate is None
        if own.names and not (has_row and not re.search("[:=]", self.preamble[-1])):
            before, after = [""] * (width - len(own.names)), [""] * (self._least - width)
            units = [
                known_unit(u) or unit_in_name(n) or u
                for n, u in zip_longest(own.names, own.units, fillvalue="")
            ]
            header = [*before, *own.names, *after], [*before, *units, *after][: self._least]
        if header:
            names, units = header
            check_channel_count(len(names))
            columns = self.columns + [Column(kind="text")] * (len(names) - self._least)
            self.columns = [
                replace(column, name=name, unit=column.unit or unit)
                for column, name, unit in zip(columns, names, units, strict=True)
            ]
        common = stated_in(self.preamble or among[:20])
        rate = own.rate if own.rate and 0 < own.rate < np.inf else common.rate
        return replace(own, rate=rate, started=own.started or common.started)

    def _name_by_content(self, rows: Sequence[Sequence[str]]) -> None:
        word, header = "", any(column.name for column in self.columns)
        for index, cells in enumerate(map(set, zip(*rows, strict=True))):
            column = self.columns[index]
            silent = column.kind == "text" and all(kind_of(cell) == "missing" for cell in cells)
            if silent and role_of(column.name) in ("ecg", "accel"):  # a sensor with nothing to say yet
                self.columns[index] = replace(column, kind="number")
            elif not header and role_of(word) not in ("unknown", "time"):  # as in `ECG 512 PPG 300`
                self.columns[index] = replace(column, name=word)
            word = cells.pop().strip(" :=") if column.kind == "text" and len(cells) == 1 else ""
        # Spreadsheets and scripts often leave out the empty cells that end a row.
        while self._least > 1 and self.columns[self._least - 1].kind == "text":
            self._least -= 1

    def parse(self, text: str, wanted: Sequence[int]) -> Rows:
        self._characters += len(text)
        text = self.separator.normalise(text)
        bulk = self._characters > PANDAS_FROM_CHARACTERS and len(text) > _BULK_CHARACTERS
        return (self._parse_clean(text, wanted) if bulk else None) or self._parse_any(text, wanted)

    def _parse_any(self, text: str, wanted: Sequence[int]) -> Rows:
        mark, width = self.separator.cell_mark, len(self.columns)
        blank = f" \t{mark}"
        lines = [line for line in text.split("\n") if line.strip(blank) or line == '""']
        whole = [line if line.count(mark) == width - 1 else self._to_width(line) for line in lines]
        kept = [line for line in whole if line is not None]
        cells = mark.join(kept).split(mark) if kept else []
        values = np.empty((len(kept), len(wanted)))
        lead_off, garbage = np.zeros((2, len(kept)), bool)
        for place, index in enumerate(wanted):
            values[:, place], off, bad = read_column(cells[index::width], self.columns[index])
            if self._calendar and self.columns[index].kind == "stamp" and place == 0:
                values[:, place] += self._calendar.read(kept)
            lead_off |= off
            garbage |= bad
        good = ~garbage | lead_off
        return Rows(values[good], lead_off[good], len(lines) - int(good.sum()))

    def _to_width(self, line: str) -> str | None:
        """A line with too few or too many cells at the table's width, or None if it is torn."""
        mark, width = self.separator.cell_mark, len(self.columns)
        cells = line.rstrip(f" {mark}").split(mark)
        if len(cells) <= width and kind_of(cells[-1]) == "lead off":
            return mark.join(cells[:-1] + ["!"] * (width - len(cells) + 1))
        if len(cells) > width and kind_of(cells[width]) == "text" and len(cells) == width + 1 > 2:
            cells.pop()  # a remark beside the table
        if len(cells) > width or line.count(mark) + 1 < self._least:
            return None
        return mark.join(cells + [""] * (width - len(cells)))

    def _parse_clean(self, text: str, wanted: Sequence[int]) -> Rows | None:
        """The same as `_parse_any` several times faster, or None unless every line is a whole row."""
        import pandas

        mark, columns = self.separator.cell_mark, [self.columns[index] for index in wanted]
        decimals = {column.decimal for column in columns if column.kind == "number"}
        if any(column.grouping or column.suffix for column in columns):
            return None
        data = text.lstrip("\n").encode(errors="replace")
        skeleton = data.translate(None, bytes(set(range(256)) - {ord(mark), ord("\n")}))
        row = skeleton[: skeleton.find(b"\n") + 1]
        if not self._least <= len(row) <= len(self.columns) or skeleton != row * (len(skeleton) // len(row)):
            return None
        calendar = self._calendar if columns[0].kind == "stamp" else None
        if calendar and not calendar.stays(text):
            return None
        kinds = {i: "float64" if c.kind == "number" else object for i, c in zip(wanted, columns, strict=True)}
        for with_empty_cells in (False, True):  # looking out for them costs a tenth more
            with suppress(ValueError):
                frame = pandas.read_csv(
                    io.BytesIO(data),
                    sep=mark,
                    header=None,
                    usecols=list(kinds),
                    dtype=kinds,
                    decimal="," if "," in decimals else ".",
                    quoting=csv.QUOTE_NONE,
                    low_memory=False,
                    na_filter=with_empty_cells,
                    keep_default_na=False,
                    na_values={index: ["", "nan", "NaN"] for index in wanted[1:]},
                )
                break
        else:
            return None
        values = np.empty((len(frame), len(wanted)), order="F")
        for place, (index, column) in enumerate(zip(wanted, columns, strict=True)):
            cells = frame[index].to_numpy()
            values[:, place] = cells if column.kind == "number" else seconds_of_day(cells)
        if calendar:
            values[:, 0] += calendar.passed_s
        return None if np.isnan(values[:, 0]).any() else Rows(values, np.zeros(len(values), bool), 0)


def _column(cells: Sequence[str]) -> Column:
    judged = [cell for cell in cells if cell.strip()]
    judged = judged[:: max(1, len(judged) // _ROWS_TO_JUDGE)]
    kinds = [kind_of(cell) for cell in judged]
    counts = Counter(kinds)
    readings = counts["number"] + counts["stamp"]
    if readings <= counts["text"] + counts["date"]:
        return Column(kind="text")
    if counts["stamp"] > counts["number"]:
        return Column(unit="s", kind="stamp")
    return number_column([cell for cell, kind in zip(judged, kinds, strict=True) if kind == "number"])


def _refuse_mixed_kinds(rows: Sequence[Sequence[str]], columns: Sequence[Column]) -> None:
    """Rows tagged `ECG` and `IMU` in turn share no column, though they look like one table."""
    for index, column in enumerate(columns[: len(rows[0])]):
        tags = [row[index].strip() for row in rows]
        changes = sum(a != b for a, b in pairwise(tags))
        if column.kind == "text" and all(tags) and len(set(tags)) <= 8 and changes > 4 + len(tags) / 25:
            common = [tag for tag, _ in Counter(tags).most_common()]
            if all(kind_of(tag) == "text" for tag in common):
                example = _pattern_for(rows[tags.index(max(common, key=lambda tag: role_of(tag) == "ecg"))])
                raise UserError(
                    f"column {index + 1} marks rows of different kinds ({', '.join(map(repr, common))}). "
                    f"Describe each kind with a pattern, such as --set in.pattern={shlex.quote(example)}."
                )


def _pattern_for(row: Sequence[str]) -> str:
    numbers = [i for i, cell in enumerate(row) if kind_of(cell) in ("number", "stamp")]
    tag = next(i for i, cell in enumerate(row) if kind_of(cell) == "text")
    ecg = next((i for i in numbers if i > tag), numbers[-1])
    names = dict.fromkeys(numbers, "{}") | {numbers[0]: "{time}", ecg: "{ecg}"}
    return ",".join(names.get(i, cell.strip()[:20]) for i, cell in enumerate(row[: max(ecg, tag) + 1]))
