"""Samples put at their places in time, handed out as chunks in which whatever is missing is a gap."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from respgraph import Gap, Progress, Signal
from respgraph.engine.streams import Array, samples_before
from respgraph.io.link.health import LinkHealth
from respgraph.io.tracks import Block
from respgraph.statuses import LEAD_OFF, LOST_DATA

LATE_S = 3.0
"""Samples may come this late. After that their time has been given out as a gap."""
MAX_JUMP_S = 86_400.0
"""A board's clock that leaps further is taken to have started again."""
_LONGEST_CHUNK_S = 60.0


@dataclass
class Lane:
    """One port. `stop` counts the samples placed so far, and `given` those handed out."""

    names: tuple[str, ...]
    rate: float
    unit: str
    stop: int = 0
    given: int = 0
    blocks: deque[Block] = field(default_factory=deque)

    def append(self, values: Array, reason: str) -> None:
        if len(values):
            self.blocks.append(Block(values, reason))
            self.stop += len(values)

    def skip_to(self, index: int, reason: str) -> None:
        self.append(np.broadcast_to(np.nan, (max(0, index - self.stop), len(self.names))), reason)

    def until(self, now: float) -> Signal:
        parts, stop = [], samples_before(now, self.rate)
        while self.given < stop:
            values, reason = self.blocks.popleft()
            if len(values) > stop - self.given:
                self.blocks.appendleft(Block(values[stop - self.given :], reason))
            parts.append(self._signal(Block(values[: stop - self.given], reason)))
            self.given += len(parts[-1])
        parts = parts or [self._signal(Block(np.empty((0, len(self.names)))))]
        chunk = Signal.concat(parts) if len(parts) > 1 else parts[0]
        return chunk.take(0, len(chunk), chunk.progress._replace(now=now))

    def _signal(self, block: Block) -> Signal:
        if not block.is_gap:
            return Signal.of(block.values, self.rate, self.unit, self.names, self.given, block.reason)
        gap = Gap(self.given / self.rate, (self.given + len(block.values)) / self.rate, block.reason)
        return Signal(
            block.values, self.rate, self.given, self.names, self.unit, Progress(gap.end, 0.0, (gap,))
        )


class Timeline:
    """The first lane sets the pace. The host's clock is used only for time that the device cannot tell."""

    def __init__(self, health: LinkHealth) -> None:
        self.lanes: dict[str, Lane] = {}
        self.cause = LOST_DATA
        """Why samples are missing, should the next ones not follow the last."""
        self.withheld = ""
        """Why samples that do come must not be used, if so. They become a gap."""
        self.wait_for_others_s = 0.5
        self._health = health
        self._lateness = 0.0
        self._in_gap, self._gap_end_s, self._gap_reason = False, 0.0, LOST_DATA

    @property
    def pacer(self) -> Lane:
        return next(iter(self.lanes.values()))

    def time_at(self, host_s: float) -> float:
        """Where the signal would be at a moment of the host's clock."""
        return host_s - self._lateness

    def anchor(self, host_s: float, signal_s: float) -> None:
        """Note that the signal up to `signal_s` had arrived by `host_s`."""
        self._lateness = host_s - signal_s

    def put(self, port: str, first: int, values: Array, nan_reason: str) -> None:
        """Place samples from index `first`. Those whose time has been given out are dropped."""
        lane = self.lanes[port]
        if first + len(values) <= lane.stop:
            return
        self._skip(port, first, self.cause)
        if self.withheld:
            lane.skip_to(first + len(values), self.withheld)
        else:
            lane.append(values[lane.stop - first :], nan_reason)
        if lane is self.pacer:
            self._in_gap, self.cause = False, LOST_DATA

    def give_up_before(self, signal_s: float) -> None:
        for port, lane in self.lanes.items():
            self._skip(port, samples_before(signal_s, lane.rate), self.cause)

    def ticks(self, final: bool = False) -> Iterator[dict[str, Signal]]:
        """Everything that is complete on every port."""
        if not self.lanes:
            return
        pacer = self.pacer
        end = pacer.stop / pacer.rate
        for lane in self.lanes.values():
            lane.skip_to(samples_before(end - (not final) * self.wait_for_others_s, lane.rate), self.cause)
        complete = min(int(lane.stop / lane.rate * pacer.rate + 1e-7) for lane in self.lanes.values())
        while pacer.given < min(complete, pacer.stop):
            now = min(complete, pacer.stop, pacer.given + round(_LONGEST_CHUNK_S * pacer.rate)) / pacer.rate
            yield {port: lane.until(now) for port, lane in self.lanes.items()}

    def _skip(self, port: str, index: int, reason: str) -> None:
        lane = self.lanes[port]
        if lane is self.pacer and index > lane.stop and reason != LEAD_OFF:
            self._health.gaps += not self._in_gap
            self._health.lost_samples += index - lane.stop
            self._in_gap, self._gap_end_s, self._gap_reason = True, index / lane.rate, reason
        elif lane is not self.pacer and reason == LOST_DATA and lane.stop / lane.rate < self._gap_end_s:
            reason = self._gap_reason  # the first lane is already back from the same outage
        lane.skip_to(index, reason)
