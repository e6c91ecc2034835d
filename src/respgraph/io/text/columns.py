"""Tell which column of a text input is the clock and which feed each port."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from respgraph import UserError
from respgraph.io.channels import choose_channels, find_channel, role_of
from respgraph.io.content import Preview, take_turns
from respgraph.io.text.cells import Column
from respgraph.io.text.layout import Layout
from respgraph.io.text.stamps import scale_of, usual_step
from respgraph.io.tracks import TIME_OF_DAY, Floats, ReadOptions
from respgraph.io.units import SECONDS_PER_UNIT

_LEAD_OFF_FLAG = re.compile(r"(?i)(lod?|leads?[ _-]?off)[ _]?([-+12pmn]|plus|minus|pos|neg)?")


@dataclass(frozen=True)
class Plan:
    """Positions among the layout's columns."""

    ports: dict[str, tuple[int, ...]]
    own_rate: frozenset[str]
    """The ports that only some rows feed."""
    time: int | None
    time_counts_samples: bool
    lead_off_flags: tuple[int, ...]
    doubt: str

    @property
    def main(self) -> str:
        """The ECG, or the accelerometer where that is all there is."""
        return next(iter(self.ports))


def make_plan(layout: Layout, values: Floats, options: ReadOptions, longer: Callable[[], Floats]) -> Plan:
    """Decide from the first rows, `values[row, column]`. Raises `UserError` rather than guess the ECG.

    `longer` gives more rows, for judging the columns whose names say nothing.
    """
    columns, names = layout.columns, [column.name for column in layout.columns]
    readings = [cells[np.abs(cells) < 1e30] for cells in values.T]
    numeric = [i for i, column in enumerate(columns) if column.kind != "text"]
    named = {
        find_channel(name, names, flag)
        for flag, wanted in (("--ecg", options.ecg), ("--accel", options.accel))
        for name in wanted
        if name.casefold() != "none"
    }
    if unreadable := sorted(i + 1 for i in named if columns[i].kind != "number"):
        raise UserError(f"column {unreadable[0]} holds no numbers. Give another one.")
    if not options.time and any(_runs_backwards(columns[i], readings[i]) for i in numeric):
        raise UserError("its times run backwards. Sort the rows so that the oldest comes first.")
    fullest = max(map(len, readings), default=0)
    clocks = [
        i
        for i in numeric
        if i not in named and len(numeric) > 1 and _is_clock(columns[i], readings[i], i == numeric[0])
    ]
    flags = [i for i in numeric if set(np.unique(readings[i])) <= {0, 1}]
    time = _choose_time(columns, readings, [i for i in clocks if len(readings[i]) > fullest / 60], options)
    time = None if layout.stated.ignore_clock and not options.time else time
    counts = time is not None and not options.time_unit and _counts_samples(columns[time], readings[time])
    unusable = {i for i, column in enumerate(columns) if column.kind != "number" or i in clocks or i == time}
    # Two level lines are how sketches stop the Serial Plotter from rescaling. One may be an ECG on its rail.
    level = {i for i in numeric if len(np.unique(readings[i])) == 1}
    idle = {i for i in (*flags, *(level if len(level) > 1 else ())) if role_of(names[i]) == "unknown"}
    if set(numeric) - unusable - idle:
        unusable |= idle
    unusable |= _copies(
        readings, [i for i in numeric if i not in unusable and role_of(names[i]) == "unknown"]
    )
    longer = cache(longer)

    def preview(index: int) -> Preview:
        cells, rate = longer()[:, index], options.fs
        if layout.sparse:
            cells = cells[~np.isnan(cells)]
        if not rate and time is not None and not counts:
            stamps = longer()[np.abs(longer()[:, time]) < 1e30, time]
            seconds = (
                usual_step(stamps) * len(stamps) * scale_of(columns[time], stamps, options, "accel").unit_s
            )
            rate = len(cells) / seconds if seconds else None
        unit = TIME_OF_DAY if columns[index].kind == "stamp" else columns[index].unit
        return Preview(cells, rate or layout.stated.rate, unit)

    choice = choose_channels(names, options, unusable, preview)
    ports = choice.by_port()
    if choice.accel and take_turns([Preview(readings[i]) for i in choice.accel]):
        raise UserError(
            "its accelerometer's columns hold the readings of several sensors in turn. Describe the "
            "accelerometer's lines with a pattern, such as --set in.pattern='X: {ax} Y: {ay} Z: {az} m/s', "
            "or give --accel none."
        )
    first = next(iter(ports.values()))[0]
    if layout.sparse and time is not None and len(readings[time]) < 0.5 * len(readings[first]):
        time = time if options.time else None
    if "ecg" in ports:
        leads = [i for i in ports["ecg"] if _like(first, i, layout, values)]
        ports["ecg"] = tuple(leads if options.ecg else sorted(leads, key=lambda i: i in level or i in flags))
    guessed = "ecg" in ports and not options.ecg and role_of(names[first]) == "unknown"
    if guessed and len(readings[first]) > 100 and (np.diff(readings[first]) > 0).all():
        raise UserError(f"column {first + 1} only counts upwards. If it is the ECG, give --ecg {first + 1}.")
    return Plan(
        ports=ports,
        own_rate=frozenset(ports if layout.sparse else _partly_filled(ports, values, time is not None)),
        time=time,
        time_counts_samples=time is not None and counts,
        lead_off_flags=tuple(i for i in flags if _LEAD_OFF_FLAG.fullmatch(names[i])),
        doubt=choice.doubt,
    )


