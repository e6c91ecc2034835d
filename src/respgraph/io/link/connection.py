"""What every live input shares on the device's side: a thread that reads it, and connects again."""

import atexit
import math
import queue
import threading
import time
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

PIECE_S = 0.2
_RETRY_S = 0.2
_CLOSE_S = 10.0
_QUEUED_PIECES = 18_000
"""An hour. Past that the thread waits, and the device's own buffer overflows into a gap."""
Data = TypeVar("Data")


class Piece(NamedTuple, Generic[Data]):
    arrived_s: float
    data: Data
    connected: bool


class Connection(Generic[Data]):
    """Gives a piece about five times a second, empty if nothing came. Only its thread touches the device.

    A subclass has `_open`, `_collect` and `_drop`. Whatever they raise ends the run.
    """

    nothing: Data
    silent_s = math.inf
    """A connection that brings nothing for this long is made anew."""

    def __init__(self, name: str, connected: bool = False) -> None:
        self.name = name
        self.trouble = ""
        """Why the last attempt to connect failed, and what to do about it."""
        self._connected = connected
        self._pieces: queue.Queue[Piece[Data]] = queue.Queue(_QUEUED_PIECES)
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"read {name}", daemon=True)
        self._thread.start()
        atexit.register(self.close)  # a strap that is left streaming runs its battery down

    def pieces(self) -> list[Piece[Data]]:
        """What has come since the last call; waits briefly for the first."""
        found = []
        with suppress(queue.Empty):
            found.append(self._pieces.get(timeout=PIECE_S * (2 if self._connected else 1)))
            while len(found) < 100:
                found.append(self._pieces.get_nowait())
        if not found and self._failure:
            raise self._failure
        now = time.monotonic()
        idle = not (found or self._connected) and self._pieces.empty()
        return [Piece(now, self.nothing, False)] if idle else found

    def close(self) -> None:
        self._closing.set()
        join(self._thread, _CLOSE_S)
        atexit.unregister(self.close)

    def _open(self) -> bool:
        """Try once to connect."""
        raise NotImplementedError

    def _collect(self) -> Piece[Data]:
        """Gather data for about PIECE_S. The piece also tells whether the connection still stands."""
        raise NotImplementedError

    def _drop(self) -> None:
        """Let go of the device, if it is held."""
        raise NotImplementedError

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                if self._connected or self._open():
                    self._connected = True
                    self._follow()
                self._drop()
                self._closing.wait(_RETRY_S)
        except Exception as error:
            self._failure = error
        finally:
            self._drop()

    def _follow(self) -> None:
        heard_s = time.monotonic()
        while not self._closing.is_set():
            arrived_s, data, connected = self._collect()
            heard_s = arrived_s if data else heard_s
            self._post(Piece(arrived_s, data, True))
            if not connected or arrived_s - heard_s > self.silent_s:
                self._post(Piece(arrived_s, self.nothing, False))
                self._connected = False
                return

    def _post(self, piece: Piece[Data]) -> None:
        while not self._closing.is_set():
            with suppress(queue.Full):
                return self._pieces.put(piece, timeout=PIECE_S)


def join(thread: threading.Thread, timeout_s: float = math.inf) -> None:
    """Wait for a thread in short steps: on Windows, Ctrl-C does not interrupt `Thread.join`."""
    deadline = time.monotonic() + timeout_s
    while thread.is_alive() and time.monotonic() < deadline:
        thread.join(0.1)
