"""Sinks that write a stream as a table: CSV, JSON Lines or the console."""

import csv
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from numpy.typing import NDArray

from respgraph import Chunk, Node, Rates, UserError, param

RATE_COLUMNS = ("time_s", "rate_bpm", "quality", "heart_rate_bpm", "status")
DECIMALS = {"time_s": 6, "rate_bpm": 2, "quality": 3, "heart_rate_bpm": 1}
Cell = float | str | None


def column_names(stream: Chunk) -> list[str]:
    return list(dict.fromkeys([*(RATE_COLUMNS if isinstance(stream, Rates) else ()), *stream.columns()]))


def rows(stream: Chunk) -> Iterator[tuple[Cell, ...]]:
    """The items of a chunk under `column_names`, rounded, with None for what is not known."""
    columns = stream.columns()
    cells = [
        _cells(name, columns[name]) if name in columns else [None] * len(stream)
        for name in column_names(stream)
    ]
    return zip(*cells, strict=True)


def _cells(name: str, column: NDArray[Any]) -> list[Cell]:
    if column.dtype.kind == "U":
        return list(column.tolist())
    if name in DECIMALS:
        values = [round(value, DECIMALS[name]) for value in column.tolist()]  # numpy's rounding is inexact
    else:
        values = [float(f"{value:.7g}") for value in column.tolist()]
    return [value if math.isfinite(value) else None for value in values]


def spreadsheet_safe(cell: Cell) -> Cell:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


class TextSink(Node):
    """A sink that writes lines to a file, flushed after every chunk."""

    path: str = param("-", "File to write, replacing what is there; - is standard output.", min_length=1)
    example_params = {"path": "table.txt"}

    def start(self, stream: Chunk) -> None:
        self.file: TextIO = sys.stdout
        if self.path != "-":
            try:
                self.file = Path(self.path).open("w", encoding="utf-8", newline="")  # noqa: SIM115
            except OSError as error:
                raise UserError(f"cannot write {self.path}: {error.strerror}. Choose another path.") from None

    def close(self) -> None:
        if self.path != "-":
            self.file.close()


class CsvSink(TextSink, type="csv"):
    """Writes any stream as CSV with a header. Values that are not known are left empty."""

    def start(self, stream: Chunk) -> None:
        super().start(stream)
        self._writer = csv.writer(self.file, lineterminator="\n")
        self._writer.writerow(map(spreadsheet_safe, column_names(stream)))

    def process(self, stream: Chunk) -> None:
        if len(stream):
            texts = {text for c in stream.columns().values() if c.dtype.kind == "U" for text in c.tolist()}
            safe = all(spreadsheet_safe(text) == text for text in texts)
            self._writer.writerows(
                rows(stream) if safe else (map(spreadsheet_safe, row) for row in rows(stream))
            )
            self.file.flush()


class JsonLinesSink(TextSink, type="jsonl"):
    """Writes any stream as one JSON object per item. Values that are not known are null."""

    def process(self, stream: Chunk) -> None:
        if len(stream):
            names = column_names(stream)
            self.file.writelines(
                json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in rows(stream)
            )
            self.file.flush()


class ConsoleSink(Node, type="console"):
    """Prints any stream as an aligned table."""

    def start(self, stream: Chunk) -> None:
        self._widths = [max(10, len(name)) for name in column_names(stream)]
        self._header = self._line(tuple(column_names(stream)))

    def process(self, stream: Chunk) -> None:
        if len(stream):
            print(self._header + "".join(map(self._line, rows(stream))), end="", flush=True)
            self._header = ""

    def _line(self, row: tuple[Cell, ...]) -> str:
        texts = ("-" if cell is None else str(cell) for cell in row)
        return "  ".join(text.rjust(width) for text, width in zip(texts, self._widths, strict=True)) + "\n"