def _copies(readings: Sequence[Floats], candidates: Sequence[int]) -> set[int]:
    """Columns that repeat the first candidate on another scale, like volts beside counts."""
    varying = [i for i in candidates if len(readings[i]) > 30 and readings[i].std() > 1e-12]
    alike = [i for i in varying[1:] if len(readings[i]) == len(readings[varying[0]])]
    return {i for i in alike if np.corrcoef(readings[varying[0]], readings[i])[0, 1] > 0.999}


def _like(first: int, other: int, layout: Layout, values: Floats) -> bool:
    """Whether a further lead can share the first one's signal. It may be silent, but not slower."""
    in_volts = {layout.columns[i].unit.endswith("V") for i in (first, other)}
    filled = ~np.isnan(values[:, [first, other]])
    as_often = filled[:, 1].sum() >= 0.9 * filled[:, 0].sum()
    return len(in_volts) == 1 and bool(as_often or (not layout.sparse and np.diff(filled[:, 1]).sum() <= 4))


def _partly_filled(ports: dict[str, tuple[int, ...]], values: Floats, has_clock: bool) -> set[str]:
    """Ports whose cells are empty in row after row, not just for a while: they have a rate of their own."""
    filled = {port: ~np.isnan(values[:, columns[0]]) for port, columns in ports.items()}
    often = {port for port, rows in filled.items() if np.diff(rows).sum() > 4 + 0.02 * len(rows)}
    main = next(iter(ports))
    others_fill_in = any((rows & ~filled[main]).sum() > 0.02 * len(rows) for rows in filled.values())
    if main in often and not (has_clock and others_fill_in):
        often -= {port for port in often if np.array_equal(filled[port], filled[main])}
    return set(ports) if main in often else often


def _rises(cells: Floats) -> bool:
    steps = np.diff(cells)
    return bool((steps < 0).sum() <= (steps > 0).sum() / 20)


def _runs_backwards(column: Column, cells: Floats) -> bool:
    is_time = column.kind == "stamp" or role_of(column.name) in ("time", "index")
    return is_time and (np.diff(cells) < 0).sum() > 5 and _rises(-cells)


def _is_clock(column: Column, cells: Floats, leftmost: bool) -> bool:
    role = role_of(column.name)
    if column.kind == "stamp" or role in ("time", "index"):
        return column.kind == "stamp" or _rises(cells) or _counts_samples(column, cells)
    # `i` and `x` name a lead and an axis, but also an index and a plot's time.
    if (role != "unknown" and column.name.casefold() not in ("i", "x")) or len(cells) < 3:
        return False
    rising = np.diff(cells) > 0
    # A count of beats rises now and then as well, but it is neither leftmost nor a date.
    ticks = leftmost and (rising.sum() >= 3 or (rising.any() and np.diff(cells).min() == 0))
    steady = rising.mean() > 0.9 or cells.min() > 1e9
    return _counts_samples(column, cells) or (_rises(cells) and bool(steady or ticks))


def _counts_samples(column: Column, cells: Floats) -> bool:
    """Whether it goes up by one a row. That is a clock at 1000 Hz only where its name says `ms`."""
    if column.unit in SECONDS_PER_UNIT or len(cells) < 3:
        return False
    role, steps = role_of(column.name), np.diff(cells)
    if role == "index":
        return True
    if (steps == 1).mean() < 0.5 or (steps == 0).mean() > 0.01 or (steps < 0).mean() > 0.07:
        return False
    # A loop of a little over 1 ms makes millis() skip values regularly; lost lines do so at random.
    skips = np.flatnonzero(steps > 1)
    regular = len(skips) >= 10 and np.ptp(np.diff(skips)) <= 2
    return not (regular or (role == "time" and len(skips) > 0.005 * len(steps)))


def _choose_time(
    columns: Sequence[Column], readings: Sequence[Floats], clocks: Sequence[int], options: ReadOptions
) -> int | None:
    if options.time:
        if options.time.casefold() == "none":
            return None
        time = find_channel(options.time, [column.name for column in columns], "--set in.time")
        if columns[time].kind == "text":
            raise UserError(f"column {time + 1} holds no times. Give --set in.time another one, or none.")
        return time

    def rank(i: int) -> int:
        """The device's clock, the host's, any other, and last a count of samples."""
        if _counts_samples(columns[i], readings[i]):
            return 3
        if columns[i].kind == "stamp":
            return 1
        steady = len(readings[i]) > 1 and (np.diff(readings[i]) > 0).mean() > 0.9
        return 0 if steady and (not columns[i].name or role_of(columns[i].name) == "time") else 2

    return min((i for i in clocks if not _spells_a_date(readings[i])), key=rank, default=None)


def _spells_a_date(cells: Floats) -> bool:
    """20230113195834 rises like a clock, but leaps at every minute."""
    return len(cells) > 0 and any(1.99 * scale < cells[0] < 2.1 * scale for scale in (1e13, 1e16))
