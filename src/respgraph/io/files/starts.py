"""When each file of a recording starts."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from respgraph import UserError
from respgraph.io.describe import length
from respgraph.io.output import head
from respgraph.io.tracks import TIME_OF_DAY, Recording

AGREEING_S = 5.0
"""A device's clock is finer than a phone's, and is believed if the two agree this well."""
_OWN_ZERO_S = 60.0
_DAY_S = 86_400.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def offsets(parts: Mapping[str, Recording], joined: Recording) -> list[float]:
    """Seconds from the earliest part's first sample to that of each. Gives `joined` its length and start."""
    recordings = list(parts.values())
    wall, device = _by_wall_clock(recordings), _by_device_clock(recordings)
    if wall and device:
        counted_from_own_start = max(map(abs, device)) < _OWN_ZERO_S
        apart = [one - other for one, other in zip(wall, device, strict=True)]
        device = None if counted_from_own_start or max(apart) - min(apart) > AGREEING_S else device
    times = device or wall or [0.0] * len(parts)
    if len(parts) > 1 and not (wall or device):
        joined.warn("The files have no clock in common, so they are taken to start together.")
    starts = [time - min(times) for time in times]
    latest = list(parts)[starts.index(max(starts))]
    for (name, part), start in zip(parts.items(), starts, strict=True):
        if part.duration_s and start + part.duration_s * (1 if part.duration_is_exact else 1.1) < max(starts):
            raise UserError(
                f"{latest} starts {length(max(starts) - start)} after {name}, which has ended by then. "
                "Give the files of one recording, or use `respgraph batch` for several."
            )
        if part.duration_s:
            joined.duration_s = max(joined.duration_s or 0.0, start + part.duration_s)
        if part.started and not joined.started:
            with suppress(OverflowError):
                joined.started = part.started - timedelta(seconds=start)
    return starts


def _by_wall_clock(parts: Sequence[Recording]) -> list[float] | None:
    dates = [part.started for part in parts if part.started]
    if len(dates) == len(parts):
        if len({date.tzinfo is None for date in dates}) > 1:  # a start without a zone is in local time
            here = datetime.now().astimezone().tzinfo
            dates = [date if date.tzinfo else date.replace(tzinfo=here) for date in dates]
        return [(date - dates[0]).total_seconds() for date in dates]
    times = [time for time in map(_time_of_day, parts) if time is not None]
    # Each is taken on the day that brings it nearest to the first.
    return (
        [(t - times[0] + _DAY_S / 2) % _DAY_S - _DAY_S / 2 for t in times]
        if len(times) == len(parts)
        else None
    )


def _time_of_day(part: Recording) -> float | None:
    if TIME_OF_DAY in part.clocks or not (start := part.started):
        return part.clocks.get(TIME_OF_DAY)
    return (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def _by_device_clock(parts: Sequence[Recording]) -> list[float] | None:
    """By a clock of the same name in all, or else by the only one that each has."""
    clocks = [{name: time for name, time in part.clocks.items() if name != TIME_OF_DAY} for part in parts]
    shared = [[own[name] for own in clocks] for name in clocks[0] if all(name in own for own in clocks)]
    if not shared and all(len(own) == 1 for own in clocks):
        return [time for own in clocks for time in own.values()]
    return max(shared, key=max, default=None)


def start_noted_in(folder: Path) -> datetime | None:
    """The start that an export notes apart: in phyphox's meta/time.csv, or Hexoskin's info.json."""
    with suppress(OSError, ValueError, OverflowError):
        if start := re.search(
            rb'START"?([,;\t])[^\n]*?\1(\d[\d.,E]{8,}?)\1', head(folder / "meta" / "time.csv")
        ):
            return _EPOCH + timedelta(seconds=float(start[2].replace(b",", b".")))
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        return datetime.fromisoformat(json.loads(head(folder / "info.json"))["start_date"])
    return None
