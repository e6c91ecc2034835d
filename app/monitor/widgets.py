"""The small pieces that the window is built from."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QVBoxLayout, QWidget


def label(text: str = "", role: str = "", name: str = "", wrap: bool = False) -> QLabel:
    """A label that shows its text as it is, since much of it comes from files and boards."""
    made = QLabel(text, wordWrap=wrap, textFormat=Qt.TextFormat.PlainText)
    made.setObjectName(name)
    made.setProperty("role", role)
    return made


class Card(QFrame):
    """A titled box. `heading` is the title's row, which has room for more on the right."""

    def __init__(self, title: str, *widgets: QWidget) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.title = label(title, "title")
        self.heading, self.body = QHBoxLayout(), QVBoxLayout(self)
        self.heading.addWidget(self.title)
        self.heading.addStretch()
        self.heading.setSpacing(12)
        self.body.setContentsMargins(12, 8, 12, 8)
        self.body.setSpacing(3)
        self.body.addLayout(self.heading)
        for widget in widgets:
            self.body.addWidget(widget, 1)
