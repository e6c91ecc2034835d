"""Opening the window, and ending the run in order when it closes."""

import ctypes
import json
import logging
import os
import sys
import time
from pathlib import Path

from PySide6.QtCore import QLibraryInfo, QTimer
from PySide6.QtWidgets import QApplication

from respgraph import UserError
from respgraph.app.console import stop_on_signal
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.intake import Intake
from respgraph.app.monitor.setup import Setup
from respgraph.app.monitor.window.main import MonitorWindow
from respgraph.io.link.boards import list_boards

log = logging.getLogger("respgraph")
_X11_PACKAGES = "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0"
_SEARCH_S = 3.0
"""A sensor that takes longer than this to answer is waited for in the window."""


def watch(setup: Setup, start: float = 0.0, duration: float | None = None) -> None:
    """Returns when the window has closed: by hand, by Ctrl-C, or after `duration` seconds of input."""
    control = Control(setup, start, duration)
    try:
        _need_a_screen()
        if control.loaded.has_input:
            control.connect(setup.inputs)
            if control.session:
                _await_opening(control.session.intake)
        elif len(boards := [board for board in list_boards() if board.likely]) == 1:
            control.connect([f"serial:{boards[0].port}"])
        _show(control, closes_itself=duration is not None)
        last = control.session
    finally:
        control.close()
    if edits := [f"{key}={json.dumps(control.loaded.value(key))}" for key in control.loaded.setup.edits]:
        log.warning("These changes were not saved: %s", ", ".join(edits))
    if duration is not None and last and (error := last.intake.error or last.fault or last.sinks.error):
        raise error


def _await_opening(intake: Intake) -> None:
    """An input that cannot be opened at all is an error of the command, and gets no window."""
    began = time.monotonic()
    while not intake.opened.wait(0.1):  # on Windows, Ctrl-C cannot end a wait without a limit
        if intake.link and time.monotonic() - began > _SEARCH_S:
            return
    if intake.error:
        raise intake.error


def _show(control: Control, closes_itself: bool) -> None:
    application = QApplication.instance() or QApplication(["respgraph"])
    window = MonitorWindow(control)
    with stop_on_signal(lambda: None) as interrupted:

        def close_if_due() -> None:
            if interrupted.is_set() or (
                closes_itself and control.session and control.session.finished.is_set()
            ):
                window.close()
                application.exit()  # unlike quit(), it also ends a dialog that is open

        timer = QTimer(window, interval=100)
        timer.timeout.connect(close_if_due)
        timer.start()
        window.show()
        application.exec()
        timer.stop()


def _need_a_screen() -> None:
    """Without one, or without the libraries for it, Qt aborts the process."""
    if sys.platform != "linux" or os.environ.get("WAYLAND_DISPLAY") or os.environ.get("QT_QPA_PLATFORM"):
        return
    if not os.environ.get("DISPLAY"):
        raise UserError("there is no screen for a window. Use `respgraph run`, which prints the same rates.")
    plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
    try:
        if plugin.is_file():
            ctypes.CDLL(str(plugin))
    except OSError as error:
        raise UserError(
            f"Qt lacks a library that it needs to open a window ({error}). On Debian or Ubuntu, run: "
            f"sudo apt install {_X11_PACKAGES}"
        ) from None
