"""A bench of two real boards on USB."""

import time

from respgraph.nodes.sources.frames import BAUD
from respgraph.rig.bench_file import Connection
from respgraph.rig.driver import Driver, Line
from respgraph.rig.errors import RigError
from respgraph.rig.ports import list_boards


def find_port(role: str, board: Connection) -> str:
    if board.port:
        return board.port
    for candidate in list_boards():
        if candidate.serial_number == board.serial_number:
            return candidate.port
    raise RigError(
        f"The {role} (serial number {board.serial_number}) is not plugged in. See `respgraph ports`."
    )


class PhysicalDriver(Driver):
    def __init__(self, player_port: str, device_port: str) -> None:
        self.player = Line("player", player_port, BAUD)
        self.device_port = device_port
        self._began = time.monotonic()

    @property
    def now(self) -> float:
        return time.monotonic() - self._began

    def wait(self, seconds: float) -> tuple[bytes, bytes]:
        time.sleep(seconds)
        return self.player.read(), self.device.read() if self.device else b""
