"""What the formats with a header share: among channels of stated rate and unit, some become tracks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from itertools import groupby

import numpy as np

from respgraph import UserError
from respgraph.io.channels import choose_channels
from respgraph.io.content import Preview
from respgraph.io.files.align import delayed, side_by_side
from respgraph.io.tracks import MAX_RATE_HZ, Channel, Mark, ReadOptions, Recording, Track, checked_rate, peek
from respgraph.io.units import MV_PER_UNIT, add_track, known_unit

PREVIEW_S = 20.0
USUAL_RATE_HZ = 500.0
MAX_RATE_RATIO = 16.0
"""A channel that is slower than the first of its signal by more than this is something else."""


def choose_tracks(offered: Recording, options: ReadOptions) -> Recording:
    """The recording with a track for each port. One that has its tracks already is returned as it is."""
    if offered.tracks or not (channels := offered.channels):
        return offered
    offered.columns = tuple(channel.name for channel in channels)
    unusable = [i for i, channel in enumerate(channels) if not channel.usable or channel.column.length == 0]
    choice = choose_channels(offered.columns, options, unusable, lambda i: _preview(channels[i], options.fs))
    if choice.doubt:
        offered.warn(choice.doubt)
    chosen = {
        port: [replace(channels[i], name=channels[i].name or f"channel {i + 1}") for i in wanted]
        for port, wanted in choice.by_port().items()
    }
    chosen = _with_rates(chosen, offered, options.fs)
    sensors = [channel for port, group in chosen.items() if port != "resp" for channel in group]
    origin = min(channel.start_s for channel in sensors)
    for port, group in chosen.items():
        kept = [channel for channel in group if _can_share_a_track(group[0], channel)]
        if left_out := [channel.name for channel in group if channel not in kept]:
            offered.warn(f"Left out {', '.join(left_out)}: the rate or unit does not suit {group[0].name}.")
        try:
            with np.errstate(over="ignore"):  # damage can leave numbers of any size
                add_track(offered, port, _track(kept, origin), [channel.unit for channel in kept], options)
        except UserError as error:
            if not offered.tracks:
                raise
            offered.warn(f"Left out {', '.join(channel.name for channel in kept)}: {error}")
    if offered.duration_s is None and all(channel.column.length for channel in sensors):
        offered.duration_s = max(c.start_s - origin + (c.column.length or 0) / (c.rate or 1) for c in sensors)
    _start_at(offered, origin)
    return offered


def _preview(channel: Channel, fs: float | None) -> Preview:
    rate, values = channel.rate or fs, [np.empty(0)]
    wanted = round(PREVIEW_S * min(rate if rate and rate > 0 else USUAL_RATE_HZ, MAX_RATE_HZ))
    if channel.column.length != 0:
        with suppress(UserError):  # if it is chosen, reading it says what is wrong
            blocks = peek(channel.column.read((channel.column.number,)), wanted)[0]
            values += [block.values[:wanted, 0] for block in blocks]
    return Preview(np.concatenate(values)[:wanted], rate, channel.unit)


def _with_rates(
    chosen: dict[str, list[Channel]], recording: Recording, fs: float | None
) -> dict[str, list[Channel]]:
    """Each channel with a rate. `fs` is that of the first, and the others keep in step with it."""
    main = next(iter(chosen.values()))[0]
    if main.column.length == 0 or main.rate == 0:
        raise UserError(f"the channel {main.name!r} holds no samples.")
    if not (stated := main.rate or fs):
        raise UserError(f"the sampling rate of {main.name!r} is not stated. Give it with --fs HZ.")
    speed = fs / stated if fs and recording.rate_origin != "--fs" else 1.0
    if abs(speed - 1) > 0.01:
        recording.warn_of_fs(stated * speed, f"{recording.rate_origin}, which says {stated:.6g} Hz")
    if speed != 1 or not main.rate:
        recording.rate_origin = "--fs"
        recording.duration_s = recording.duration_s and recording.duration_s / speed

    def timed(channel: Channel) -> Channel:
        rate = channel.rate
        if rate is None:
            rate = stated * (channel.column.length or 1) / (main.column.length or 1)
            if rate != stated:
                recording.warn(f"Signals without a stated rate are taken to last as long as {main.name}.")
        exact = fs if fs and speed != 1 and rate == stated else rate * speed
        return replace(channel, rate=exact, start_s=channel.start_s / speed)

    return {port: [timed(channel) for channel in group] for port, group in chosen.items()}


def _can_share_a_track(first: Channel, other: Channel) -> bool:
    units = [known_unit(channel.unit) for channel in (first, other)]
    foreign = units[0] in MV_PER_UNIT and other.unit and units[1] not in (*MV_PER_UNIT, "counts")
    return not foreign and (other.rate or 0) * MAX_RATE_RATIO >= (first.rate or 0)


def _track(channels: Sequence[Channel], origin: float) -> Track:
    """Neighbours that lie in one table are read in one pass."""
    tracks = []
    for (read, rate, start_s), run in groupby(channels, lambda c: (c.column.read, c.rate, c.start_s)):
        names, numbers = zip(*((channel.name, channel.column.number) for channel in run), strict=True)
        tracks.append(delayed(Track(names, checked_rate(rate or 0), "", read(numbers)), start_s - origin))
    return side_by_side(tracks)


def _start_at(recording: Recording, origin: float) -> None:
    """Count time from the first sample that is used."""
    if origin:
        recording.marks[:] = [Mark(max(0.0, time - origin), name) for time, name in recording.marks]
        recording.clocks = {clock: time + origin for clock, time in recording.clocks.items()}
        with suppress(OverflowError):
            recording.started = recording.started and recording.started + timedelta(seconds=origin)
