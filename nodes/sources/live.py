"""What the live sources share: waiting for the first samples, reconnecting, and telling how the link is."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import cached_property
from typing import Any

from respgraph import Chunk, UserError, param
from respgraph.io.link.connection import Connection, Piece
from respgraph.io.link.health import MEASURING, RECEIVING, LinkHealth
from respgraph.io.link.receiving import BaseReceiver
from respgraph.nodes.sources.base import SensorSource
from respgraph.statuses import LEAD_OFF, advice_on

log = logging.getLogger("respgraph")


class LiveSource(SensorSource):
    """A subclass names a connection, which reads the device, and a receiver, which makes signals of that."""

    wait_s: float = param(20.0, "Seconds to wait for the first samples.", gt=0)
    reconnect_s: float | None = param(None, "End the run when the device has been gone this long.", ge=0)

    is_live = True

    @cached_property
    def health(self) -> LinkHealth:
        return LinkHealth()

    @property
    def place(self) -> str:
        """The input's name in messages."""
        raise NotImplementedError

    def connect(self) -> Connection[Any]:
        raise NotImplementedError

    def make_receiver(self) -> BaseReceiver[Any]:
        raise NotImplementedError

    def after_piece(self) -> None:
        """A chance to steer the connection by what has come."""

    def describe(self) -> str:
        return self.health.format

    def read(self) -> Iterator[Mapping[str, Chunk]]:
        try:
            self._receiver = self.make_receiver()
            self._found = False
            self._gone_since: float | None = None
            self._told = (self.health.state, "")
            with closing(self.connect()) as connection:
                yield from self._follow(connection)
        except UserError as error:
            raise UserError(f"{self.place}: {error}") from error
        finally:
            if faults := self.health.faults():
                log.warning("%s: the link had %s.", self.place, faults)

    def _follow(self, connection: Connection[Any]) -> Iterator[Mapping[str, Chunk]]:
        self._waiting_since, ended = time.monotonic(), False
        while not ended:
            for piece in connection.pieces():
                if ended := self._take(piece):
                    break
                self.after_piece()
            ticks = self._receiver.ticks(final=ended)
            self._tell()
            yield next(ticks, {})
            yield from ticks
        if not self._receiver.started:
            raise UserError(connection.trouble or self._receiver.why_nothing())

    def _take(self, piece: Piece[Any]) -> bool:
        """Feed a piece, and tell whether the device has been awaited, or gone, for too long."""
        arrived_s, receiver = piece.arrived_s, self._receiver
        if piece.connected and self._gone_since is not None:
            self._gone_since = None
            receiver.plug_in()
        elif not piece.connected and self._found and self._gone_since is None:
            self._gone_since = arrived_s
            receiver.unplug()
        receiver.feed(piece.data, arrived_s)
        if self.health.state == LEAD_OFF or (piece.connected and not self._found):
            self._waiting_since = arrived_s
        self._found |= piece.connected
        patience_s = self.wait_s * (2 if self.health.state == MEASURING else 1)
        if not receiver.started and arrived_s - self._waiting_since > patience_s:
            return True
        if self._gone_since is None or self.reconnect_s is None:
            return False
        return arrived_s - self._gone_since >= self.reconnect_s

    def _tell(self) -> None:
        (state, told_format), self._told = self._told, (self.health.state, self.health.format)
        if self.health.format != told_format:
            log.info("%s: %s.", self.place, self.describe())
        if self.health.state == state or self.reconnect_s == 0:
            return
        if (advice := advice_on(self.health.state)) and state != self._receiver.gone:
            log.warning("%s: %s. %s", self.place, self.health.state, advice)
        elif self.health.state == RECEIVING and told_format:
            log.info("%s: receiving again.", self.place)
