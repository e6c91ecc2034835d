"""Which files make up a recording, and opening one of them."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from respgraph import UserError
from respgraph.engine.errors import suggest
from respgraph.io.channels import role_of, words
from respgraph.io.files.container import Container
from respgraph.io.files.format import format_of, formats
from respgraph.io.files.physionet_header import header_lines
from respgraph.io.tracks import ReadOptions, Recording

MAX_MEMBERS = 200
MAX_DEPTH = 4
LEAD_OR_AXIS = re.compile(r"\b(i{1,3}|av[rlf]|v \d|ml ?i{1,3}|[xyz])\b")


def open_file(path: Path, options: ReadOptions) -> Recording:
    """As its format gives it: with `tracks`, or with `channels` among which they are still to be chosen."""
    path = _with_ending(path)
    if path.is_symlink() and not path.exists():
        raise UserError(f"it is a link to {path.readlink()}, which is not there. Mend or remove the link.")
    if not path.exists():
        nearby = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, nearby)
        raise UserError(f"there is no such file. {hint if hint.startswith('Did') else ''}".strip())
    if not path.is_file():
        raise UserError(f"it is not an ordinary file. For a serial port write serial:{path}.")
    file = Container(path)
    return format_of(file).open(file, options)


def _with_ending(path: Path) -> Path:
    """A WFDB record also goes by its bare name."""
    header = Path(f"{path}.hea")
    return header if not path.is_file() and header.is_file() else path


def is_folder(path: Path) -> bool:
    return _with_ending(path).is_dir()


def files_of(recording: Path) -> list[Path]:
    """Every file that an input reads: a folder's members, and signal files, segments and sidecars."""
    try:
        path = _with_ending(recording)
        if path.is_dir():
            return list(dict.fromkeys(one for level in members(path) for m in level for one in files_of(m)))
        others = format_of(Container(path)).files(path) if path.is_file() else ()
        return list(dict.fromkeys([*filter(os.path.isfile, others), path]))
    except (OSError, ValueError):
        return [recording]  # reading it says why


def members(folder: Path) -> list[list[Path]]:
    """The files in a folder, then those one level down, and so on, without hidden ones."""
    levels: list[list[Path]] = []
    folders, count = [folder], 0
    while folders and len(levels) < MAX_DEPTH:
        entries = sorted(entry for one in folders for entry in one.iterdir() if not is_hidden(entry.name))
        if (count := count + len(entries)) > MAX_MEMBERS:
            raise UserError(
                f"it holds more than {MAX_MEMBERS} files, which is the limit for one recording. "
                "Give the files of one recording, or use `respgraph batch` for several."
            )
        levels.append([entry for entry in entries if entry.is_file()])
        folders = [entry for entry in entries if entry.is_dir()]
    return levels


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def main_files(paths: Iterable[Path]) -> list[Path]:
    """The same files in the same order, without those that another of them reads anyway."""
    read = {path: {os.path.realpath(one) for one in files_of(path)} for path in paths}
    kept: dict[Path, set[str]] = {}
    for path in sorted(read, key=lambda path: (-len(read[path]), path.suffix != ".hea")):
        if not any(os.path.realpath(_with_ending(path)) in files for files in kept.values()):
            kept[path] = read[path]
    return [path for path in read if path in kept]


def without_text_copies(paths: Sequence[Path]) -> list[Path]:
    """Some programs save a recording twice under one name: as text, and in a format that says more."""
    texts = (".txt", ".csv", ".tsv")
    better = {ending for one in formats() if not one.rank for ending in one.endings}
    originals = {path.with_suffix("") for path in paths if path.suffix.lower() in better}
    return [
        path for path in paths if path.suffix.lower() not in texts or path.with_suffix("") not in originals
    ]


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def sensor_in(name: str) -> str:
    """What a name such as `Polar_H10_0941_ACC` says: `ecg`, `accel`, or else the role of its last word."""
    roles = [role_of(word) for word in words(name).split() if len(word) > 1]
    return next((role for role in ("ecg", "accel") if role in roles), roles[-1] if roles else "unknown")


def is_one_recording(folder: Path) -> bool:
    """Whether the names of its files show a folder to be one export, and not a collection of recordings."""
    stems = [stem_of(path) for path in folder.iterdir() if path.is_file() and not is_hidden(path.name)]
    ecg, accel = ({stem for stem in stems if sensor_in(stem) == port} for port in ("ecg", "accel"))
    # Files of one recording differ only in the sensor and its lead or axis.
    rests = {
        tuple(word for word in LEAD_OR_AXIS.sub("", words(stem)).split() if sensor_in(word) == "unknown")
        for stem in ecg | accel
    }
    return (len(ecg | accel) > 1 and len(rests) == 1) or (folder / "meta" / "time.csv").is_file()


def named_in(header: Path) -> list[str]:
    """The first word of each line of a WFDB header after the record's own: a signal file or a segment."""
    try:
        return [line.split()[0] for line in header_lines(header)[1:]]
    except (OSError, ValueError):
        return []  # reading the record says why
