"""The text that a user's own sketch prints, on a timeline."""

import logging
from collections import deque
from itertools import groupby
from typing import NamedTuple

import numpy as np

from respgraph.io.describe import SIGNAL_NAMES
from respgraph.io.link.arrival import ArrivalRate
from respgraph.io.link.health import MEASURING, LinkHealth
from respgraph.io.link.text_track import TextTrack, make_tracks
from respgraph.io.link.timeline import Timeline
from respgraph.io.link.whole_lines import WholeLines
from respgraph.io.text.parser import TextParser
from respgraph.io.text.samples import Samples, join
from respgraph.io.text.stamps import Scale, usual_step
from respgraph.io.text.timebase import find_scale
from respgraph.io.tracks import ReadOptions
from respgraph.statuses import LEAD_OFF

log = logging.getLogger("respgraph")
PAUSE_S = 0.5
"""A silence this long is lost data, unless the lines that follow make up for it within `_CATCH_UP_S`."""
_CATCH_UP_S = 1.0
_PROBE_S = 2.0
_PROBE_PIECES = 600
_CHECK_EVERY_S = 5.0
_JITTER_S = 0.05
_LEAST_LEAD_OFF_SHARE = 0.05
"""A `!` line takes at least this share of a reading's time. Lines that come faster had piled up."""
_MEASURED = "a rate measured as lines arrive; give --fs if you know it"


class _Piece(NamedTuple):
    arrived_s: float
    rows: dict[str, Samples]
    after_loss: bool = False
    spread: bool = False
    """Whether its lead-off lines were moved apart, having come more slowly than readings."""

    @property
    def main(self) -> Samples:
        """The ECG's rows, or the accelerometer's if that is all there is."""
        return next(iter(self.rows.values()))


