"""The column of numbers, messages and limits."""

import time

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QApplication,
    QCheckBox,
    QFormLayout,
    QProgressBar,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from respgraph.app.monitor import theme
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.limits import Limits
from respgraph.app.monitor.readout import Alert, Readout
from respgraph.app.monitor.window.widgets import Card, Scrolled, breakable, empty, label, restyle
from respgraph.statuses import OK, PAUSE

NO_NUMBER = "--"
_LONGEST_ADVICE, _WIDTH_PX = 700, 262
_BEEP_EVERY_S = 5.0


class LimitsCard(Card):
    def __init__(self) -> None:
        super().__init__("Limits: a bench aid")
        self.on, self.beep = QCheckBox("On"), QCheckBox("Beep")
        self.low, self.high, self.pause = (QSpinBox() for _ in range(3))
        self.note = label(role="dim", wrap=True)
        self._beeped = -float("inf")
        form = QFormLayout(details := QWidget())
        form.setContentsMargins(0, 2, 0, 0)
        form.setVerticalSpacing(2)
        for text, box, value, unit in (
            ("Rate below", self.low, 8, " /min"),
            ("Rate above", self.high, 25, " /min"),
            ("Pause from", self.pause, 15, " s"),
        ):
            box.setSpecialValueText("off")
            box.setRange(0, 300)
            box.setValue(value)
            box.setSuffix(unit)
            box.setKeyboardTracking(False)
            box.editingFinished.connect(box.clearFocus)
            form.addRow(text, box)
        form.addRow(self.beep)
        form.addRow(self.note)
        for switch in (self.on, self.beep):
            switch.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.heading.addWidget(self.on)
        self.body.addWidget(details)
        details.hide()
        self.on.toggled.connect(details.setVisible)

    @property
    def limits(self) -> Limits:
        boxes = (self.low, self.high, self.pause) if self.on.isChecked() else ()
        return Limits(*(box.value() or None for box in boxes))

    def check(self, readout: Readout, silent: bool) -> str:
        """The limit that is crossed, if any."""
        crossed = self.limits.crossed(readout.rate, readout.pause_s)
        unchecked = ""
        if readout.rate is None and not readout.pause_s:
            unchecked = " With no estimate, nothing is checked."
        elif readout.pause_s is None and self.pause.value():
            unchecked = " The graph reports no pauses."
        self.note.setText(f"Not an alarm: never rely on it to watch over a person.{unchecked}")
        if (
            crossed
            and self.beep.isChecked()
            and not silent
            and time.monotonic() - self._beeped >= _BEEP_EVERY_S
        ):
            self._beeped = time.monotonic()
            QApplication.beep()
        return crossed


class Panel(Scrolled):
    def __init__(self) -> None:
        super().__init__(column := QVBoxLayout())
        self.rate, self.heart = label(NO_NUMBER, name="rate"), label(NO_NUMBER, name="heart")
        self.status, self.quality = label(name="status", wrap=True), QProgressBar(textVisible=False)
        self.link, self.link_counts = label(wrap=True), label(role="dim", wrap=True)
        self.limits = LimitsCard()
        self.alerts: list[Alert] = []
        self._alert_cards = QVBoxLayout()
        for centred in (self.rate, self.status):
            centred.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.rate.setFixedHeight(72)
        column.addWidget(Card("Breathing, per minute", self.rate, self.quality, self.status))
        column.addWidget(heart := Card("Heart, per minute"))
        heart.heading.addWidget(self.heart)
        column.addLayout(self._alert_cards)
        column.addWidget(source := Card("Input"), 1)
        source.body.addWidget(self.link)
        source.body.addWidget(self.link_counts)
        source.body.addStretch(1)
        column.addWidget(self.limits)
        self.setFixedWidth(_WIDTH_PX)
        for wrapped in (self.status, self.link, self.link_counts):
            wrapped.setMinimumWidth(1)

    def show_readout(self, readout: Readout, silent: bool = False) -> None:
        crossed = self.limits.check(readout, silent)
        self.rate.setText(NO_NUMBER if readout.rate is None else f"{readout.rate:.1f}")
        self.heart.setText(NO_NUMBER if readout.heart_rate is None else f"{readout.heart_rate:.0f}")
        self.quality.setValue(round(100 * (readout.quality or 0)))
        lines = [f"quality {readout.quality:.2f}" if readout.status == OK else readout.status]
        if readout.pause_s:
            lines = [line for line in lines if line != PAUSE] + [f"pause of {readout.pause_s:.0f} s"]
        self.status.setText("\n".join(filter(None, [", ".join(lines), crossed])))
        restyle(self.rate, f"color: {theme.WARNING if crossed else theme.BREATH}")
        restyle(self.status, f"color: {theme.WARNING if crossed else theme.TEXT}")
        if readout.alerts != self.alerts:
            self._show_alerts(readout.alerts)

    def show_input(self, control: Control) -> None:
        name, details = "None", ["Choose a port, a file or sim above."]
        if control.session:
            intake, inputs = control.session.intake, control.loaded.setup.inputs
            name = inputs[0] if inputs else str(intake.spec.params.get("path", intake.spec.type.type_name))
            name += f" and {len(inputs) - 1} more" if inputs[1:] else ""
            state = intake.link.state if intake.link else "paused" if intake.paused else "playing"
            details = [intake.link.format, intake.link.faults() or "Nothing lost"] if intake.link else []
            if intake.spec.type.type_name == "sim":
                name, details = "Simulated subject", ["No person is being measured."]
            if intake.ended.is_set():
                state, details = ("failed", []) if intake.error else ("ended", details)
            name += f": {state}"
        self.link.setText(breakable(name))
        self.link_counts.setText("\n".join(filter(None, details)))

    def _show_alerts(self, alerts: list[Alert]) -> None:
        self.alerts = alerts
        empty(self._alert_cards)
        for alert in alerts:
            advice = label(breakable(alert.advice[:_LONGEST_ADVICE]), wrap=True)
            advice.setMinimumWidth(1)
            card = Card(alert.title, advice)
            colour = theme.FAULT if alert.severe else theme.WARNING
            card.setStyleSheet(f'QFrame[role="card"] {{ border: 1px solid {colour}; }}')
            card.title.setStyleSheet(f"color: {colour}")
            card.title.setWordWrap(True)
            self._alert_cards.addWidget(card)
