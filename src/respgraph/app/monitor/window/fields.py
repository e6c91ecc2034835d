"""Controls made from a JSON schema. Each has `show_value`, and calls `changed` with a new value."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QAbstractSpinBox, QCheckBox

from respgraph.app.monitor.window.widgets import Choice
from respgraph.engine.graph import Text

Changed = Callable[[Any], None]
Schema = Mapping[str, Any]
_NOT_SET = "not set"


def field_for(schema: Schema, changed: Changed) -> "Switch | Options | Entry":
    forms = schema.get("anyOf", [schema])
    others = [form for form in forms if form.get("type") != "null"]
    optional, form = len(others) < len(forms), others[0] if others else {}
    if len(others) == 1 and form.get("type") == "boolean" and not optional:
        return Switch(changed)
    if len(others) == 1 and "enum" in form:
        return Options([None] * optional + form["enum"], changed)
    return Entry(form, changed, optional, is_text=len(others) == 1 and form.get("type") == "string")


class Switch(QCheckBox):
    def __init__(self, changed: Changed) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.clicked.connect(lambda: changed(self.isChecked()))

    def show_value(self, value: Any) -> None:
        self.setChecked(bool(value))


class Options(Choice):
    def __init__(self, values: list[Any], changed: Changed) -> None:
        super().__init__([_NOT_SET if value is None else str(value) for value in values])
        self._values = values
        self.activated.connect(lambda index: changed(values[index]))

    def show_value(self, value: Any) -> None:
        if not self.view().isVisible():
            self.setCurrentIndex(self._values.index(value))


class Entry(QAbstractSpinBox):
    """Takes what --set takes. A number also has arrows, which stay within its declared range."""

    def __init__(self, form: Schema, changed: Changed, optional: bool = False, is_text: bool = False) -> None:
        super().__init__()
        self._form, self._changed, self._optional, self._is_text = form, changed, optional, is_text
        self._value: Any = None
        self._typed = False
        self.editor = self.lineEdit()
        self.editor.setPlaceholderText(_NOT_SET if optional else "")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setFixedWidth(110)
        self.editor.textEdited.connect(lambda: setattr(self, "_typed", True))
        self.editingFinished.connect(self._report)
        if form.get("type") not in ("number", "integer"):
            self.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)

    def show_value(self, value: Any) -> None:
        """It leaves alone what is being typed."""
        self._value = value
        text = "" if value is None else value if isinstance(value, str) else json.dumps(value, default=str)
        text = text.removesuffix(".0") if isinstance(value, float) else text
        if not self._typed and text != self.editor.text():
            self.editor.setText(text)
            self.editor.setCursorPosition(0)

    def stepEnabled(self) -> QAbstractSpinBox.StepEnabledFlag:
        flags = QAbstractSpinBox.StepEnabledFlag
        return (
            flags.StepUpEnabled | flags.StepDownEnabled
            if type(self._value) in (int, float)
            else flags.StepNone
        )

    def stepBy(self, steps: int) -> None:
        """By one in the second digit, so that one step suits values of any size."""
        form, old = self._form, self._value
        size = abs(old) * (0.999 if steps * old < 0 else 1.001) or 1.0
        step = 1 if form.get("type") == "integer" else 10.0 ** (math.floor(math.log10(size)) - 1)
        new = old + steps * step
        new = new if isinstance(new, int) else float(f"{new:.10g}")
        new = min(max(new, form.get("minimum", -math.inf)), form.get("maximum", math.inf))
        if new != old and form.get("exclusiveMinimum", -math.inf) < new < form.get(
            "exclusiveMaximum", math.inf
        ):
            self._typed = False
            self.show_value(new)
            self._changed(Text(json.dumps(new).removesuffix(".0")))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def _report(self) -> None:
        if self._typed:
            self._typed = False
            text = self.editor.text() if self._is_text else self.editor.text().strip()
            if text.count(",") == 1 and text.replace(",", "").lstrip("-").isdigit() and not self._is_text:
                text = text.replace(",", ".")  # a decimal comma
            self._changed(None if self._optional and not text else text if self._is_text else Text(text))
        self.clearFocus()
