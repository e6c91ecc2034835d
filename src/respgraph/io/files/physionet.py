"""WFDB records, whose samples are read through the wfdb package a span of frames at a time."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from respgraph import UserError
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format, explained
from respgraph.io.files.parts import named_in
from respgraph.io.files.physionet_header import NOTHING, Header, SignalLine, header_of, read_header
from respgraph.io.tracks import Block, Channel, Column, ReadOptions, Recording, check_paused, gap_blocks
from respgraph.io.units import MV_PER_UNIT, known_unit
from respgraph.statuses import NOT_RECORDED

READ_SAMPLES = 1 << 19
_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}


class _Segment(NamedTuple):
    header: Header | None
    """None where the record has a pause."""
    frames: int
    present: int


def _is_wfdb(file: Container) -> bool:
    """A record goes by its header or its signal file."""
    return file.path.suffix.lower() in (".hea", ".dat", ".mat") and header_of(file.path).is_file()


def _files(path: Path) -> Iterator[Path]:
    yield (header := header_of(path))
    for name in named_in(header):
        segment = header.parent / f"{name}.hea"
        yield from (segment, *(header.parent / part for part in named_in(segment)), header.parent / name)


def _open(file: Container, options: ReadOptions) -> Recording:
    recording = Recording("WFDB")
    with explained("the WFDB header is damaged"):
        try:
            header = read_header(header_of(file.path))
            segments = [_segment(header.path.parent, *one, recording) for one in header.segments]
            segments = segments or [_measured(header, recording)]
        except FileNotFoundError as error:
            missing = Path(error.filename).name
            raise UserError(
                f"{missing} is missing. Keep all files of a WFDB record in one folder."
            ) from error
        if not any(segment.present for segment in segments):
            raise UserError("the record's signal file holds no samples. Copy or download it again.")
        if segments[-1].header:
            segments[-1] = segments[-1]._replace(frames=segments[-1].present)
        check_paused(sum(one.frames - one.present for one in segments) / header.rate, "Read one segment.")
    layout = next(segment.header.signals for segment in segments if segment.header)
    frames, read = sum(segment.frames for segment in segments), partial(_blocks, segments, layout)
    recording.duration_s, recording.started = frames / header.rate, header.started
    recording.channels = [
        Channel(one.name, header.rate * one.per_frame, one.unit, Column(read, i, frames * one.per_frame))
        for i, one in enumerate(layout)
    ]
    return recording


def _segment(folder: Path, name: str, frames: int, recording: Recording) -> _Segment:
    if name == NOTHING:
        return _Segment(None, frames, 0)
    if (header := read_header(folder / f"{name}.hea")).segments:
        raise ValueError(f"its segment {name} has segments of its own")
    if frames == 0:
        return _Segment(header, 0, 0)
    segment = _measured(header, recording)
    return segment._replace(frames=frames, present=min(frames, segment.present))


def _measured(header: Header, recording: Recording) -> _Segment:
    """Compare the header's length with what its signal files hold."""
    held = {}
    for file in (files := {signal.file for signal in header.signals} - {NOTHING}):
        signals = [signal for signal in header.signals if signal.file == file]
        size = (header.path.parent / file).stat().st_size - signals[0].offset
        if width := _BYTES_PER_SAMPLE.get(signals[0].format):
            held[file] = max(0, int(size / (width * sum(signal.per_frame for signal in signals))))
    frames = header.frames or min(held.values(), default=0)
    present = min([frames, *held.values()]) if files else 0
    if held and present < frames:
        recording.warn(
            f"The header promises {frames / header.rate:g} s but {min(held, key=held.__getitem__)} holds "
            f"{present / header.rate:g} s; using what is there."
        )
        # A skewed signal's samples lie some frames further on.
        present = max(0, present - max(signal.skew for signal in header.signals))
    return _Segment(header._replace(frames=frames), frames, present)


def _blocks(segments: list[_Segment], layout: list[SignalLine], wanted: tuple[int, ...]) -> Iterator[Block]:
    signals = [layout[i] for i in wanted]
    for header, frames, present in segments:
        read = 0
        if header and present and (columns := _locate(wanted, layout, header.signals)):
            yield from _segment_blocks(header, present, columns, signals)
            read = present
        yield from gap_blocks((frames - read) * signals[0].per_frame, len(wanted), NOT_RECORDED)


def _locate(wanted: tuple[int, ...], layout: list[SignalLine], signals: list[SignalLine]) -> dict[int, int]:
    """For each column of the track that a segment has, its signal's position in that segment."""
    known, here = ([signal.name for signal in lines] for lines in (layout, signals))
    found = {
        c: i if known == here else here.index(known[i]) for c, i in enumerate(wanted) if known[i] in here
    }
    return {column: i for column, i in found.items() if signals[i].file != NOTHING}


def _segment_blocks(
    header: Header, frames: int, columns: dict[int, int], layout: list[SignalLine]
) -> Iterator[Block]:
    import wfdb

    whole = any(signal.format == "8" for signal in header.signals)  # first differences have no middle
    step = frames if whole else max(1, READ_SAMPLES // sum(signal.per_frame for signal in header.signals))
    signals = sorted(set(columns.values()))
    with _legible(header) as name:
        for start in range(0, frames, step):
            end = min(start + step, frames)
            with explained(f"the signal file is damaged after {start / header.rate:g} s"):
                read = wfdb.rdrecord(name, start, end, signals, smooth_frames=False).e_p_signal
                values = np.full(((end - start) * layout[0].per_frame, len(layout)), np.nan)
                for column, i in columns.items():
                    here, usual = (
                        MV_PER_UNIT.get(known_unit(s.unit)) for s in (header.signals[i], layout[column])
                    )
                    values[:, column] = read[signals.index(i)][: len(values)] * (
                        here / usual if here and usual else 1
                    )
            yield Block(values)


@contextmanager
def _legible(header: Header) -> Iterator[str]:
    """The name of a record that wfdb reads rightly: this one, or links to its files under a plain header."""
    if header.is_plain:
        yield str(header.path.absolute().with_suffix(""))
        return
    with tempfile.TemporaryDirectory(prefix="respgraph-") as folder:
        names = {signal.file: f"{i}.dat" for i, signal in enumerate(header.signals) if signal.file != NOTHING}
        for file, name in names.items():
            try:
                Path(folder, name).symlink_to((header.path.parent / file).absolute())
            except OSError:  # Windows keeps links for administrators
                shutil.copyfile(header.path.parent / file, Path(folder, name))
        lines = [signal.plainly(names.get(signal.file, NOTHING)) for signal in header.signals]
        Path(folder, "r.hea").write_text("\n".join([f"r {len(lines)} 250 {header.frames}", *lines, ""]))
        yield str(Path(folder, "r"))


FORMAT = Format("WFDB", _is_wfdb, _open, (".hea",), _files)
