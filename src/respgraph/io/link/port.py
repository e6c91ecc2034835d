"""A serial port that is read on its own thread and opens again after it is lost."""

import errno
import os
import queue
import re
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from respgraph import UserError
from respgraph.io.link.connection import PIECE_S, Connection, Piece

if TYPE_CHECKING:
    from serial import Serial

_POLL_S = 0.04
_PIECE_BYTES = 1 << 14
_BUSY_BYTES = 1024


def open_serial(name: str, baud: int) -> "Serial":
    """A device or a pyserial URL. Raises UserError with advice, meant to follow the port's name."""
    import serial

    # On Windows there is no descriptor to write to, and without a timeout a write may wait for ever.
    write_timeout = _POLL_S if os.name == "nt" and "://" not in name else None
    try:
        return serial.serial_for_url(name, baud, timeout=0, write_timeout=write_timeout, exclusive=True)
    except (OSError, ValueError, KeyError, TypeError, NotImplementedError) as error:
        code, text = getattr(error, "errno", None), str(error)
        if code in (errno.EBUSY, errno.EAGAIN) or (os.name == "nt" and "PermissionError" in text):
            advice = "it is busy. Close the program that has it open, such as the Arduino Serial Monitor."
        elif code in (errno.EACCES, errno.EPERM):
            advice = f"permission denied. Run `sudo usermod -aG {_group_of(name)} $USER`, then log in again."
        elif code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
            advice = "there is no such port. Plug the board in; `respgraph ports` lists the ports."
        elif "://" in name:
            advice = f"it cannot be opened. Check the URL, and that its server runs. ({text})"
        else:
            advice = f"it does not work as a serial port at {baud} baud. See `respgraph ports`. ({text})"
        raise UserError(advice) from error


def _group_of(device: str) -> str:
    with suppress(OSError, KeyError, NotImplementedError):
        if (group := Path(device).group()) != "root":
            return group
    return "dialout"


class Port(Connection[bytes]):
    """The port is opened at once, so that a wrong name is an error."""

    nothing = b""
    in_use: ClassVar[list["Port"]] = []
    """A port can be opened only once, so a sink that writes to the board finds the source's here."""

    def __init__(self, name: str, baud: int, keep_input: bool = True) -> None:
        self.baud, self.speaks_frames, self._keep_input = baud, not keep_input, keep_input
        self._serial: Serial | None = open_serial(name, baud)
        others = (
            {_identity(port): number for port, number in _usb_ports().items()} if "://" not in name else {}
        )
        number = others.pop(_identity(name), None)
        self._usb_serial_number = number if number not in others.values() else None  # clones may share one
        self._outgoing: queue.Queue[bytes] = queue.Queue(16)
        super().__init__(name, connected=True)
        Port.in_use.append(self)

    def send(self, data: bytes) -> None:
        """Write without waiting. If the board is not taking bytes, the oldest are dropped."""
        with suppress(queue.Empty):
            if self._outgoing.full():
                self._outgoing.get_nowait()
        self._outgoing.put(data)

    def close(self) -> None:
        with suppress(ValueError):
            Port.in_use.remove(self)
        super().close()

    def _open(self) -> bool:
        """A board that is plugged in again may get another name; its USB serial number stays."""
        names = [self.name]
        if self._usb_serial_number:
            names = [name for name, number in _usb_ports().items() if number == self._usb_serial_number]
        for name in sorted(names, key=lambda name: _identity(name) != _identity(self.name)):
            with suppress(UserError):
                self._serial = open_serial(name, self.baud)
                return True
        return False

    def _collect(self) -> Piece[bytes]:
        """Read in blocks. A read that waits would lose what it had gathered if the port then failed."""
        serial, connected = self._serial, True
        assert serial
        data, arrived, due = bytearray(), 0.0, time.monotonic() + PIECE_S
        try:
            if serial.baudrate != self.baud:
                serial.baudrate = self.baud
            while len(data) < _PIECE_BYTES and (now := time.monotonic()) < due + PIECE_S:
                self._write(serial)
                before = len(data)
                while len(data) < _PIECE_BYTES and (block := serial.read(_PIECE_BYTES)):
                    data += block
                    arrived = time.monotonic()
                if now >= due - _POLL_S / 2 or self._closing.is_set():
                    break
                time.sleep(_POLL_S if len(data) - before < _BUSY_BYTES else 0.001)
        except Exception:  # pyserial passes on whatever the driver raises for a device that has gone
            connected = False
        return Piece(arrived or time.monotonic(), bytes(data), connected)

    def _write(self, serial: "Serial") -> None:
        while not self._outgoing.empty():
            with suppress(queue.Empty, OSError):  # reading will tell if the port has gone
                data = self._outgoing.get_nowait()
                # pyserial's write would wait for a board that does not read, and stop our reading too.
                os.write(descriptor, data) if (descriptor := getattr(serial, "fd", 0)) else serial.write(data)

    def _post(self, piece: Piece[bytes]) -> None:
        if self._keep_input:
            super()._post(piece)

    def _drop(self) -> None:
        serial, self._serial = self._serial, None
        if serial is not None:
            with suppress(Exception), closing(serial):
                self._write(serial)


def _identity(name: str) -> str:
    """Equal for all names of one port. It is for comparing, and cannot be opened: COM3 is not a path."""
    if com := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", name, re.IGNORECASE):
        return com[1].upper()
    return os.path.realpath(name).replace("/dev/tty.", "/dev/cu.")  # macOS has both, and lists the second


def _usb_ports() -> dict[str, str | None]:
    from serial.tools.list_ports import comports

    return {port.device: port.serial_number for port in comports()}
