"""Reading the files that come with a recording: reference rates, breath marks, beats and pauses."""

import csv
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from respgraph import UserError
from respgraph.engine.streams import Array

MAX_BYTES = 64 << 20
BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")


def read_rate_file(path: Path) -> tuple[Array, Array]:
    """The `time_s` and `rate_bpm` columns of a CSV file. An empty rate is NaN."""
    table = _Table(path)
    times, rates = table.column("time_s"), table.column("rate_bpm")
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise UserError(f"{path}: time_s must rise from row to row and have no empty cells.")
    return times, rates


def read_breath_marks(path: Path, sample_rate: float | None = None) -> list[Array]:
    """The time of each breath in seconds, for each annotator.

    A CSV file has a column `time_s`, or else one per annotator whose name has the word "sample", counted from
    1 as BIDMC does; those need the recording's `sample_rate`. In a WFDB file, the notes `ann1`, `ann2`, ...
    tell annotators apart.
    """
    if path.suffix.lower() != ".csv":
        marks = _read_wfdb(path)
        notes = np.array([note if note.startswith("ann") else "" for note in marks.aux_note], dtype=np.str_)
        return [_in_order(marks.sample[notes == note] / marks.fs) for note in np.unique(notes)]
    table = _Table(path)
    counted = [name for name in table.names if "sample" in name]
    if "time_s" in table.names or not counted:
        return [_in_order(table.column("time_s"))]
    if sample_rate is None:
        raise UserError(f"{path}: its marks are sample numbers, so they need the recording's rate.")
    return [_in_order((table.column(name) - 1) / sample_rate) for name in counted]


def read_beat_marks(path: Path) -> Array:
    """The time of each beat in seconds, from a WFDB annotation file or the `time_s` column of a CSV file."""
    if path.suffix.lower() == ".csv":
        return _in_order(_Table(path).column("time_s"))
    marks = _read_wfdb(path)
    return _in_order(marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] / marks.fs)


def read_pauses(path: Path, still_only: bool = False) -> Array:
    """A row of start and end for each pause, from the columns `start_s` and `duration_s` of a CSV file.

    `still_only` leaves out those whose `kind` is "obstructive", since the chest keeps moving in them.
    """
    table = _Table(path)
    starts, lengths = table.column("start_s"), table.column("duration_s")
    if not (np.isfinite(starts + lengths) & (lengths > 0)).all():
        raise UserError(f"{path}: each pause needs a start_s, and a duration_s above 0.")
    spans = np.column_stack([starts, starts + lengths])
    if still_only and "kind" in table.names:
        spans = spans[[kind.strip().lower() != "obstructive" for kind in table.cells("kind")]]
    return np.asarray(spans[spans[:, 0].argsort()])


def _in_order(times: Array) -> Array:
    return np.unique(times[np.isfinite(times)])


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise UserError(f"{path}: it is larger than the limit of {MAX_BYTES >> 20} MiB for a reference.")
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: it cannot be read: {error.strerror}.") from None


def _read_wfdb(path: Path) -> Any:
    import wfdb

    if not _read_bytes(path).endswith(b"\0\0"):
        raise UserError(f"{path}: the WFDB annotations are cut short. Copy or download them again.")
    try:
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:  # wfdb meets a damaged file with any exception at all
        raise UserError(f"{path}: the WFDB annotations are damaged ({error}). Copy them again.") from error
    if not marks.fs:
        raise UserError(f"{path}: it states no sampling rate. Put the record's .hea file beside it.")
    return marks


class _Table:
    """A CSV file with a header. With semicolons between cells, numbers may have decimal commas."""

    def __init__(self, path: Path) -> None:
        raw = _read_bytes(path)
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        self._path, self._separator = path, max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=self._separator)
        try:
            rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        except csv.Error as error:
            raise UserError(f"{path}, line {reader.line_num}: it is not CSV ({error}).") from None
        self.names = [name.strip().lower() for name in rows[0][1]] if rows else []
        self._rows = rows[1:]
        if line := next((line for line, row in self._rows if "".join(row[len(self.names) :]).strip()), 0):
            raise UserError(f"{path}, line {line}: it has more cells than the header. Use decimal points.")

    def cells(self, name: str) -> list[str]:
        if name not in self.names:
            raise UserError(f"{self._path}: it has no column '{name}'. Name it in the first line.")
        index = self.names.index(name)
        return ["".join(row[index : index + 1]) for _, row in self._rows]

    def column(self, name: str) -> Array:
        lines = (line for line, _ in self._rows)
        return np.array(list(map(self._number, lines, self.cells(name))))

    def _number(self, line: int, cell: str) -> float:
        try:
            return float(cell.replace(",", ".")) if cell.strip() else math.nan
        except ValueError:
            raise UserError(
                f"{self._path}, line {line}: {cell[:40]!r} is not a number. Correct it or leave it empty."
            ) from None
