"""What a long run needs from the terminal: a progress line, and a clean stop on Ctrl-C."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any


@contextmanager
def stop_on_signal(stop: Callable[[], None]) -> Iterator[threading.Event]:
    """Ctrl-C, SIGTERM or a closed terminal calls `stop` and sets the event. A second one interrupts."""
    asked = threading.Event()
    hang_up = getattr(signal, "SIGHUP", None) or getattr(signal, "SIGBREAK")  # noqa: B009 (only on Windows)

    def handle(number: int, frame: object) -> None:
        if asked.is_set() and number != hang_up:  # the terminal and its shell each send that one
            raise KeyboardInterrupt
        asked.set()
        stop()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(hang_up) != signal.SIG_IGN:  # as under nohup
        numbers.append(hang_up)
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in numbers if in_main_thread}
    try:
        yield asked
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class ProgressLine:
    """How much input is done: a bar on a terminal after the first second, else a line every half minute."""

    def __init__(self, wanted: bool = True) -> None:
        self._terminal = sys.stderr.isatty()
        self._due = time.monotonic() + (1 if self._terminal else 30) if wanted else float("inf")
        self._bar: Any = None

    def update(self, done_s: float, total_s: float | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + (0.1 if self._terminal else 30)
        text = " of ".join(str(timedelta(seconds=round(s))) for s in (done_s, total_s) if s is not None)
        if not self._terminal:
            print(f"{text} done", file=sys.stderr)
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task(text, total=total_s)
            self._bar.start()
        self._bar.update(0, completed=done_s, description=text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
