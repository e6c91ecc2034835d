"""The signals of a sketch's text: from rows with raw stamps to samples on the timeline."""

import logging

import numpy as np

from respgraph import UserError
from respgraph.io.link.health import LinkHealth
from respgraph.io.link.timeline import Lane, Timeline
from respgraph.io.text import clock
from respgraph.io.text.grid import Grid, as_blocks
from respgraph.io.text.parser import TextParser
from respgraph.io.text.samples import Samples, join
from respgraph.io.text.stamps import Cleaner, Scale
from respgraph.io.text.timebase import check_rate, origin_of
from respgraph.io.tracks import MAX_RATE_HZ, Floats, ReadOptions, Recording
from respgraph.io.units import Conversion, conversion
from respgraph.statuses import BAD_DATA, BOARD_RESET, LEAD_OFF, LOST_DATA

log = logging.getLogger("respgraph")
LOW_HZ = 99.0


class TextTrack:
    """Rows at an even pace pass unchanged, and a missing one is a gap. Uneven rows are interpolated."""

    def __init__(self, port: str, cleaner: Cleaner, origin_s: float, grid: Grid, units: Conversion) -> None:
        self.port = port
        self._cleaner, self._origin_s, self._grid, self._units = cleaner, origin_s, grid, units
        self._restarts = 0

    def in_seconds(self, rows: Samples | None) -> Samples:
        """The rows that are ready, timed from the start of the run. None asks for all that wait."""
        ready = self._cleaner.add(rows and rows.take(~np.isnan(rows.stamps)))
        if rows and rows.lead_off.any():  # these are timed by when they came, so none may wait
            ready = join(ready, self._cleaner.add(None))
        return ready._replace(stamps=ready.stamps - self._origin_s)

    def place(
        self, rows: Samples, shift_s: float, timeline: Timeline, health: LinkHealth, spread: bool
    ) -> None:
        """With `spread`, holes beside lead-off rows are part of the lead-off, not lost lines."""
        positions = np.round((rows.stamps + shift_s) * timeline.lanes[self.port].rate, 5)
        for missing, why, even in self._grid.add(rows._replace(stamps=positions)):
            if (
                missing
                and self.port == next(iter(timeline.lanes))
                and self._restarts < self._cleaner.restarts
            ):
                self._restarts += 1
                health.resets += 1
                timeline.cause = BOARD_RESET
            elif missing and spread and why == LEAD_OFF and timeline.cause == LOST_DATA:
                timeline.cause = LEAD_OFF
            done = 0
            for values, reason in as_blocks(even._replace(values=self._units.apply(even.values))):
                timeline.put(
                    self.port, int(even.stamps[done]), values, reason if reason == LEAD_OFF else BAD_DATA
                )
                done += len(values)


def make_tracks(
    parser: TextParser, options: ReadOptions, scale: Scale, first: dict[str, Samples]
) -> tuple[dict[str, Lane], list[TextTrack]]:
    """Tell rates and units from the first seconds. The main port comes first."""
    lanes: dict[str, Lane] = {}
    tracks, notes, start_s = [], Recording(""), 0.0
    for port, raw in first.items():
        raw, trial = raw.take(~np.isnan(raw.stamps)), Cleaner(raw, scale, notes, live=True)
        rows, names = join(trial.add(raw), trial.add(None)), parser.names(port)
        timing = clock.measure(rows.stamps, from_device=True)
        rate = timing.rate if timing else 0.0
        even = (np.abs(np.diff(rows.stamps) * rate - 1) < 0.3).sum() > 0.98 * (len(rows.stamps) - 1)
        if not scale.unit and (
            not lanes or len(first[port].stamps) == len(next(iter(first.values())).stamps)
        ):
            rate, even = round(1 / scale.unit_s, 9), np.True_
        if not lanes:
            _check_main(port, rows.stamps, rate, scale, options.fs)
            start_s = float(rows.stamps[0])
        if not 0 < rate <= MAX_RATE_HZ:
            notes.warn(f"Left out {', '.join(names)}: too few readings to tell their rate.")
        elif units := conversion(notes, port, parser.units(port), rows.values, options):
            cleaner, grid = Cleaner(raw, scale, notes, live=True), Grid(rate, notes, bridges=not even)
            lanes[port] = Lane(names, rate, units.unit)
            tracks.append(TextTrack(port, cleaner, origin_of(rows.stamps, start_s), grid, units))
        if not lanes:
            raise UserError(" ".join(["it has no ECG.", *notes.warnings]))
    for warning in notes.warnings:
        log.warning("%s", warning)
    return lanes, tracks


def _check_main(port: str, seconds: Floats, rate: float, scale: Scale, given: float | None) -> None:
    steps = np.diff(seconds)
    # millis() repeats above 1000 Hz, which does no harm. Stamps that come in bunches would.
    if (steps == 0).sum() > 0.3 * len(steps) and (steps > 0.003).sum() > 0.2 * (steps > 0).sum():
        raise UserError(
            "its time column repeats in bunches, so it does not say when each sample was taken. "
            "Ignore it with --set in.time=none."
        )
    check_rate(rate, scale, port)
    if given and abs(given / rate - 1) > 0.02:
        log.warning("--fs %g is ignored: the sketch's clock gives %.4g Hz.", given, rate)
    if rate < LOW_HZ and port == "ecg":
        log.warning(
            "%.3g Hz is a low rate for an ECG. Print 250 samples a second, at 57600 baud or more.", rate
        )
