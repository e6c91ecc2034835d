"""One signal that runs on from row to row, as when a sketch ends the line after every so many values."""

from collections.abc import Sequence

import numpy as np

from respgraph.io.channels import role_of
from respgraph.io.text.cells import Column, Rows
from respgraph.io.text.exports import Stated
from respgraph.io.text.separators import ONE_COLUMN, Separator
from respgraph.io.text.table import Table

_LEAST_WIDTH, _LEAST_ROWS, _VALUES_TO_JUDGE = 4, 8, 5000


class Wrapped:
    sparse = False

    def __init__(self, table: Table, lines: Sequence[str]) -> None:
        """`lines` are rows of the `table`."""
        self.description = "one signal wrapped over rows"
        self.preamble, self.stated = table.preamble, Stated(rate=table.stated.rate)
        self._separator = table.separator
        self._column = Table(self._unroll("\n".join(lines)).split(), Separator(ONE_COLUMN))
        self.columns: list[Column] = self._column.columns

    def _unroll(self, text: str) -> str:
        return self._separator.normalise(text).replace(self._separator.cell_mark, "\n")

    def parse(self, text: str, wanted: Sequence[int]) -> Rows:
        return self._column.parse(self._unroll(text), wanted)


def as_wrapped(table: Table, lines: Sequence[str]) -> Wrapped | None:
    """The table as one signal, if it runs on more smoothly along its rows, and over their ends, than down."""
    numeric = [column for column in table.columns if column.kind == "number"]
    if len(numeric) < _LEAST_WIDTH or any(role_of(column.name) != "unknown" for column in numeric):
        return None
    lines = lines[len(table.preamble) :][: max(_LEAST_ROWS, _VALUES_TO_JUDGE // len(numeric))]
    wrapped, width = Wrapped(table, lines), len(numeric)
    rows = [wrapped.parse(line, [0]).values[:, 0] for line in lines[:200]]
    values, ends = np.concatenate(rows), np.cumsum([len(row) for row in rows if len(row)])[:-1] - 1
    if len(ends) < _LEAST_ROWS - 1 or len(values) <= width or not (np.abs(values) < 1e30).all():
        return None
    steps, down = np.abs(np.diff(values)), np.abs(values[width:] - values[:-width]).mean()
    return wrapped if max(steps.mean(), steps[ends].mean()) < 0.75 * down else None
