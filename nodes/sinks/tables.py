"""Sinks that write a stream as a table: CSV, JSON Lines or the console."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from respgraph import Chunk, Node, Rates, param
from respgraph.engine.streams import RATE_COLUMNS
from respgraph.io.output import STANDARD_OUTPUT, Appender, Kind, check, check_suffix, head

DECIMALS = {"time_s": 6, "rate_bpm": 2, "quality": 3, "heart_rate_bpm": 1}
_CELLS_AT_ONCE = 1 << 17
Cell = float | str | None


def rows(stream: Chunk) -> Iterator[tuple[Cell, ...]]:
    """The items of a chunk under `column_names`, rounded, with None for what is not known."""
    columns = stream.columns()
    cells = [
        _cells(name, columns[name]) if name in columns else [None] * len(stream)
        for name in stream.column_names()
    ]
    return zip(*cells, strict=True)


def _cells(name: str, column: NDArray[Any]) -> list[Cell]:
    if column.dtype.kind == "U":
        return list(column.tolist())
    if name in DECIMALS:
        values = _rounded(column.astype(np.float64), DECIMALS[name])
    else:
        values = [float(f"{value:.7g}") for value in column.tolist()]
    return [value if math.isfinite(value) else None for value in values]


def _rounded(column: NDArray[Any], decimals: int) -> list[float]:
    """As Python's slow `round`, from which numpy's can differ only near a tie or for a huge value."""
    with np.errstate(all="ignore"):
        scaled, values = np.abs(column * 10.0**decimals), column.round(decimals).tolist()
        doubtful = (np.abs(scaled % 1 - 0.5) < 1e-3) | (scaled > 1e12)
    for index in np.flatnonzero(doubtful).tolist():
        values[index] = round(column.item(index), decimals)
    return list(values)


def spreadsheet_safe(cell: Cell) -> Cell:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _as_we_write(cell: str) -> bool:
    try:
        return cell == repr(float(cell))
    except ValueError:
        return True  # a status, or not known


class TextSink(Node):
    """A sink that writes lines to a file, flushed after every chunk."""

    path: str = param("-", "File to write; - is standard output.", path="write", min_length=1)
    force: bool = param(False, "Replace the file even if it is not an earlier output of this kind.")
    example_params = {"path": "table.txt"}
    suffixes: ClassVar[tuple[str, ...]]

    def start(self, stream: Chunk) -> None:
        self.names, self._pending, self._begun = stream.column_names(), "", False
        self._own_names = list(RATE_COLUMNS) if isinstance(stream, Rates) else None
        self._file = None if self.path == STANDARD_OUTPUT else Appender(Path(self.path))
        check([(self.path, Kind("this table", self.suffixes, self._is_earlier))], force=self.force)

    def process(self, stream: Chunk) -> None:
        # Nothing is written for the first, empty chunk: another node may still refuse the run.
        begun, self._begun = self._begun, True
        if not (begun or len(stream)):
            return
        step = max(1, _CELLS_AT_ONCE // len(self.names))
        for first in range(0, len(stream) or 1, step):
            text = self.text(stream.take(first, first + step))
            if self._file:
                self._file.write(text.encode(errors="replace"))
            elif text:
                print(text, end="", flush=True)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def text(self, stream: Chunk) -> str:
        """The lines of a chunk, after the header if that is still due."""
        text, self._pending = self._pending + self.lines(stream), ""
        return text

    def lines(self, stream: Chunk) -> str:
        raise NotImplementedError

    def earlier_names(self, lines: list[str]) -> list[str]:
        """The columns of a file that begins with these lines, if this sink could have written it."""
        raise NotImplementedError

    def _is_earlier(self, path: Path) -> bool:
        lines = head(path, 1 << 20).decode(errors="replace").split("\n", 100)[:-1]
        names = self.earlier_names(lines)
        if self._own_names:  # graphs differ in their further columns
            return names[: len(self._own_names)] == self._own_names
        return names == self.names and not path.name.endswith(".breaths.csv")  # those are references


class CsvSink(TextSink, type="csv"):
    """Writes any stream as CSV with a header, or with tabs to a .tsv file. Unknown values are left empty."""

    suffixes = (".csv", ".tsv", ".txt")

    def start(self, stream: Chunk) -> None:
        self._delimiter = "\t" if Path(self.path).suffix.lower() == ".tsv" else ","
        super().start(stream)
        self._pending = self._joined([map(spreadsheet_safe, self.names)])

    def lines(self, stream: Chunk) -> str:
        if not len(stream):
            return ""
        texts = {text for c in stream.columns().values() if c.dtype.kind == "U" for text in c.tolist()}
        safe = all(spreadsheet_safe(text) == text for text in texts)
        return self._joined(rows(stream) if safe else (map(spreadsheet_safe, row) for row in rows(stream)))

    def earlier_names(self, lines: list[str]) -> list[str]:
        # Release 0.1.0 wrote commas whatever the ending.
        names, *cells = csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ",")
        # A raw recording may have the very columns of a tapped signal, but hardly our way with numbers.
        if self._own_names or all(_as_we_write(cell) for row in cells for cell in row):
            return [name.removeprefix("'") for name in names]
        return []

    def _joined(self, table: Iterable[Iterable[Cell]]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter=self._delimiter, lineterminator="\n").writerows(table)
        return text.getvalue()


class JsonLinesSink(TextSink, type="jsonl"):
    """Writes any stream as one JSON object per item. Values that are not known are null."""

    suffixes = (".jsonl", ".ndjson", ".json", ".txt")

    def lines(self, stream: Chunk) -> str:
        return "".join(json.dumps(dict(zip(self.names, row, strict=True))) + "\n" for row in rows(stream))

    def earlier_names(self, lines: list[str]) -> list[str]:
        return list(json.loads(lines[0]))


def sink_for(path: str) -> type[TextSink]:
    """The sink whose format the name's ending asks for."""
    check_suffix(Path(path), Kind("a table", (".csv", ".tsv", ".jsonl", ".ndjson", ".txt")))
    return JsonLinesSink if Path(path).suffix.lower() in (".jsonl", ".ndjson") else CsvSink


class ConsoleSink(Node, type="console"):
    """Prints any stream as an aligned table."""

    def start(self, stream: Chunk) -> None:
        self._widths = [max(10, len(name)) for name in stream.column_names()]
        self._header = self._line(tuple(stream.column_names()))

    def process(self, stream: Chunk) -> None:
        if len(stream):
            print(self._header + "".join(map(self._line, rows(stream))), end="", flush=True)
            self._header = ""

    def _line(self, row: tuple[Cell, ...]) -> str:
        texts = ("-" if cell is None else str(cell) for cell in row)
        return "  ".join(text.rjust(width) for text, width in zip(texts, self._widths, strict=True)) + "\n"
