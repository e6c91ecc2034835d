"""The `lcd` node."""

import logging
import math

from respgraph import Node, Rates, UserError, param
from respgraph.io.link import frames
from respgraph.io.link.port import Port
from respgraph.statuses import WARMING_UP

log = logging.getLogger("respgraph")
_REPEAT_S = 5.0
"""The board returns to its own estimate after 15 s without a command."""


class LcdSink(Node, type="lcd"):
    """Shows the rate, heart rate and status on the display of a board with respgraph's firmware."""

    port: str | None = param(None, "The board's port, if it is not the one that the run reads.", min_length=1)

    def start(self, rates: Rates) -> None:
        found = [port for port in Port.in_use if self.port in (None, port.name)]
        if len(found) > 1:
            raise UserError("the run reads several boards. Name the one with the display in 'port'.")
        self._board = found[0] if found and found[0].speaks_frames else None
        self._owned = bool(self.port and not found)
        self._command, self._sent_s = frames.show(None, None, WARMING_UP), -math.inf
        if self.port and not found:
            try:
                self._board = Port(self.port, frames.BAUD, keep_input=False)
            except UserError as error:
                raise UserError(f"{self.port}: {error}") from error
        elif self._board is None:  # someone else's sketch might take our bytes for its own commands
            log.info("The input is not a board with respgraph's firmware: running without the LCD.")

    def process(self, rates: Rates) -> None:
        if self._board is None:
            return
        if len(rates):
            heart = rates.extra.get("heart_rate_bpm")
            heart_rate = None if heart is None else float(heart[-1])
            self._command = frames.show(float(rates.rate[-1]), heart_rate, str(rates.status[-1]))
        if len(rates) or rates.progress.now - self._sent_s >= _REPEAT_S:
            self._sent_s = rates.progress.now
            self._board.send(self._command)

    def close(self) -> None:
        if self._board and self._owned:
            self._board.close()
