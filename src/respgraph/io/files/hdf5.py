"""HDF5, read through h5py a span at a time: OpenSignals' files, MATLAB's of version 7.3, and plain arrays.

Only what lies in the file itself is read: no external link, external storage or virtual dataset.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from respgraph import UserError
from respgraph.io.files.container import Container, check_held
from respgraph.io.files.format import Format, explained
from respgraph.io.files.variables import Place, Variables
from respgraph.io.tracks import ReadOptions, Recording

MAX_DATASET_BYTES = 16 << 30
MAX_CHUNK_BYTES = 256 << 20
MAX_RATIO, RATIO_FROM_BYTES = 1000, 64 << 20
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LONGEST_TEXTS = 4096


def _is_hdf5(file: Container) -> bool:
    head = file.head(2056)
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def _open(file: Container, options: ReadOptions) -> Recording:
    import h5py

    variables, outside = Variables(), list[str]()
    with explained("the HDF5 file is damaged"):
        root = h5py.File(file.plain(), "r", locking=False)
    try:
        with explained("the HDF5 file is damaged"):
            for place, value in _walk(root, (), set(), outside):
                variables.add(place, value)
        recording = variables.recording("MATLAB 7.3" if file.head(6) == b"MATLAB" else "HDF5")
    except UserError as error:
        root.close()
        raise UserError(" ".join([str(error), *outside[:1]])) from error
    recording.warnings += outside[:1]
    recording.on_close.append(root.close)
    return recording


def _walk(item: Any, place: Place, seen: set[Any], outside: list[str]) -> Iterator[tuple[Place, Any]]:
    import h5py

    if item.id in seen:
        return
    seen.add(item.id)
    for name in item.attrs:
        with suppress(OSError, TypeError):  # of a type that h5py cannot give
            if not isinstance(value := item.attrs[name], h5py.Empty):
                yield (*place, str(name)), value
    if isinstance(item, h5py.Dataset):
        if _is_outside(item):
            outside.append(f"{item.name!r} keeps its samples in another file, which is not read.")
        elif item.shape is not None:
            yield place, _value(item)
    elif isinstance(item, h5py.Group):
        yield place, {}
        # OpenSignals keeps reduced copies of each channel for its own plots.
        skipped = ("#refs#", "#subsystem#", *(("support", "plugin", "events") * ("macaddress" in item.attrs)))
        for name in item:
            link = item.get(name, getlink=True)
            if isinstance(link, h5py.HardLink) and name not in skipped:
                yield from _walk(item[name], (*place, str(name)), seen, outside)
            elif isinstance(link, h5py.ExternalLink):
                outside.append(f"{name!r} is a link to another file, which is not followed.")


def _is_outside(dataset: Any) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _value(dataset: Any) -> Any:
    """Texts and tables with named fields are read now, and arrays of numbers only as they are needed."""
    import h5py

    size = dataset.size * dataset.dtype.itemsize
    limit = min(MAX_DATASET_BYTES, max(RATIO_FROM_BYTES, MAX_RATIO * dataset.file.id.get_filesize()))
    if size > limit or math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
        raise UserError(
            f"{dataset.name!r} unpacks to {size >> 20} MiB. The limit is {MAX_DATASET_BYTES >> 30} GiB or "
            f"{MAX_RATIO} times the file's size, in chunks of {MAX_CHUNK_BYTES >> 20} MiB. "
            "Save a shorter part."
        )
    if dataset.dtype.names:
        check_held(size)
        return dataset[()]
    if _is_matlab_text(dataset):
        return _matlab_texts(dataset)
    if dataset.dtype.kind != "O":
        return dataset
    if dataset.size > _LONGEST_TEXTS:
        return {}
    if h5py.check_ref_dtype(dataset.dtype):  # a MATLAB cell array
        cells = [dataset.file[reference] for reference in dataset[()].flat if reference]
        return [text for cell in cells if _is_matlab_text(cell) for text in _matlab_texts(cell)]
    return dataset[()]


def _is_matlab_text(item: Any) -> bool:
    return item.attrs.get("MATLAB_class") in (b"char", "char") and hasattr(item, "shape")


def _matlab_texts(dataset: Any) -> list[str]:
    if _is_outside(dataset) or dataset.size > _LONGEST_TEXTS or dataset.ndim != 2:
        return []
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in dataset[()].T]


FORMAT = Format("HDF5", _is_hdf5, _open, (".h5", ".hdf5"))
