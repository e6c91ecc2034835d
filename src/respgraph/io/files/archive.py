"""A zip archive, unpacked into a temporary folder and read as one."""

import re
import shutil
import tempfile
import weakref
import zipfile
from pathlib import Path

from respgraph import UserError
from respgraph.io.describe import printable
from respgraph.io.files.combine import open_together
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format, explained, format_of
from respgraph.io.files.parts import MAX_DEPTH, MAX_MEMBERS, is_hidden
from respgraph.io.tracks import ReadOptions, Recording

MAX_UNPACKED_BYTES = 4 << 30
MAX_RATIO, RATIO_FROM_BYTES = 200, 64 << 20
_UNPACK = "Unpack it yourself if you trust it, and give the folder."


def _is_zip(file: Container) -> bool:
    if file.gzipped or file.head(4) not in (b"PK\x03\x04", b"PK\x05\x06") or file.suffix == ".xlsx":
        return False
    try:
        with zipfile.ZipFile(file.path) as archive:
            return not any(name.startswith("xl/") for name in archive.namelist())
    except Exception:  # opening it says what is wrong
        return True


def _open(file: Container, options: ReadOptions) -> Recording:
    folder = Path(tempfile.mkdtemp(prefix="respgraph-"))
    nested: list[Path] = []

    def wanted(member: Path) -> bool:
        nested.extend([member] * (format_of(Container(member)) is FORMAT))
        return member not in nested

    try:
        with explained("the zip archive is damaged"), zipfile.ZipFile(file.path) as archive:
            for member, parts in _checked(archive, file.size or 0, shutil.disk_usage(folder).free):
                (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
        recording = open_together([folder], options, wanted)
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if nested and isinstance(error, UserError):
            raise UserError(f"an archive inside an archive passes the limit on nesting. {_UNPACK}") from error
        raise
    recording.format = f"zip of {recording.format}"
    recording.on_close.append(weakref.finalize(recording, shutil.rmtree, folder, ignore_errors=True))
    return recording


def _checked(archive: zipfile.ZipFile, size: int, room: int) -> list[tuple[zipfile.ZipInfo, list[str]]]:
    """The members to unpack, each with the parts of its path. zipfile holds them to their stated sizes."""
    members = []
    for member in archive.infolist():
        parts = [part for part in re.split(r"[/\\]", member.filename) if part not in ("", ".")]
        if ".." in parts or re.match(r"[/\\]|\w:", member.filename):
            raise UserError(
                f"its member {printable(member.filename)} points outside the archive. Pack it again."
            )
        if not parts or member.filename.endswith(("/", "\\")) or any(map(is_hidden, parts)):
            continue
        if len(parts) > MAX_DEPTH:
            raise UserError(f"its folders are nested deeper than the limit of {MAX_DEPTH - 1}. {_UNPACK}")
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UserError(f"it has a password, or is packed by another method than deflate. {_UNPACK}")
        # A colon would name a drive on Windows.
        members.append((member, [re.sub(r'[<>:"|?*]', "_", part) for part in parts]))
    total = sum(member.file_size for member, _ in members)
    if len(members) > MAX_MEMBERS:
        raise UserError(f"it holds {len(members)} files, and the limit for one recording is {MAX_MEMBERS}.")
    if total > min(MAX_UNPACKED_BYTES, max(RATIO_FROM_BYTES, MAX_RATIO * size)):
        raise UserError(
            f"it unpacks to {total >> 20} MiB, and the limit is {MAX_UNPACKED_BYTES >> 30} GiB "
            f"or {MAX_RATIO} times its own size. {_UNPACK}"
        )
    if total > room:
        raise UserError(f"it unpacks to {total >> 20} MiB, for which {tempfile.gettempdir()} has no room.")
    return members


FORMAT = Format("zip", _is_zip, _open, (".zip",), rank=1)
