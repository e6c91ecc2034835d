"""Arrays saved by `numpy.save` or `numpy.savez`. Nothing is unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from respgraph import UserError
from respgraph.io.channels import role_of
from respgraph.io.files.container import Container, check_held
from respgraph.io.files.format import Format, explained
from respgraph.io.files.parts import stem_of
from respgraph.io.files.variables import Variables
from respgraph.io.tracks import ReadOptions, Recording

_SIGNATURE = b"\x93NUMPY"


def _is_numpy(file: Container) -> bool:
    return file.head(6) == _SIGNATURE or (file.suffix == ".npz" and file.head(2) == b"PK")


def _open(file: Container, options: ReadOptions) -> Recording:
    variables = Variables()
    with explained("the NumPy file is damaged"):
        if file.head(6) == _SIGNATURE:
            with file.plain().open("rb") as stream:
                _stated_bytes(stream)
            stem = stem_of(file.path)
            name = stem if role_of(stem) in ("ecg", "accel") else "channel"
            variables.add((name,), np.load(file.path, mmap_mode="r", allow_pickle=False))
        else:
            with zipfile.ZipFile(file.plain()) as archive:
                for name, array in _members(archive).items():
                    variables.add((name,), array)
    return variables.recording("NumPy")


def _members(archive: zipfile.ZipFile) -> dict[str, Any]:
    arrays, held = {}, 0
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is not packed as numpy.savez packs")
        with archive.open(member) as stream:
            check_held(held := held + _stated_bytes(stream))
            stream.seek(0)
            arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(
                stream, allow_pickle=False
            )
    return arrays


def _stated_bytes(stream: IO[bytes]) -> int:
    header = np.lib.format
    read = header.read_array_header_1_0 if header.read_magic(stream)[0] == 1 else header.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise UserError(
            "it holds pickled Python objects, which could run code if they were read. Save arrays of numbers."
        )
    return int(math.prod(shape) * dtype.itemsize)


FORMAT = Format("NumPy", _is_numpy, _open, (".npy", ".npz"))
