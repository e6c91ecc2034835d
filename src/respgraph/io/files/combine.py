"""One recording from several files or a folder: each gives a signal, and their clocks align them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from respgraph import UserError
from respgraph.dsp.ecg_rate import LOWEST_RATE_HZ
from respgraph.io.channels import words
from respgraph.io.describe import SIGNAL_NAMES, printable, some_of
from respgraph.io.files.align import delayed, side_by_side
from respgraph.io.files.headed import choose_tracks
from respgraph.io.files.parts import (
    LEAD_OR_AXIS,
    files_of,
    is_folder,
    main_files,
    members,
    open_file,
    sensor_in,
    stem_of,
    without_text_copies,
)
from respgraph.io.files.starts import offsets, start_noted_in
from respgraph.io.tracks import Block, ReadOptions, Recording

_SLOWEST_HZ = {"ecg": LOWEST_RATE_HZ, "accel": 4.0, "resp": 0.0}
"""In a folder, a slower signal is a summary, such as a heart rate."""
_PROCESSED = re.compile(r"linear|gravity|uncalibrated|filtered")
_SEVERAL = "Give the files of one recording, or use `respgraph batch` for several."


class _SeveralRecordings(UserError):
    """Unlike a file that cannot be read, this is never passed over."""


class _Part(NamedTuple):
    name: str
    recording: Recording
    flagged: tuple[str, ...]
    """The ports whose channels the user named."""


def open_together(
    paths: Sequence[Path], options: ReadOptions, wanted: Callable[[Path], bool] = lambda path: True
) -> Recording:
    """Files without a signal, such as an export's summaries, are passed over, as are those not `wanted`."""
    named = [path for path in paths if not is_folder(path)]
    folders = [members(path) for path in paths if is_folder(path)]
    failures: dict[Path, UserError] = {}
    # An export may lie in a folder of its own, whereas subfolders beside its files hold notes about it.
    for depth in range(max(map(len, folders), default=1)):
        found = [path for levels in folders for level in levels[depth : depth + 1] for path in level]
        parts = _open_parts(
            main_files([*named, *filter(wanted, without_text_copies(found))]), options, failures
        )
        for path in filter(failures.__contains__, named):
            if sensor_in(stem_of(path)) in ("ecg", "accel") or not files_of(path)[0].is_file():
                raise UserError(f"{printable(path.name)}: {failures[path]}")
        if sources := _sources(parts, options, strict=not folders):
            recording = _joined(sources, parts)
            recording.started = recording.started or (start_noted_in(found[0].parent) if found else None)
            for path, error in failures.items():
                if path in named or sensor_in(stem_of(path)) in {"ecg", "accel"} - set(sources):
                    recording.warn(f"Left out {printable(path.name)}: {error}")
            return recording
    if not failures:
        raise UserError("it holds no file with an ECG or an accelerometer.")
    sizes = {path: files_of(path)[0].stat().st_size for path in failures}
    likeliest = max(sizes, key=lambda path: (sensor_in(stem_of(path)) in ("ecg", "accel"), sizes[path]))
    raise UserError(f"none of the files can be used. {printable(likeliest.name)}: {failures[likeliest]}")


def _open_parts(paths: Sequence[Path], options: ReadOptions, failures: dict[Path, UserError]) -> list[_Part]:
    """Files of one nameless channel, such as a WAV file for each axis, together make one part."""
    parts: list[_Part] = []
    pool: dict[Path, Recording] = {}

    def add(files: Sequence[Path], opener: Callable[[ReadOptions], Recording]) -> None:
        taken = {port: () for part in parts for port in part.flagged}
        try:
            name = some_of([path.name for path in files])
            sensor = sensor_in(stem_of(files[0])) if len(files) == 1 else ""
            parts.append(_Part(name, *_with_flags_that_fit(opener, replace(options, **taken), sensor)))  # type: ignore[arg-type]
        except _SeveralRecordings:
            raise
        except UserError as error:
            failures.update(dict.fromkeys(files, error))

    for path in paths:
        opened = _Opened(path)
        if (one := opened.lone_channel(options)) and len(paths) > 1:
            pool[path] = one
        else:
            add([path], opened)
    if pool:
        add(list(pool), partial(_pooled, pool))
    return parts


class _Opened:
    """Opens a file with one set of options after another, sparing the work that the first look did."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._first: tuple[ReadOptions, Recording | UserError] | None = None

    def lone_channel(self, options: ReadOptions) -> Recording | None:
        plain = replace(options, fs=None, ecg=(), accel=(), resp=())
        try:
            self._first = plain, (one := self._open(plain))
        except UserError as error:
            self._first = plain, error
            return None
        names = [channel.name for channel in one.channels]
        return one if names in ([""], ["channel"], [stem_of(self._path)]) and not one.started else None

    def __call__(self, options: ReadOptions) -> Recording:
        found = self._first[1] if self._first and self._first[0] == options else self._open(options)
        if isinstance(found, UserError):
            raise found
        return choose_tracks(found, options)

    def _open(self, options: ReadOptions) -> Recording:
        try:
            return open_file(self._path, options)
        except OSError as error:
            raise UserError(f"it cannot be read: {error.strerror or error}.") from error


def _pooled(files: dict[Path, Recording], options: ReadOptions) -> Recording:
    channels = [replace(one.channels[0], name=stem_of(path)) for path, one in files.items()]
    recording = Recording(
        " and ".join(dict.fromkeys(one.format for one in files.values())), channels=channels
    )
    recording.warnings = [f"{printable(p.name)}: {text}" for p, one in files.items() for text in one.warnings]
    if ecg := choose_tracks(recording, options).tracks.get("ecg"):
        _check_one_signal("ecg", ecg.names, ecg.names)
    return recording


def _with_flags_that_fit(
    opener: Callable[[ReadOptions], Recording], options: ReadOptions, sensor: str
) -> tuple[Recording, tuple[str, ...]]:
    """Open a part with as many of the channel flags as it has channels for. `--fs` is the ECG's rate."""
    other = {"ecg": "accel", "accel": "ecg"}.get(sensor)
    given = [port for port in SIGNAL_NAMES if getattr(options, port)]
    given = [port for port in given if port != other or not getattr(options, port)[0].isdigit()]
    failure = None
    for ports in (ports for size in range(len(given), -1, -1) for ports in combinations(given, size)):
        flags = replace(options, **{port: () for port in SIGNAL_NAMES if port not in ports})  # type: ignore[arg-type]
        for fs in dict.fromkeys([None, options.fs]):
            try:
                recording = opener(replace(flags, fs=fs))
            except UserError as error:
                failure = error
                continue
            if fs == options.fs or "ecg" not in recording.tracks:
                return recording, tuple(port for port in ports if port in recording.tracks)
    assert failure
    raise failure


