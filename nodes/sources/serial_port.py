"""The `serial` node: a board on a serial port."""

import logging

from respgraph import UserError, param
from respgraph.io.link import frames
from respgraph.io.link.port import Port
from respgraph.io.link.receiver import Receiver
from respgraph.nodes.sources.live import LiveSource

log = logging.getLogger("respgraph")
COMMON_BAUDS = (frames.BAUD, 9600, 57_600, 38_400, 19_200, 230_400)
_UNREADABLE_PIECES = 4


class SerialSource(LiveSource, type="serial", prefix="serial"):
    """A board on a serial port: respgraph's firmware, or any sketch that prints its samples as text.

    Whatever the link loses becomes a gap, and a port that goes away is opened again.
    """

    port: str = param(
        ...,
        "A device such as /dev/ttyACM0 or COM3, or a pyserial URL. `respgraph ports` lists them.",
        min_length=1,
    )
    baud: int | None = param(None, "Baud rate. Without it, the common ones are tried.", ge=50, le=12_000_000)
    check_rate: bool = param(
        True, "Make a gap of samples that arrive over 5 % faster or slower than the board declares."
    )

    input_param = "port"
    _receiver: Receiver

    @property
    def place(self) -> str:
        return self.port

    def connect(self) -> Port:
        self._bauds = [self.baud] if self.baud else list(COMMON_BAUDS)
        self._port = Port(self.port, self._bauds.pop(0))
        return self._port

    def make_receiver(self) -> Receiver:
        return Receiver(self.read_options(), self.health, self.check_rate)

    def describe(self) -> str:
        return f"{self.health.format}; {self._port.baud} baud"

    def after_piece(self) -> None:
        """Move on from a baud rate that gives only noise."""
        self._port.speaks_frames = self._receiver.speaks_frames
        if self._receiver.unreadable_pieces < _UNREADABLE_PIECES * (1 if self._bauds else 2):
            return
        if not self._bauds:
            raise UserError(self._receiver.why_nothing())
        if self._port.baud == frames.BAUD:
            log.warning("%s: unreadable at %d baud. Trying other baud rates.", self.port, frames.BAUD)
        self._port.baud = self._bauds.pop(0)
        self._receiver = self.make_receiver()
