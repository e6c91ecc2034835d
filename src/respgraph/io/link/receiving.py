"""What every live input shares on the graph's side: time goes on, as a gap, while the device is silent."""

import math
from collections.abc import Iterator
from typing import Generic

from respgraph import Signal
from respgraph.io.link.connection import Data
from respgraph.io.link.health import RECEIVING, LinkHealth
from respgraph.io.link.timeline import LATE_S, Timeline
from respgraph.statuses import DISCONNECTED, LEAD_OFF, LOST_DATA, NO_SIGNAL


class BaseReceiver(Generic[Data]):
    """Call `feed` several times a second, and `ticks` for the result.

    It has no device, thread or clock, so captured data can be fed at any speed.
    """

    nothing: Data
    gone = DISCONNECTED
    quiet_s = 1.0

    def __init__(self, health: LinkHealth | None = None) -> None:
        self.health = health or LinkHealth()
        self._timeline = Timeline(self.health)
        self._sampled_s = self._heard_s = self._arrived_s = -math.inf
        self._connected = True

    @property
    def started(self) -> bool:
        return bool(self._timeline.lanes)

    def feed(self, data: Data, arrived_s: float, final: bool = False) -> None:
        """Take the data, maybe none, that had come by `arrived_s` on a monotonic clock."""
        self._arrived_s = arrived_s
        if data:
            self._heard_s = arrived_s
        if self._decode(data, arrived_s, final):
            self._sampled_s = arrived_s
            if self.started:
                self.health.state = self._timeline.withheld or RECEIVING
        elif self.started and arrived_s - self._sampled_s > self.quiet_s:
            if self._connected:
                self.health.state = self._why_quiet()
                if self._timeline.cause in (LOST_DATA, LEAD_OFF):
                    self._timeline.cause = self.health.state
            self._timeline.give_up_before(self._timeline.time_at(arrived_s) - LATE_S)

    def unplug(self) -> None:
        self._connected = False
        self._decode(self.nothing, self._arrived_s, final=True)
        self._interrupt()
        self.health.state = self._timeline.cause = self.gone

    def plug_in(self) -> None:
        self._connected = True
        self.health.reconnects += 1
        self.health.state = NO_SIGNAL

    def ticks(self, final: bool = False) -> Iterator[dict[str, Signal]]:
        """The chunks that are new, by port. With `final`, also what was held back."""
        if final:
            self._decode(self.nothing, self._arrived_s, final=True)
        return self._timeline.ticks(final)

    def why_nothing(self) -> str:
        """Why no sample has come, and what to do about it."""
        raise NotImplementedError

    def _decode(self, data: Data, arrived_s: float, final: bool) -> bool:
        """Put samples on the timeline, with `final` all that are held. Tells whether `data` had any."""
        raise NotImplementedError

    def _interrupt(self) -> None:
        """Note that the next data will not follow the last."""
        raise NotImplementedError

    def _why_quiet(self) -> str:
        return NO_SIGNAL