def _sources(parts: Sequence[_Part], options: ReadOptions, strict: bool) -> dict[str, list[_Part]]:
    """The parts that feed each port. Unless `strict`, what looks like another signal is passed over."""
    sources = {}
    for port, signal in SIGNAL_NAMES.items():
        flag = [name.casefold() for name in getattr(options, port)]
        having = [part for part in parts if port in part.recording.tracks and flag != ["none"]]
        if parts and flag and flag != ["none"] and not any(port in part.flagged for part in parts):
            known = some_of([name for part in parts for name in part.recording.columns], 24)
            raise UserError(
                f"no file has {','.join(getattr(options, port))!r} for the {signal}. They have {known}."
            )
        claims = [_claim(part, port) for part in having]
        best = max([*claims, -1 if strict or len(parts) == 1 else 0])
        if chosen := [part for part, claim in zip(having, claims, strict=True) if claim == best]:
            sources[port] = chosen[:1] if port == "resp" else chosen
            tracks = [part.recording.tracks[port] for part in sources[port]]
            labels = [
                track.names[0] if LEAD_OR_AXIS.search(words(track.names[0])) else part.name
                for part, track in zip(chosen, tracks, strict=False)
            ]
            whole = any(len(track.names) > 1 or track.unit != tracks[0].unit for track in tracks)
            _check_one_signal(port, [""] * len(labels) if whole else labels, [part.name for part in chosen])
    return sources if set(sources) - {"resp"} else {}


def _claim(part: _Part, port: str) -> int:
    """How surely a part holds this port's signal: -1 if it probably holds something else."""
    track, sensor = part.recording.tracks[port], sensor_in(stem_of(Path(part.name)))
    if port in part.flagged:
        return 3
    if track.rate < _SLOWEST_HZ[port]:
        return -1
    if port in (sensor, *map(sensor_in, track.names)):
        return 1 if _PROCESSED.search(words(" ".join([part.name, *track.names]))) else 2
    return -1 if sensor in ("other", "resp") else 0


def _check_one_signal(port: str, labels: Sequence[str], files: Sequence[str]) -> None:
    """Several files give one signal only as its different leads or axes."""
    leads = {tuple(LEAD_OR_AXIS.findall(words(label))) for label in labels} - {()}
    if len(labels) > 1 and (len(leads) < len(labels) or (port == "accel" and len(labels) > 3)):
        raise _SeveralRecordings(f"{some_of(files)} each hold an {SIGNAL_NAMES[port]}. {_SEVERAL}")


def _joined(sources: dict[str, list[_Part]], parts: Sequence[_Part]) -> Recording:
    used = list({id(part): part for group in sources.values() for part in group}.values())
    main = used[0].recording
    joined = Recording(
        "; ".join(dict.fromkeys(part.recording.format for part in used)),
        columns=tuple(name for part in used for name in part.recording.columns),
        files=tuple(part.name for part in used),
        rate_origin=main.rate_origin,
        duration_is_exact=all(part.recording.duration_is_exact for part in used),
    )
    starts = dict(zip(map(id, used), offsets({p.name: p.recording for p in used}, joined), strict=True))
    marks_taken = dict.fromkeys(starts, 0)

    def take_notes() -> None:
        joined.repairs = sum((part.recording.repairs for part in used), Counter())
        for part in used:
            for warning in part.recording.warnings:
                joined.warn(f"{part.name}: {warning}" if len(used) > 1 else warning)
            for time_s, name in part.recording.marks[marks_taken[id(part)] :]:
                joined.mark(time_s + starts[id(part)], name)
            marks_taken[id(part)] = len(part.recording.marks)

    for port, group in sources.items():
        track = side_by_side([delayed(p.recording.tracks[port], starts[id(p)]) for p in group])
        joined.tracks[port] = replace(track, blocks=_noting(track.blocks, take_notes))
    take_notes()
    for part in used:
        if part.recording.rate_origin == "--fs" and "ecg" in sources and "ecg" not in part.recording.tracks:
            joined.warn(f"{part.name} has no rate of its own, so it is read at the ECG's.")
    joined.on_close += [close for part in parts for close in part.recording.on_close]
    return joined


def _noting(blocks: Iterator[Block], take_notes: Callable[[], None]) -> Iterator[Block]:
    for block in blocks:
        take_notes()
        yield block
    take_notes()
