"""Devices that stamp their samples, such as a Polar strap or an LSL stream, on a timeline."""

import logging
import math
from typing import NamedTuple

import numpy as np

from respgraph import UserError
from respgraph.engine.streams import Array
from respgraph.io.link.health import LinkHealth
from respgraph.io.link.rate_check import TOLERANCE
from respgraph.io.link.receiving import BaseReceiver
from respgraph.io.link.stamped_track import Resampler, StampedTrack
from respgraph.io.link.timeline import LATE_S, MAX_JUMP_S, Lane
from respgraph.io.tracks import ReadOptions, Recording
from respgraph.io.units import conversion
from respgraph.statuses import BAD_DATA

log = logging.getLogger("respgraph")
_PORTS = {"ecg": "ECG", "accel": "accelerometer", "resp": "breathing belt"}
_PROBE_S, _LONGEST_PROBE_S = 1.0, 6.0
_AHEAD_S = 10.0
_LATEST_STAMP_S = 1e11  # beyond this, a float cannot tell samples apart


class Layout(NamedTuple):
    """What a device says about one of its signals."""

    port: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    rate: float


class Batch(NamedTuple):
    """`values[sample, channel]`, with stamps in seconds on a clock that all signals share.

    A connection announces each of its signals with an empty batch, before any samples.
    """

    layout: Layout
    stamps: Array
    values: Array

    @staticmethod
    def empty(layout: Layout) -> "Batch":
        return Batch(layout, np.empty(0), np.empty((0, len(layout.names))))


class StampedReceiver(BaseReceiver[list[Batch]]):
    """The stamps place every sample. Where they jump forward there is a gap; where back, a reset."""

    quiet_s = 2.0

    def __init__(self, options: ReadOptions, health: LinkHealth, settle_s: float) -> None:
        """A jump is believed when it has lasted `settle_s`. Give 0 for stamps that are exact."""
        super().__init__(health)
        self.nothing = []
        self._timeline.wait_for_others_s = LATE_S
        self._options, self._settle_s = options, settle_s
        self._first: dict[str, list[Batch]] = {}
        self._tracks: dict[str, StampedTrack] = {}
        self._origin_s = 0.0
        self._rate_told = False

    def why_nothing(self) -> str:
        return "it is connected, but sends no samples."

    def _decode(self, data: list[Batch], arrived_s: float, final: bool) -> bool:
        for batch in data:
            if not (stamped := np.abs(batch.stamps) < _LATEST_STAMP_S).all():
                batch = Batch(batch.layout, batch.stamps[stamped], batch.values[stamped])
            if not self._tracks and (len(batch.stamps) or batch.layout.port not in self._first):
                self._first.setdefault(batch.layout.port, []).append(batch)
            elif len(batch.stamps) and (track := self._tracks.get(batch.layout.port)):
                track.add(batch.stamps, batch.values)
        if self._first:
            self._try_to_start(final)
        sampled = {batch.layout.port for batch in data if len(batch.stamps)}
        flush = final or (not sampled and arrived_s - self._heard_s > self.quiet_s)
        for port, track in self._tracks.items():
            if flush or port in sampled or len(track.stamps):
                self._place(port, track, flush)
        return next(iter(self._tracks), None) in sampled

    def _interrupt(self) -> None:
        for track in self._tracks.values():
            track.stretch = None

    def _try_to_start(self, final: bool) -> None:
        first = [_joined(self._first[port]) for port in _PORTS if port in self._first]
        seconds = [len(batch.stamps) / batch.layout.rate for batch in first]
        if not (min(seconds) >= _PROBE_S or max(seconds) >= _LONGEST_PROBE_S or (final and seconds[0])):
            return
        notes = Recording("")
        for layout, stamps, values in first:
            if found := conversion(notes, layout.port, layout.units, values, self._options):
                lane = self._timeline.lanes[layout.port] = Lane(layout.names, layout.rate, found.unit)
                track = self._tracks[layout.port] = StampedTrack(lane, found)
                track.add(stamps, values)
        if not self._tracks:
            raise UserError(" ".join(notes.warnings))
        for warning in notes.warnings:
            log.warning("%s", warning)
        self._first = {}
        self._origin_s = next(float(batch.stamps[0]) for batch in first if len(batch.stamps))
        self._timeline.anchor(self._arrived_s, max(seconds))
        self.health.format = ", ".join(f"{_PORTS[p]} at {t.lane.rate:g} Hz" for p, t in self._tracks.items())

    def _place(self, port: str, track: StampedTrack, flush: bool) -> None:
        rate, placed = track.lane.rate, False
        while len(track.stamps):
            positions = (track.stamps[: math.ceil(rate)] - self._origin_s) * rate
            lateness = track.clock.lateness(positions)
            on_time = np.flatnonzero(np.abs(lateness) <= track.clock.tolerance)
            if track.stretch and len(on_time):  # those before the last of them were only stamped late
                count, placed = int(on_time[-1]) + 1, True
                track.stretch.add(track.values[:count], track.clock.advance(count, positions[count - 1]))
                track.discard(count)
                self._put(port, track, flush=False)
            elif (len(positions) < self._settle_s * rate and not flush) or not self._jump(port, lateness):
                break
        if flush:
            self._put(port, track, flush=True)
        if placed and track.stretch and track.lane is self._timeline.pacer:
            self._timeline.anchor(self._arrived_s, (track.stretch.end + 1 + len(track.stamps)) / rate)
        if track.clock.settled and abs(track.clock.step - 1) > TOLERANCE and not self._rate_told:
            self._rate_told = True
            log.warning(
                "The %s is declared at %g Hz, but its time stamps give %.4g Hz. The stamps are followed. "
                "If it is they that are wrong, give --set in.time=none.",
                *(_PORTS[port], rate, rate / track.clock.step),
            )

    def _jump(self, port: str, lateness: Array) -> bool:
        """End a stretch, and begin one where the waiting samples belong. False if they must wait on."""
        track, pacer = self._tracks[port], self._timeline.pacer
        rate = track.lane.rate
        self._put(port, track, flush=True)
        earliest = track.stretch.end if track.stretch else track.lane.stop - rate
        track.stretch = None
        # No stamp is early, so the earliest tells most, unless it belongs to a further jump.
        first = track.clock.jump(lateness[np.abs(lateness - lateness[0]) < rate].min())
        if track.lane is not pacer:
            if first / rate > pacer.stop / pacer.rate + _AHEAD_S:
                track.discard(max(0, len(track.stamps) - round(6 * _AHEAD_S * rate)))
                return False
        elif not earliest < first < track.lane.stop + MAX_JUMP_S * rate:
            self.health.resets += 1
            log.warning("The device's clock started again, %.0f s into the run.", track.lane.stop / rate)
            by_host = self._timeline.time_at(self._arrived_s) * rate - len(track.stamps)
            shift = max(track.lane.stop + 1, by_host) - first
            self._origin_s -= shift / rate
            first = track.clock.jump(shift)
        track.stretch = Resampler(first, len(track.lane.names))
        return True

    def _put(self, port: str, track: StampedTrack, flush: bool) -> None:
        if track.stretch:
            first = track.stretch.next
            if len(values := track.stretch.take(flush)):
                self._timeline.put(port, first, values, BAD_DATA)


def _joined(batches: list[Batch]) -> Batch:
    layouts, stamps, values = zip(*batches, strict=True)
    return Batch(layouts[0], np.concatenate(stamps), np.concatenate(values))
