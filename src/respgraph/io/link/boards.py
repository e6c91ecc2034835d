"""Finding boards among the serial ports."""

from dataclasses import dataclass

from respgraph import UserError

# USB vendors: makers of boards, then makers of the USB-serial chips on their clones.
_VENDORS = {
    0x2341: "Arduino",
    0x2A03: "Arduino",
    0x1B4F: "SparkFun",
    0x239A: "Adafruit",
    0x303A: "Espressif",
    0x1A86: "CH340",
    0x0403: "FTDI",
    0x10C4: "CP210x",
}


@dataclass(frozen=True)
class Board:
    """A serial port. It is `likely` a board if its USB vendor makes boards or their serial chips."""

    port: str
    description: str
    serial_number: str
    likely: bool


def list_boards() -> list[Board]:
    """Every serial port of this computer, likely boards first. No port is opened."""
    from serial.tools.list_ports import comports

    boards = []
    for port in comports():
        vendor = _VENDORS.get(port.vid or 0, "")
        text = "" if port.description in (None, "n/a", port.name) else port.description
        description = text if vendor.lower() in text.lower() else f"{vendor} {text}".strip()
        boards.append(Board(port.device, description, port.serial_number or "", bool(vendor)))
    return sorted(boards, key=lambda board: (not board.likely, board.port))


def only_board() -> str:
    """The port of the one board that is plugged in."""
    ports = [board.port for board in list_boards() if board.likely]
    if not ports:
        raise UserError("No board was found. Plug it in with a cable that carries data, or name its port.")
    if len(ports) > 1:
        raise UserError(f"There are several boards. Name one of these ports: {', '.join(ports)}.")
    return ports[0]
