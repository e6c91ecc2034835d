"""Open a recording of any format, which is told by a file's first bytes where it has a signature."""

from collections.abc import Sequence
from pathlib import Path

from respgraph import UserError
from respgraph.io.files.combine import open_together
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format
from respgraph.io.files.headed import choose_tracks
from respgraph.io.files.parts import is_folder, open_file
from respgraph.io.files.spreadsheet import sheet_pieces
from respgraph.io.files.text_file import PIECE_BYTES, open_text
from respgraph.io.text.sidecar import sidecar_of
from respgraph.io.tracks import ReadOptions, Recording, checked_rate

LOW_RATE_HZ = 100.0
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as xlsx or CSV",
    b"%PDF": "a PDF document. Export the samples as CSV or EDF",
    b"\x80\x04\x95": "a Python pickle, which could run code if it were read. Save it with numpy.save",
    b"\x80\x05\x95": "a Python pickle, which could run code if it were read. Save it with numpy.save",
    b"7z\xbc\xaf": "a 7z archive. Unpack it, and give the folder",
    b"Rar!\x1a": "a RAR archive. Unpack it, and give the folder",
}


def open_recording(paths: Sequence[Path], options: ReadOptions) -> Recording:
    """One recording, from its files or folder. A `UserError` or `OSError` is meant to follow their names."""
    if len(paths) > 1 or is_folder(paths[0]):
        recording = open_together(paths, options)
    else:
        recording = choose_tracks(open_file(paths[0], options), options)
    if not {"ecg", "accel"} & set(recording.tracks):
        raise UserError(" ".join(recording.warnings) or "it has neither an ECG nor an accelerometer.")
    for track in recording.tracks.values():
        checked_rate(track.rate)
    if "ecg" not in recording.tracks:
        return recording
    if (rate := recording.tracks["ecg"].rate) < 0.995 * LOW_RATE_HZ:
        recording.warn(
            f"{rate:.3g} Hz is a low rate for an ECG: the time and height of each beat will be rough, and "
            "the breathing rate less sure. Record at 250 Hz if you can, which needs 57600 baud or more."
        )
    return recording


def _open_text(file: Container, options: ReadOptions) -> Recording:
    for signature, advice in _OTHER_FORMATS.items():
        if file.head(8).startswith(signature):
            raise UserError(f"it is {advice}.")
    text = Recording("gzipped text" if file.gzipped else "text")
    return open_text(text, lambda: file.pieces(PIECE_BYTES, text), file.size, options, file.path)


XLSX = Format(
    "xlsx",
    lambda file: file.head(4) == b"PK\x03\x04",
    lambda file, options: open_text(Recording("xlsx"), lambda: sheet_pieces(file), None, options, file.path),
    (".xlsx",),
    rank=2,
)
TEXT = Format(
    "text",
    lambda file: True,
    _open_text,
    (".csv", ".tsv", ".txt"),
    lambda path: filter(None, [sidecar_of(path)]),
    rank=3,
)
