"""An xlsx workbook as tab-separated text, for the text parser to read."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from respgraph import UserError
from respgraph.io.files.container import Container

MAX_STRINGS_BYTES = 1 << 27
"""A workbook's table of strings is the one part that is held in memory whole."""
ROWS_PER_PIECE = 2000
ROWS_OF_A_RECORDING = 200


def sheet_pieces(file: Container) -> Iterator[bytes]:
    """The first sheet that is long enough to be a recording, or else the first sheet."""
    try:
        import openpyxl
    except ImportError as error:
        raise UserError("reading xlsx needs openpyxl: pip install openpyxl, or save as CSV.") from error
    try:
        with file.open() as stream:
            _check_archive(zipfile.ZipFile(stream))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles, which do not matter here
                sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
            sheet = next(filter(_is_long, sheets), sheets[0])
            rows = sheet.iter_rows(values_only=True)
            while batch := list(islice(rows, ROWS_PER_PIECE)):
                yield "".join("\t".join(map(_cell_text, row)) + "\n" for row in batch).encode()
    except UserError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise UserError(f"the workbook is damaged ({error}). Save it again, or as CSV.") from error


def _check_archive(archive: zipfile.ZipFile) -> None:
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise UserError("it is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    held = sum(part.file_size for part in archive.infolist() if "worksheets/" not in part.filename)
    if held > MAX_STRINGS_BYTES:
        raise UserError(f"the workbook's text passes the limit of {MAX_STRINGS_BYTES >> 20} MiB. Use CSV.")


def _is_long(sheet: Any) -> bool:
    if (sheet.max_row or 0) <= 1:
        sheet.reset_dimensions()  # some writers state the size of every sheet as one cell
    return sum(1 for _ in islice(sheet.iter_rows(), ROWS_OF_A_RECORDING)) == ROWS_OF_A_RECORDING


def _cell_text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(value).replace("\n", " ")
