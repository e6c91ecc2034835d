"""The window as a whole: its layout, its keys, and the timers that refresh it."""

from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QMainWindow, QSplitter, QWidget

from respgraph.app.monitor import theme
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.readout import read_out
from respgraph.app.monitor.window.bars import InputBar, PlayBar
from respgraph.app.monitor.window.dashboard import Dashboard
from respgraph.app.monitor.window.editor import Editor
from respgraph.app.monitor.window.panel import Panel
from respgraph.app.monitor.window.widgets import label, use_dark_theme, yielding

FRAME_MS, READOUT_MS = 31, 250
_SEEK_S = 10.0


class MonitorWindow(QMainWindow):
    def __init__(self, control: Control) -> None:
        use_dark_theme()
        super().__init__()
        self.control = control
        self.inputs, self.player = InputBar(control, self._acted), PlayBar(control, self._acted)
        self.dashboard, self.panel = Dashboard(), Panel()
        self.editor = Editor(control, self.dashboard.probes.select, self.refresh)
        self.message, self.hint = yielding(label(role="dim")), label()
        self.setWindowTitle("respgraph monitor")
        self.setStyleSheet(theme.STYLE)
        self._lay_out()
        # As shortcuts, since those find a letter's key under any keyboard layout.
        QShortcut(QKeySequence(Qt.Key.Key_M), self, self.inputs.put_mark).setAutoRepeat(False)
        QShortcut(QKeySequence.StandardKey.Save, self, self.editor.save_changes)
        QShortcut(QKeySequence.StandardKey.Close, self, self.close)
        self._timers = [self._every(FRAME_MS, self.frame), self._every(READOUT_MS, self.refresh)]
        self._acted()

    def frame(self) -> None:
        self.dashboard.advance(self.control.session, self.control.paused)

    def refresh(self) -> None:
        """The numbers, messages and controls."""
        control = self.control
        control.poll()
        standing = bool(control.session and control.session.intake.paused)
        self.panel.show_readout(read_out(control), silent=standing)
        self.panel.show_input(control)
        for part in (self.inputs, self.player, self.editor):
            part.refresh()
        self.message.setText(control.message.text)
        hint = "Wheel zooms, drag scrolls back, double click resets. " * self.dashboard.held
        self.hint.setText(hint + "The numbers stay live." * (control.paused and not standing))
        levels = [level for level in self.panel.limits.limits[:2] if level]
        if levels != self.dashboard.levels:
            self.dashboard.levels = levels
            self.dashboard.redraw()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """The keys that the control with the focus has no use for."""
        key, session = event.key(), self.control.session
        if key == Qt.Key.Key_Space and not event.isAutoRepeat():
            self.player.pause.click()
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            sign = 1 if key == Qt.Key.Key_Right else -1
            if self.dashboard.held:
                self.dashboard.step(along=sign / 4)
            elif session and not event.isAutoRepeat():
                self.player.seek(max(session.scope.now, session.intake.stretch.play_from) + sign * _SEEK_S)
        elif key in (Qt.Key.Key_Plus, Qt.Key.Key_Equal, Qt.Key.Key_Minus):
            self.dashboard.step(factor=2 if key == Qt.Key.Key_Minus else 0.5)
        elif key == Qt.Key.Key_Escape:
            self.editor.select("")
            self._acted()
        else:
            super().keyPressEvent(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        for timer in self._timers:
            timer.stop()
        super().closeEvent(event)

    def _acted(self) -> None:
        self.setFocus()  # out of any text field, so that the keys work again
        self.dashboard.redraw()
        self.frame()
        self.refresh()

    def _lay_out(self) -> None:
        divided = QSplitter(Qt.Orientation.Vertical, handleWidth=6)
        divided.addWidget(self.dashboard)
        divided.addWidget(self.editor)
        divided.setCollapsible(0, False)
        divided.setSizes([700, 300])
        grid = QGridLayout(whole := QWidget())
        grid.setContentsMargins(8, 6, 8, 3)
        grid.addWidget(self.inputs, 0, 0, 1, 2)
        grid.addWidget(divided, 1, 0)
        grid.addWidget(self.panel, 1, 1)
        grid.addWidget(self.player, 2, 0)
        grid.addWidget(label("Not a medical device", "dim"), 2, 1, Qt.AlignmentFlag.AlignRight)
        grid.addLayout(last_line := QHBoxLayout(), 3, 0, 1, 2)
        last_line.addWidget(self.message, 1)
        last_line.addWidget(self.hint)
        grid.setRowStretch(1, 1)
        grid.setVerticalSpacing(4)
        self.setCentralWidget(whole)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        room = self.screen().availableGeometry()
        self.resize(min(1400, room.width()), min(900, max(room.height() - 40, 600)))

    def _every(self, milliseconds: int, call: Callable[[], None]) -> QTimer:
        timer = QTimer(self, interval=milliseconds, timerType=Qt.TimerType.PreciseTimer)
        timer.timeout.connect(call)
        timer.start()
        return timer
