"""The small pieces that the window is built from."""

import html
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette, QWheelEvent
from PySide6.QtWidgets import (
    QApplication,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from respgraph.app.monitor import theme


def use_dark_theme() -> None:
    """Fusion is the one style that takes a palette on every system."""
    palette = QPalette(QColor(theme.LINE), QColor(theme.BACKGROUND))
    for role, colour in (
        (QPalette.ColorRole.Base, theme.LINE),
        (QPalette.ColorRole.PlaceholderText, theme.DIM),
        (QPalette.ColorRole.Highlight, "#2f6f9f"),
    ):
        palette.setColor(role, QColor(colour))
    QApplication.setStyle("Fusion")
    QApplication.setPalette(palette)


def label(text: str = "", role: str = "", name: str = "", wrap: bool = False) -> QLabel:
    """A label that shows its text as it is, since much of it comes from files and boards."""
    made = QLabel(text, wordWrap=wrap, textFormat=Qt.TextFormat.PlainText)
    made.setObjectName(name)
    made.setProperty("role", role)
    return made


def yielding(made: QLabel) -> QLabel:
    """The label, cut short where there is no room, so that long text does not widen the window."""
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return made


def tip(widget: QWidget, text: str) -> None:
    widget.setToolTip(f"<p>{html.escape(text)}</p>" if text else "")


def button(text: str, call: Callable[[], object], hint: str = "", checkable: bool = False) -> QPushButton:
    made = QPushButton(text)
    made.setCheckable(checkable)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # or a click would take the space bar away from Pause
    made.clicked.connect(lambda: call())
    tip(made, hint)
    return made


def ask_where(parent: QWidget, title: str, offered: str, kind: str, suffix: str) -> tuple[Path, bool] | None:
    """A file to write, and whether the user has agreed to replace it."""
    if not (name := QFileDialog.getSaveFileName(parent, title, offered, f"{kind} (*{suffix})")[0]):
        return None
    # The dialog has asked before replacing the name as typed, but not with an ending added.
    asked = name.lower().endswith(suffix)
    return Path(name if asked else name + suffix), asked


def restyle(widget: QWidget, style: str) -> None:
    if widget.styleSheet() != style:  # setting it costs a new layout, even if it is the same
        widget.setStyleSheet(style)


def breakable(text: str) -> str:
    """Let long paths wrap."""
    return text.replace("/", "/\u200b").replace("\\", "\\\u200b").replace("_", "_\u200b")


def clock(seconds: float, decimals: int = 0) -> str:
    """As 4:07, or 1:04:07 from an hour on."""
    minutes, rest = divmod(round(seconds, decimals) if decimals else int(seconds + 1e-6), 60)
    hours, minutes = divmod(int(minutes), 60)
    start = f"{hours}:{minutes:02}" if hours else str(minutes)
    return f"{start}:{rest:0{2 + decimals + bool(decimals)}.{decimals}f}"


def empty(layout: QLayout) -> None:
    while (item := layout.takeAt(0)) is not None:
        if widget := item.widget():
            widget.blockSignals(True)  # or a field that loses the focus would report its text
            widget.hide()
            widget.deleteLater()


class Choice(QComboBox):
    """A list that the wheel passes over, so that scrolling never changes a value."""

    def __init__(self, texts: list[str]) -> None:
        super().__init__()
        self.addItems(texts)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Scrolled(QScrollArea):
    """A layout that scrolls up and down if it does not fit."""

    def __init__(self, layout: QLayout) -> None:
        super().__init__(widgetResizable=True)
        inner = QWidget()
        inner.setObjectName("scrolled")
        inner.setLayout(layout)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setWidget(inner)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)


class Card(QFrame):
    """A titled box. `heading` is the title's row, which has room for more on the right."""

    def __init__(self, title: str, *widgets: QWidget) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.title = yielding(label(title, "title"))
        self.heading, self.body = QHBoxLayout(), QVBoxLayout(self)
        self.heading.addWidget(self.title, 1)
        self.heading.setSpacing(6)
        self.body.setContentsMargins(10, 5, 10, 5)
        self.body.setSpacing(2)
        self.body.addLayout(self.heading)
        for widget in widgets:
            self.body.addWidget(widget, 1)
