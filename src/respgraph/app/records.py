"""Finding the recordings in a folder, each with the reference files that lie beside it."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from respgraph import UserError
from respgraph.io.files.format import formats
from respgraph.io.files.parts import files_of, is_hidden, is_one_recording, named_in
from respgraph.io.output import head

RATE_ENDINGS = (".ref.csv",)
BREATH_ENDINGS = (".breaths.csv", "_breaths.csv", ".breath")
BEAT_ENDINGS = (".beats.csv", ".atr")
PAUSE_ENDINGS = (".pauses.csv",)
_REFERENCES = (RATE_ENDINGS, BREATH_ENDINGS, BEAT_ENDINGS, PAUSE_ENDINGS)
# Where one record is there in several formats, these are read before the others.
_PREFERRED = (".edf", ".hea", ".rgr", "_signals.csv")
_NOT_RECORDINGS = (*chain(*_REFERENCES), "_numerics.csv", "_fix.txt")
_NOTES = ("readme", "license", "licence", "sha256sums")
MAX_DEPTH = 3


@dataclass(frozen=True)
class Record:
    """A recording, and its files of reference rates, breath marks, beats and pauses where it has them."""

    name: str
    path: Path
    rates_file: Path | None = None
    breaths_file: Path | None = None
    beats_file: Path | None = None
    pauses_file: Path | None = None

    @property
    def reference_files(self) -> list[Path]:
        return list(filter(None, (self.rates_file, self.breaths_file, self.beats_file, self.pauses_file)))

    @property
    def files(self) -> list[Path]:
        return [*files_of(self.path), *self.reference_files]


def find_records(folder: Path) -> list[Record]:
    """The records of a folder and its subfolders, by name. One in a subfolder is called `SUB/NAME`.

    A folder that holds one recording as several files, such as a phone's export, is a record itself.
    """
    if not folder.is_dir():
        raise UserError(f"{folder}: there is no such folder. Give the folder that holds the recordings.")
    try:
        records = (
            [record_at(folder.resolve())]
            if is_one_recording(folder)
            else _records_under(folder, "", MAX_DEPTH)
        )
    except OSError as error:
        raise UserError(f"{error.filename}: it cannot be read: {error.strerror}.") from None
    if not records:
        raise UserError(f"{folder} holds no recordings (EDF, WFDB, WAV, CSV and the like). Give another.")
    return sorted(records, key=lambda record: record.name)


def record_at(path: Path) -> Record:
    """One recording with the reference files beside it."""
    files: list[Path] = []
    with suppress(OSError):
        files = _entries(path.absolute().parent)[0]
        # As the folder spells it: a file system may ignore letter case, or store accents in another form.
        path = path if path.absolute() in files else next(filter(path.samefile, files), path)
    bare = path.name if path.is_dir() or not path.exists() else path.stem
    name = next(iter(_by_name([path], _recording_endings())), bare)
    return Record(name, path, *(_by_name(files, endings).get(name) for endings in _REFERENCES))


def _recording_endings() -> tuple[str, ...]:
    return (*_PREFERRED, *(ending for one in formats() for ending in one.endings))


def _entries(folder: Path) -> tuple[list[Path], list[Path]]:
    """Files and subfolders, without the hidden ones. A dangling link counts as a file."""
    with os.scandir(folder) as scan:
        entries = sorted((entry for entry in scan if not is_hidden(entry.name)), key=lambda e: e.name)
    paths = [Path(entry.path) for entry in entries]
    files = [path for path in paths if path.is_file() or not path.exists()]
    return files, [path for path in paths if path.is_dir()]


def _records_under(folder: Path, prefix: str, depth: int) -> list[Record]:
    files, folders = _entries(folder)
    named = [name for path in files if path.suffix == ".hea" for name in named_in(path)]
    parts = {*named, *(f"{name}.hea" for name in named)}  # signal files, and segments
    recordings = [
        path
        for path in files
        if not (path.name in parts or path.name.lower().endswith(_NOT_RECORDINGS) or _is_numerics(path))
    ]
    references = [_by_name(files, endings) for endings in _REFERENCES]
    exports = {inner.name: inner for inner in folders if is_one_recording(inner)}
    exports |= {path.name: path for path in files if not (path.suffix or path.exists())}  # lost folders
    records = [
        Record(prefix + name, path, *(found.get(name) for found in references))
        for name, path in (exports | _by_name(recordings, _recording_endings())).items()
        if name.lower() not in _NOTES
    ]
    # A download of BIDMC holds each record again as CSV (bidmc_csv/bidmc_01), and all of them as one .mat.
    wfdb = {record.path.stem for record in records if record.path.suffix == ".hea"}
    records = [record for record in records if not (wfdb and record.path.name == "bidmc_data.mat")]
    for inner in (inner for inner in folders if depth and inner.name not in exports):
        records += [
            record
            for record in _records_under(inner, f"{prefix}{inner.name}/", depth - 1)
            if re.sub(r"_(\d+)_Signals\.csv$", r"\1", record.path.name) not in wfdb
        ]
    return records


def _is_numerics(path: Path) -> bool:
    """PhysioNet keeps a bedside monitor's readings, one a second at most, as NAMEn.hea beside NAME.hea."""
    if not (path.name.endswith("n.hea") and path.with_stem(path.stem[:-1] or "n").is_file()):
        return False
    return re.search(rb"(?m)^[^#\s]+n +\d+ +(0?\.\d+|1(\.0*)?)[\s/(]", head(path)) is not None


def _by_name(files: list[Path], endings: tuple[str, ...]) -> dict[str, Path]:
    """Files by what precedes the first of `endings` that fits them. They may be gzipped."""
    found: dict[str, Path] = {}
    taken: set[Path] = set()
    for ending in endings:
        for path in files:
            name = path.name if endings in _REFERENCES else path.name.removesuffix(".gz")
            if path not in taken and name.lower().endswith(ending):
                taken.add(path)
                found.setdefault(name[: -len(ending)], path)
    return found
