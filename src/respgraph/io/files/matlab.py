"""MATLAB files up to version 7, read whole through SciPy. Those of version 7.3 are HDF5."""

import io
import math
import struct
import warnings

from respgraph import UserError
from respgraph.io.files.container import Container, check_held, inflated
from respgraph.io.files.format import Format, explained
from respgraph.io.files.variables import MAX_NESTING, MAX_VARIABLES, TOO_MANY, Variables
from respgraph.io.tracks import ReadOptions, Recording

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_NESTING_CLASSES = {1, 2, 3}  # cell, struct, object


def _open(file: Container, options: ReadOptions) -> Recording:
    import scipy.io
    import scipy.sparse

    data, variables = file.whole(), Variables()
    with explained("the MATLAB file is damaged"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if all(data[:4]):  # version 4 has a zero among its first bytes, and neither nesting nor compression
            _Check("<" if data[126:128] == b"IM" else ">").elements(memoryview(data)[_HEADER_BYTES:], 0)
        for name, value in scipy.io.loadmat(io.BytesIO(data), simplify_cells=True).items():
            if not name.startswith("__") and not scipy.sparse.issparse(value):
                variables.add((name,), value)
    return variables.recording("MATLAB")


class _Check:
    """Walks a file's elements before SciPy does, which trusts their types, sizes and depth."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._held = self._count = 0

    def elements(self, data: memoryview, depth: int) -> list[memoryview]:
        bodies, position = [], 0
        while position + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            kind, size, start = (
                (kind & 0xFFFF, kind >> 16, position + 4) if kind >> 16 else (kind, size, position + 8)
            )
            bodies.append(body := data[start : start + size])
            if len(body) < size or kind not in {_MATRIX, *([_COMPRESSED] if not depth else _PLAIN_TYPES)}:
                raise ValueError("a variable is cut short or of no known type")
            if kind == _COMPRESSED:
                self._held += len(unpacked := inflated(body))
                check_held(self._held)
                self.elements(memoryview(unpacked), 1)
            elif kind == _MATRIX:
                self._matrix(body, depth + 1)
            position = (
                start + size if kind == _COMPRESSED else position + (start - position + size + 7) // 8 * 8
            )
        return bodies

    def _matrix(self, body: memoryview, depth: int) -> None:
        self._count += 1
        if depth > MAX_NESTING or self._count > MAX_VARIABLES:
            raise UserError(TOO_MANY)
        parts = self.elements(body, depth)
        nests = parts and struct.unpack_from(f"{self._order}I", parts[0])[0] & 0xFF in _NESTING_CLASSES
        if nests and math.prod(struct.unpack(f"{self._order}{len(parts[1]) // 4}I", parts[1])) > len(body):
            raise ValueError("a variable is larger than the file")


FORMAT = Format(
    "MATLAB", lambda file: file.head(6) == b"MATLAB" or file.suffix == ".mat", _open, (".mat",), rank=1
)
