"""The rows of controls: choosing an input, recording it, and moving about in it."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QComboBox, QFileDialog, QHBoxLayout, QLineEdit, QMenu, QSlider, QStyle, QWidget

from respgraph.app.monitor import theme
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.window.fields import Entry
from respgraph.app.monitor.window.widgets import (
    Choice,
    ask_where,
    button,
    clock,
    label,
    restyle,
    tip,
)
from respgraph.engine.node import params_model
from respgraph.inputs import expand_wildcards
from respgraph.io.files.rgr import SUFFIX
from respgraph.io.link.boards import list_boards

BETWEEN_FILES = " | "
SPEEDS = (0.5, 1, 2, 5, 10, 30, 60)


class InputPicker(QComboBox):
    """Any INPUT may be typed. The list of ports is made afresh each time that it opens."""

    def __init__(self) -> None:
        super().__init__()
        self.editor = QLineEdit(placeholderText="serial:PORT, a file, polar:, lsl:NAME or sim")
        self.setLineEdit(self.editor)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setCompleter(None)  # type: ignore[arg-type]
        self.setFixedWidth(310)

    def showPopup(self) -> None:
        text = self.currentText()
        self.clear()
        for number, board in enumerate(list_boards()):
            self.addItem(f"serial:{board.port}")
            self.setItemData(number, board.description.replace("<", "("), Qt.ItemDataRole.ToolTipRole)
        self.addItems(["sim", "polar:"])
        self.setEditText(text)
        super().showPopup()


class InputBar(QWidget):
    """`done` is called after each action."""

    def __init__(self, control: Control, done: Callable[[], None]) -> None:
        super().__init__()
        self._control, self._done = control, done
        self.picker, self.mark_name = InputPicker(), QLineEdit(placeholderText="name of the next mark")
        self.connect_button = button("Connect", self.connect_input, "Read this input from its beginning.")
        self.open_button = button("Open", lambda: None)
        self.fs, self.fs_label = Entry({"type": "number", "exclusiveMinimum": 0}, self._set_fs, True), label()
        self.mark = button("Mark", self.put_mark, "Name this moment in the recording. Key: M")
        self.record = button("Record", self._toggle_recording, "Keep the raw samples in a file.", True)
        self.record.setObjectName("record")
        self.open_button.setMenu(menu := QMenu(self))
        menu.addAction("Files of one recording\u2026", self.open_files)
        menu.addAction(
            "Folder\u2026", lambda: self._open([QFileDialog.getExistingDirectory(self, "Play a folder")])
        )
        self.picker.setEditText(BETWEEN_FILES.join(control.loaded.setup.inputs))
        self.picker.editor.returnPressed.connect(self.connect_input)
        self.fs.editor.setPlaceholderText("automatic")
        tip(self.fs, "For a board or a file without a clock, as --fs. The input starts again.")
        self.mark_name.setFixedWidth(160)
        self.mark_name.setMaxLength(80)
        self.mark_name.returnPressed.connect(self.put_mark)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.picker, self.connect_button, self.open_button, self.fs_label, self.fs):
            row.addWidget(widget)
        row.addStretch()
        for right in (self.mark_name, self.mark, self.record):
            row.addWidget(right)

    def connect_input(self) -> None:
        inputs, text = self._control.loaded.setup.inputs, self.picker.currentText()
        if text != BETWEEN_FILES.join(inputs):
            # Windows puts quotes around a copied path.
            words = filter(None, (word.strip().strip('"') for word in text.split(BETWEEN_FILES)))
            inputs = tuple(expand_wildcards(words, self._control.loaded.setup.plugins))
        if not inputs and (text or not self._control.loaded.has_input):
            return self.picker.showPopup()
        self._control.connect(inputs)
        self._done()

    def open_files(self) -> None:
        self._open(QFileDialog.getOpenFileNames(self, "Play a recording")[0])

    def put_mark(self) -> None:
        if self.mark.isEnabled() and (session := self._control.session):
            session.intake.mark(self.mark_name.text().strip() or f"mark {len(session.intake.marks) + 1}")
            self._done()

    def refresh(self) -> None:
        loaded, session = self._control.loaded, self._control.session
        recorder = session.intake.recorder if session else None
        for widget in (self.record, self.mark):
            widget.setEnabled(bool(session and not session.intake.ended.is_set()))
        self.record.setChecked(recorder is not None)
        self.record.setText(f"Stop recording, {clock(recorder.seconds)}" if recorder else "Record")
        # A new input would end the recording, which should take a click of its own.
        for control in (self.picker, self.connect_button, self.open_button, self.fs):
            control.setEnabled(recorder is None)
        source = loaded.graph.source
        has_fs = (
            bool(session)
            and source.type.type_name != "sim"
            and "fs" in params_model(source.type).model_fields
        )
        self.fs.setVisible(has_fs)
        self.fs_label.setVisible(has_fs)
        if session and has_fs:
            intake = session.intake
            wanted = (
                "--fs" in f"{intake.error} {intake.link and intake.link.format}"
                and not source.params.get("fs")
            )
            self.fs.show_value(source.params.get("fs"))
            self.fs_label.setText("Give the sampling rate, Hz:" if wanted else "Sampling rate, Hz:")
            restyle(self.fs_label, f"color: {theme.WARNING if wanted else theme.DIM}; padding-left: 10px")

    def _open(self, names: list[str]) -> None:
        if any(names):
            self.picker.setEditText(BETWEEN_FILES.join(names))
            self.connect_input()

    def _set_fs(self, value: Any) -> None:
        self._control.change(self._control.loaded.source_key("fs"), value, for_input=True)
        self._done()

    def _toggle_recording(self) -> None:
        offered = f"{datetime.now():%Y-%m-%d_%H-%M-%S}{SUFFIX}"
        if self._control.session and self._control.recording:
            self._control.session.intake.stop_recording()
        elif chosen := ask_where(self, "Record to", offered, "Recordings", SUFFIX):
            self._control.record(*chosen)
        self._done()


class Timeline(QSlider):
    """It goes straight to where it is clicked, on every system, and reports when it is let go."""

    def __init__(self, seek: Callable[[float], None]) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._seek = seek
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            place = round(event.position().x()) - 6
            self.setValue(QStyle.sliderValueFromPosition(0, self.maximum(), place, self.width() - 12))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)
        self._seek(self.value())

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class PlayBar(QWidget):
    def __init__(self, control: Control, done: Callable[[], None]) -> None:
        super().__init__()
        self._control, self._done = control, done
        self.pause = button("Pause", self._play, "Hold the plots, to zoom and scroll back. Key: space", True)
        self.speed, self.timeline = Choice([f"{speed:g}\u00d7" for speed in SPEEDS]), Timeline(self.seek)
        self.clock = label()
        self.pause.setFixedWidth(74)
        self.speed.setCurrentIndex(SPEEDS.index(1))
        self.speed.activated.connect(lambda index: control.play(SPEEDS[index], control.paused))
        tip(self.speed, "Speed of playing.")
        tip(self.timeline, "Click to play on from there. Keys: left and right arrow")
        self.timeline.valueChanged.connect(lambda: self.refresh() if self.timeline.isSliderDown() else None)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.pause, self.speed, self.clock, self.timeline):
            row.addWidget(widget, widget is self.timeline)
        row.addStretch()

    def seek(self, time_s: float) -> None:
        if self.timeline.isVisible():
            self._control.seek(time_s)
            self._done()

    def refresh(self) -> None:
        control, session, length = self._control, self._control.session, self._control.length_s
        ended = bool(session and session.intake.ended.is_set())
        self.pause.setEnabled(bool(session) and (control.paused or not ended))
        self.pause.setChecked(control.paused)
        self.pause.setText("Paused" if control.paused else "Pause")
        self.speed.setVisible(bool(session and not session.intake.link))
        self.timeline.setVisible(bool(session and length))
        self.timeline.setEnabled(not control.recording)
        now = max(session.scope.now, session.intake.stretch.play_from) if session else 0.0
        if self.timeline.isSliderDown():
            now = self.timeline.value()
        elif length:
            self.timeline.setMaximum(int(max(length, now)))
            self.timeline.setValue(int(now))
        self.clock.setText((clock(now) + (f" of {clock(length)}" if length else "")) if session else "")

    def _play(self) -> None:
        self._control.play(self._control.speed, self.pause.isChecked())
        self._done()
