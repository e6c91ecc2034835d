"""The one way to write a file: `reserve` or `check` it first, then `write_whole`, `replacing` or `Appender`.

An empty file, or an earlier output of the same kind, is replaced. Anything else needs `force`, and a file
that the run reads is never replaced. A failed write keeps the old file, or ends on a whole row.
"""

import json
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from respgraph.engine.errors import UserError, WriteError
from respgraph.io.claims import COMMAND, Claims

STANDARD_OUTPUT = "-"
_MAX_JSON_BYTES = 1 << 28
# A name that ends in one of these promises a format. Other endings, such as .out or .log, promise nothing.
_FORMAT_SUFFIXES = """
    .7z .acq .arrow .atr .bdf .bmp .bz2 .csv .db .doc .docx .dot .edf .eps .feather .gif .gv .gz .h5 .hdf5
    .hea .htm .html .ini .ipynb .jpeg .jpg .json .jsonl .mat .md .mermaid .mmd .nc .ndjson .npy .npz .ods
    .onnx .parquet .pdf .pickle .pkl .png .pptx .ps .pt .py .rds .rgr .rtf .sav .sqlite .svg .tar .tex .tgz
    .tif .tiff .toml .tsv .txt .wav .webp .xdf .xls .xlsm .xlsx .xml .xz .yaml .yml .zip .zst
"""


class Kind(NamedTuple):
    """A sort of output: what messages call it, the endings that suit it, and how to know an earlier one."""

    name: str
    suffixes: tuple[str, ...]
    is_earlier: Callable[[Path], bool] = lambda path: False


def head(path: Path, size: int = 1 << 16) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def json_kind(name: str, fits: Callable[[dict[str, Any]], bool]) -> Kind:
    """A kind of JSON file, known by its top-level object."""

    def is_earlier(path: Path) -> bool:
        if path.stat().st_size > _MAX_JSON_BYTES or head(path, 1) != b"{":
            return False
        return fits(json.loads(path.read_bytes()))

    return Kind(name, (".json", ".txt"), is_earlier)


def check(
    outputs: Iterable[tuple[str | Path | None, Kind | None]],
    inputs: Iterable[Path] = (),
    force: bool = False,
    claims: Claims | None = None,
) -> None:
    """Refuse outputs that cannot be written or would destroy something. A path of None or "-" is no file.

    A kind of None leaves the ending and the present content to whoever writes the file.
    With `claims`, other runs are refused these outputs from now on.
    """
    read, written = {_identity(path) for path in inputs}, set[object]()
    for name, kind in outputs:
        if name is None or str(name) == STANDARD_OUTPUT:
            continue
        path = Path(name)
        try:
            if _is_device(path):
                continue
            if (identity := _identity(path)) in read or identity in written:
                role = "an input" if identity in read else "another output"
                raise UserError(f"{name} is also {role} of this run. Choose another name.")
            written.add(identity)
            _check_place(path)
            if claims:
                claims.add(path)
            if kind:
                check_suffix(path, kind)
                _check_content(path, kind, force)
        except OSError as error:
            raise cannot_write(path, error) from error


def reserve(
    outputs: Iterable[tuple[str | Path | None, Kind | None]], inputs: Iterable[Path] = (), force: bool = False
) -> None:
    """`check` the outputs of a command, and keep other runs from them until it ends."""
    check(outputs, inputs, force, COMMAND)


def check_suffix(path: Path, kind: Kind) -> None:
    suffix = path.suffix.lower()
    if suffix not in kind.suffixes and suffix in _FORMAT_SUFFIXES.split():
        endings = " or ".join(filter(None, [", ".join(kind.suffixes[:-1]), kind.suffixes[-1]]))
        raise UserError(f"{path}: {kind.name} cannot be written as {suffix}. End the name with {endings}.")


def _check_place(path: Path) -> None:
    target = path.resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise UserError(f"cannot write {path}: give a file name in a folder that exists.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise UserError(f"cannot write {path}: you have no permission. Choose another path.")


def _check_content(path: Path, kind: Kind, force: bool) -> None:
    if force or not path.exists() or not path.stat().st_size:
        return
    with suppress(Exception):  # a file that cannot be parsed as this kind is not of it
        if kind.is_earlier(path):
            return
    raise UserError(
        f"{path} exists, and would be lost if {kind.name} were written there. "
        "Choose another name, or give --force to replace it."
    )


def _identity(path: Path) -> object:
    """Equal for all names of one file: links, and other letter cases where the file system ignores them."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def _is_device(path: Path) -> bool:
    """Whether it is a pipe or the like of /dev/null, which keeps nothing and cannot be renamed over."""
    return path.exists() and not path.is_file() and not path.is_dir()


def cannot_write(path: Path | str, error: OSError, outcome: str = "") -> Exception:
    """The error to raise. A wrong path is the user's fault, and a full or failing disk is not."""
    message = f"cannot write {path}: {error.strerror or error}."
    if isinstance(error, PermissionError) and sys.platform == "win32":
        return UserError(f"{message} Close it in other programs, or choose another path.")
    if isinstance(error, PermissionError | FileNotFoundError | NotADirectoryError | IsADirectoryError):
        return UserError(f"{message} Choose another path.")
    return WriteError(f"{message} {outcome}".strip())


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends well, and is removed if it does not.

    Until then it lies in the folder `scratch`, or beside `path`.
    """
    target = path if _is_device(path) else path.resolve()
    partial = (scratch or target.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        if _is_device(target):
            with target.open("wb") as device:
                yield device
            return
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except WriteError:
        raise
    except OSError as error:
        raise cannot_write(path, error, "The earlier file is unchanged." * target.is_file()) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: str | Path, text: str) -> None:
    """Write all of `text` or none of it. "-" is standard output."""
    if str(path) == STANDARD_OUTPUT:
        print(text, end="")
        return
    with replacing(Path(path)) as file:
        file.write(text.encode(errors="replace"))


class Appender:
    """A file that grows while others may read it. After a failed write it ends where a unit ended.

    The old file gives way at the first `write`. With `lines` each line is a unit; without, each write is.
    """

    def __init__(self, path: Path, lines: bool = True) -> None:
        self.path, self._lines = path, lines
        self._descriptor: int | None = None
        self._size = 0
        self._closed = False

    def write(self, data: bytes, outcome: str = "It ends on the last whole row.") -> None:
        """`outcome` tells the user what is left if this fails."""
        done = 0
        try:
            if self._descriptor is None:
                if self._closed:
                    return
                flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
                self._descriptor = os.open(self.path, flags, 0o666)
            while done < len(data):
                done += os.write(self._descriptor, memoryview(data)[done:])
        except OSError as error:
            if self._descriptor is not None:
                with suppress(OSError):
                    whole = data.rfind(b"\n", 0, done) + 1 if self._lines else 0
                    os.ftruncate(self._descriptor, self._size + whole)
            self.close()
            if isinstance(error, BrokenPipeError):
                raise
            raise cannot_write(self.path, error, outcome * self.path.is_file()) from error
        self._size += done

    def sync(self, outcome: str = "") -> None:
        """Push what is written to the disk, against a power cut."""
        if self._descriptor is not None and not _is_device(self.path):
            try:
                os.fsync(self._descriptor)
            except OSError as error:
                self.close()
                raise cannot_write(self.path, error, outcome) from error

    def close(self) -> None:
        descriptor, self._descriptor, self._closed = self._descriptor, None, True
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)
