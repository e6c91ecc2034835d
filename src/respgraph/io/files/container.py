"""A file's bytes, whether it is gzipped or not."""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from respgraph.engine.errors import UserError
from respgraph.io.tracks import Recording

MAX_HELD_BYTES = 1 << 30
"""The limit for formats that cannot be read in pieces, after any unpacking."""


def check_held(size: int, limit: int = MAX_HELD_BYTES) -> None:
    if size > limit:
        raise UserError(
            f"it unpacks to more than {limit >> 20} MiB, the limit for a file that is read whole. "
            "Save a shorter part, or export it as EDF or CSV."
        )


def inflated(packed: bytes | memoryview) -> bytes:
    """zlib data unpacked, within the limit. Its size is found first, so that a refusal takes no memory."""
    stream, size = zlib.decompressobj(), 0
    for start in range(0, len(packed), 1 << 14):
        check_held(size := size + len(stream.decompress(packed[start : start + (1 << 14)])))
    return zlib.decompressobj().decompress(packed)


class Container:
    """Can be read many times over, by readers that do not know of each other."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.gzipped = file.read(2) == b"\x1f\x8b"
        self.size = None if self.gzipped else path.stat().st_size
        self.suffix = Path(path.name.lower().removesuffix(".gz")).suffix

    def open(self) -> io.BufferedIOBase:
        return gzip.open(self.path) if self.gzipped else self.path.open("rb")

    def head(self, size: int) -> bytes:
        return next(self.pieces(size, Recording("")), b"")

    def plain(self) -> Path:
        """The path, for a library that needs to jump about in the file."""
        if self.gzipped:
            raise UserError("this format cannot be read while it is gzipped. Unpack it first.")
        return self.path

    def whole(self, limit: int = MAX_HELD_BYTES) -> bytes:
        size = 0
        for more in map(len, self.pieces(1 << 20, Recording(""))) if self.size is None else [self.size]:
            check_held(size := size + more, limit)
        return b"".join(self.pieces(1 << 20, Recording(""))) if self.gzipped else self.path.read_bytes()

    def pieces(self, size: int, recording: Recording, start: int = 0) -> Iterator[bytes]:
        """Pieces of `size` bytes, but for the last. Damaged gzip data ends them, with a warning."""
        piece = b""
        with self.open() as file:
            try:
                file.seek(start)
                while more := file.read1(size - len(piece)):
                    piece += more
                    if len(piece) == size:
                        yield piece
                        piece = b""
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                recording.warn(f"The gzip data is cut short or damaged ({error}); using what came before.")
        if piece:
            yield piece
