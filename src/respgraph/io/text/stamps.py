"""A time column as seconds that never wrap round, start again or hold a torn value."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from respgraph.io.text.cells import Column, Flags
from respgraph.io.text.dates import DAY_S
from respgraph.io.text.impossible import UsualRange
from respgraph.io.text.samples import Samples, join
from respgraph.io.tracks import Floats, ReadOptions, Recording
from respgraph.io.units import SECONDS_PER_UNIT

RESET_PAUSE_S = 2.0
"""How long a board takes to restart is not in a file; this is about an Arduino's."""
SLOWEST_HZ = {"ecg": 8.0, "accel": 3.0}
_LIVE_RESET_PAUSE_S = 0.1  # the host's clock adds the rest
_JITTER_S = 0.5
_SHORT_WRAP_S = 1.1
_ODD_STEPS, _FAR_STEPS = 10, 500
_COUNTER_SIZES = sorted(
    [2.0**bits for bits in (4, 6, 7, 8, 10, 12, 15, 16, 24, 31, 32)] + [60, 100, 1e3, 1e4, 1e6]
)


class Scale(NamedTuple):
    """What a stamp means."""

    unit_s: float
    origin: str
    """Where the rate comes from, for messages."""
    unit: str = ""
    """Empty where the stamps are sample numbers."""
    of_day: bool = False


def usual_step(stamps: Floats) -> float:
    """The mean step from row to row, pauses and steps back aside; 0 if the stamps stand still."""
    steps = np.diff(stamps[np.isfinite(stamps)])
    if not (steps > 0).any():
        return 0.0
    forward = np.sort(steps[steps > 0])
    longest = 10 * forward[-1 - min(5, len(forward) // 2)]
    return float(steps[(steps >= 0) & (steps <= longest)].mean())


def scale_of(column: Column, stamps: Floats, options: ReadOptions, port: str) -> Scale:
    """The scale of a column that is a clock. Its `origin` names only the unit."""
    if column.kind == "stamp":
        return Scale(1.0, "", "s", of_day=True)
    stated = options.time_unit or column.unit
    unit = stated if stated in SECONDS_PER_UNIT else _guess_unit(stamps, SLOWEST_HZ[port])
    return Scale(SECONDS_PER_UNIT[unit], f", in {unit}", unit)


def _guess_unit(stamps: Floats, slowest_hz: float) -> str:
    """The largest unit that makes the rows come fast enough; units are a thousand apart."""
    step, known = usual_step(stamps), stamps[np.isfinite(stamps)]
    if 0 < step < 2e-6 and (known[-1] < 1 or 20_000 < known[-1] < 80_000):
        return "days"  # a spreadsheet's date-time, shown as a number
    if step < 1 and (known % 1).any():
        return "s"
    return next((unit for unit in ("s", "ms", "us") if step * SECONDS_PER_UNIT[unit] < 1 / slowest_hz), "ns")


class Cleaner:
    """Gives rows stamps in seconds on one unbroken scale, and leaves out what a torn line forged.

    Only the rows that follow tell a torn number from a jump, so the last few wait for the next call.
    """

    def __init__(self, first: Samples, scale: Scale, notes: Recording, live: bool = False) -> None:
        self.restarts = 0
        self._scale, self._notes, self._live = scale, notes, live
        self._step, self._range = usual_step(first.stamps) or 1.0, UsualRange(first.values)
        self._reach = 1 if live else 8
        self._held, self._given = first.take(slice(0)), 0  # the first of those held are only neighbours
        self._after_lead_off = False
        self._latest, self._added, self._wraps_at = np.nan, 0.0, 0.0

    def over(self, batches: Iterator[Samples]) -> Iterator[Samples]:
        yield from map(self.add, batches)
        yield self.add(None)

    def add(self, batch: Samples | None) -> Samples:
        """The rows that can be judged by now. None asks for all that wait."""
        rows = join(self._held, batch and self._with_stamps(batch))
        ready = slice(self._given, max(self._given, len(rows.stamps) - (self._reach if batch else 0)))
        self._given = min(ready.stop, self._reach)
        self._held = rows.take(slice(ready.stop - self._given, None))
        wrong, torn = self._range.impossible(rows.values, self._reach)[ready], self._torn(rows.stamps)[ready]
        rows = rows.take(ready)
        if wrong.any():
            self._notes.repairs["impossible values left out"] += int(wrong.sum())
            rows = rows._replace(values=np.where(wrong, np.nan, rows.values))
        rows = rows.take(~torn) if torn.any() else rows
        return rows._replace(stamps=self._unbroken(rows.stamps) * self._scale.unit_s)

    def _with_stamps(self, rows: Samples) -> Samples:
        """Drop rows without a time. The hole that bare `!` lines leave is marked on the row after them."""
        unstamped = np.isnan(rows.stamps)
        if not (self._after_lead_off or unstamped.any()):
            return rows
        marks = np.concatenate([[self._after_lead_off], unstamped & rows.lead_off])
        self._after_lead_off = bool(marks[-1])
        values = np.where(marks[:-1, None], np.nan, rows.values)
        return Samples(values, rows.stamps, rows.lead_off | marks[:-1]).take(~unstamped)

    def _torn(self, stamps: Floats) -> Flags:
        """The stamps that neither neighbour bears out."""
        torn, steps = np.zeros(len(stamps), bool), np.diff(stamps)
        if len(steps) and max(steps.max(), -steps.min()) > _ODD_STEPS * self._step:
            into, out_of = np.append(np.nan, steps), np.append(steps, np.nan)
            alone = np.fmin(np.abs(into), np.abs(out_of)) > _ODD_STEPS * self._step
            far = np.fmax(np.abs(into), np.abs(out_of)) > _FAR_STEPS * self._step
            torn = alone & (far | (into * out_of < 0))
        return torn

    def _unbroken(self, stamps: Floats) -> Floats:
        if not len(stamps):
            return stamps
        steps, self._latest = np.diff(stamps, prepend=self._latest), stamps[-1]
        breaks = steps < -_ODD_STEPS * self._step
        if self._live:
            breaks |= steps * self._scale.unit_s > DAY_S
        if not breaks.any():
            return stamps + self._added if self._added else stamps
        added = np.zeros(len(stamps))
        added[breaks] = list(map(self._bridge, steps[breaks].tolist(), stamps[breaks].tolist()))
        added = self._added + np.cumsum(added)
        self._added = added[-1]
        return stamps + added

    def _bridge(self, jump: float, stamp: float) -> float:
        """What to add to the stamps from a break onwards."""
        unit_s, of_day = self._scale.unit_s, self._scale.of_day
        if of_day and -DAY_S <= jump < -DAY_S / 2:
            return DAY_S
        for size in (3600.0, DAY_S / 2) if of_day else _COUNTER_SIZES:
            near = 0 < jump + size <= max(min(2 * _ODD_STEPS * self._step, size / 8), size / 1000, 1.0)
            if near and (of_day or stamp < size):
                self._wraps_at = size
                return size
        if jump < 0 < jump + self._wraps_at < _SHORT_WRAP_S / unit_s:  # it wrapped within a loss
            return self._wraps_at
        if not self._live and -jump * unit_s < _JITTER_S:
            return 0.0
        self.restarts += 1
        if self._live:
            return max(2, round(_LIVE_RESET_PAUSE_S / unit_s / self._step)) * self._step - jump
        self._notes.warn(
            f"The clock starts again within the recording, as after a reset. Each restart is taken as "
            f"a gap of {RESET_PAUSE_S:g} s, so later times may be early."
        )
        return RESET_PAUSE_S / unit_s - jump