class TextStream:
    def __init__(self, options: ReadOptions, timeline: Timeline, health: LinkHealth) -> None:
        self.parser = TextParser(options, live=True)
        self.example = b""
        """The latest line, for messages."""
        self._options, self._timeline, self._health = options, timeline, health
        self._lines = WholeLines()
        self._arrivals = ArrivalRate()
        self._damaged = self._counted = 0
        self._probe: deque[_Piece] = deque(maxlen=_PROBE_PIECES)
        self._scale = Scale(0.0, "")
        self._tracks: list[TextTrack] = []
        self._late: list[_Piece] = []
        self._rate = self._shift_s = 0.0
        self._waiting_since: tuple[float, int] | None = None  # the first `!` lines: their arrival and number
        self._heard_s = self._placed_s = self._next_check_s = np.inf
        self._interrupted = False

    def interrupt(self) -> None:
        self._lines.interrupt()
        self._interrupted = True

    def feed(self, data: bytes, arrived_s: float, final: bool = False) -> bool:
        """Take the next bytes, or none to say that time has passed. Tells whether they held samples."""
        if arrived_s - self._heard_s > PAUSE_S and not data:
            self._lines.pause()
        if self._tracks and (final or self._interrupted or arrived_s - self._heard_s > PAUSE_S):
            self._flush()
        rows = self._parse(data)
        if self.parser.waiting_with_lead_off and not self._waiting_since:
            self._waiting_since = arrived_s, data.count(b"\n")
        if rows:
            self._heard_s = arrived_s
            piece, self._interrupted = _Piece(arrived_s, rows, self._interrupted), False
            self._count(piece)
            (self._time if self._tracks else self._probe.append)(piece)
        if self._probe:
            self._try_to_start(patient=not final and arrived_s - self._heard_s <= PAUSE_S)
        if final and self._tracks:
            self._flush()
        return bool(rows)

    def _parse(self, data: bytes) -> dict[str, Samples]:
        parts = []
        found = self._lines.feed(data)
        if not self.parser.plan and (noise := _opening_noise(found)):
            found, self.parser = found[noise:], TextParser(self._options, live=True)
        for sound, lines in groupby(found, key=bool):
            whole = [line or b"" for line in lines]
            if not sound:
                self._damaged += len(whole) * bool(self.parser.plan)
            elif rows := self.parser.feed(b"\n".join([*whole, b""])):
                assert self.parser.plan
                # Without a clock, a damaged line must keep its place, or later samples would be early.
                lost = self._damaged if self.parser.plan.time is None else 0
                parts.append({port: one._replace(stamps=one.stamps + lost) for port, one in rows.items()})
            self.example = whole[-1] or self.example
        self._health.bad_lines = self._damaged + self.parser.skipped
        rows = {port: join(*(part[port] for part in parts)) for port in parts[0]} if parts else {}
        return rows if any(len(one.stamps) for one in rows.values()) else {}

    def _count(self, piece: _Piece) -> None:
        main = piece.main
        if piece.after_loss or main.lead_off.any():  # `!` is shorter than a reading, so it may come faster
            self._arrivals.restart()
        self._counted += len(main.stamps)
        self._arrivals.add(piece.arrived_s, self._counted + self._damaged)
        if piece.arrived_s >= self._next_check_s and (rate := self._arrivals.rate()):
            self._next_check_s = piece.arrived_s + _CHECK_EVERY_S
            if abs(rate * self._scale.unit_s - 1) > 0.05:
                self._next_check_s = np.inf
                log.warning(
                    "Samples arrive at %.0f Hz but are taken as %.0f Hz, so every rate may be wrong in that "
                    "ratio. Give the true rate with --fs, or let the sketch print millis() with each sample.",
                    rate,
                    1 / self._scale.unit_s,
                )

    def _try_to_start(self, patient: bool) -> None:
        self._health.state = MEASURING
        first = {port: join(*(piece.rows[port] for piece in self._probe)) for port in self._probe[0].rows}
        port, main = next(iter(first.items()))
        stamps = main.stamps[~np.isnan(main.stamps)]
        if len(stamps) < 8:
            return
        scale = find_scale(self.parser, self._options, stamps)
        if scale is None and (arriving := self._arrivals.rate()):
            scale = Scale(1 / max(round(arriving, 1), 0.1), _MEASURED)
        if scale is None or (patient and len(stamps) * (usual_step(stamps) or 1) * scale.unit_s < _PROBE_S):
            return
        self._scale = scale
        self._timeline.lanes, self._tracks = make_tracks(self.parser, self._options, scale, first)
        self._rate = self._timeline.lanes[port].rate
        signal = f"{SIGNAL_NAMES[port]} at {self._rate:.5g} Hz (from {scale.origin})"
        self._health.format = f"text, {self.parser.description}, {signal}"
        if self._waiting_since:
            self._placed_s, lines = self._waiting_since
            self._timeline.anchor(self._placed_s, (lines - 1) / self._rate)
        self._next_check_s = np.inf if scale.unit else self._heard_s
        while self._probe:
            piece = self._probe.popleft()
            if piece.arrived_s - self._placed_s > PAUSE_S or piece.after_loss:
                self._flush()
            self._time(piece)

    def _time(self, piece: _Piece) -> None:
        """Stamp a piece in seconds, and place it unless it may have come after a loss."""
        main, timeline = piece.main, self._timeline
        unstamped = main.lead_off & np.isnan(main.stamps)
        if len(unstamped) and unstamped.all() and self._placed_s < np.inf:
            self._flush()
            timeline.cause = LEAD_OFF
            timeline.give_up_before(timeline.time_at(piece.arrived_s) - PAUSE_S)
            return
        if unstamped.any():
            timeline.cause = LEAD_OFF
        piece = piece._replace(rows={t.port: t.in_seconds(piece.rows[t.port]) for t in self._tracks})
        if not (self._late or piece.after_loss) and (timed := self._with_lead_off_timed(piece)):
            self._place(timed, anchor=False)
        elif self._late or piece.after_loss or piece.arrived_s - self._placed_s > PAUSE_S:
            self._late.append(piece)
            caught_up = self._lateness(piece) < PAUSE_S and not self._late[0].after_loss
            if caught_up or piece.arrived_s - self._late[0].arrived_s >= _CATCH_UP_S:
                self._release()
        else:
            self._place(piece)

    def _with_lead_off_timed(self, piece: _Piece) -> _Piece | None:
        """The piece with its lead-off lines made to last as long as they took to arrive, if it has any.

        A `!` is shorter than a reading, so a busy port sends more of them. Only a clock in the text, or the
        host's, can say how long a lead was off.
        """
        assert self.parser.plan
        main = piece.main
        if self.parser.plan.time is not None or self._placed_s == np.inf or not main.lead_off.any():
            return None
        lines, lateness = int(main.lead_off.sum()), self._lateness(piece)
        if lateness < min(-_CATCH_UP_S, (_LEAST_LEAD_OFF_SHARE - 1) * lines / self._rate):
            return None
        if abs(lateness) < _JITTER_S:
            return piece
        added_s = max(round(lateness * self._rate), 1 - lines) / self._rate
        to_come = added_s * (1 - np.cumsum(main.lead_off) / lines)
        self._shift_s += added_s
        rows = {
            port: one._replace(stamps=one.stamps - np.interp(one.stamps, main.stamps, to_come))
            for port, one in piece.rows.items()
        }
        return piece._replace(rows=rows, spread=added_s > 0)

    def _lateness(self, piece: _Piece) -> float:
        stamps = piece.main.stamps
        return self._timeline.time_at(piece.arrived_s) - stamps[-1] - self._shift_s if len(stamps) else np.inf

    def _release(self) -> None:
        late, self._late = self._late, []
        lateness = min(map(self._lateness, late), default=0.0)
        assert self.parser.plan
        if late and late[0].after_loss and self.parser.plan.time is None:
            self._shift(max(lateness, self._scale.unit_s))
        elif lateness >= PAUSE_S:
            self._shift(lateness)
        for piece in late:
            self._place(piece)

    def _shift(self, seconds: float) -> None:
        if np.isfinite(seconds):
            self._shift_s += round(seconds * self._rate) / self._rate

    def _flush(self) -> None:
        """Place all that waits for what comes next, since nothing may."""
        self._release()
        for track in self._tracks:
            self._put(track, track.in_seconds(None))

    def _place(self, piece: _Piece, anchor: bool = True) -> None:
        for track in reversed(self._tracks):  # the main one last, as it resets the cause of gaps
            self._put(track, piece.rows[track.port], piece.spread)
        if len(stamps := piece.main.stamps):
            if anchor:
                self._timeline.anchor(piece.arrived_s, stamps[-1] + self._shift_s)
            self._placed_s = piece.arrived_s

    def _put(self, track: TextTrack, rows: Samples, spread: bool = False) -> None:
        track.place(rows, self._shift_s, self._timeline, self._health, spread)


def _opening_noise(lines: list[bytes | None]) -> int:
    """For how many lines damage abounds. The sound ones among them, and before, are sound by chance."""
    if None not in lines:
        return 0
    surplus = np.cumsum([5 if line is None else -1 for line in lines])
    return int(surplus.argmax()) + 1 if surplus.max() > 0 else 0
