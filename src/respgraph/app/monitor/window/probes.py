"""The plots of chosen streams: one that follows the selected node, and those that are pinned."""

from collections.abc import Callable

from PySide6.QtWidgets import QVBoxLayout

from respgraph.app.monitor.window.chart import Chart, Range
from respgraph.app.monitor.window.widgets import Card, Choice, Scrolled, button, tip
from respgraph.engine.spec import StreamName


class Probe(Card):
    """One of `streams`, chosen from a list if there are several."""

    def __init__(self, streams: list[StreamName], chart: Chart, changed: Callable[[], None]) -> None:
        super().__init__("", chart)
        self.streams, self.chart = streams, chart
        same_node = len({stream.node for stream in streams}) == 1
        self.ports = Choice([stream.port if same_node else stream for stream in streams])
        self.ports.currentIndexChanged.connect(lambda: changed())
        self.pin = button("Pin", changed, "Keep this plot when another node is selected.", checkable=True)
        tip(self.ports, "Which of the node's streams to plot.")
        self.heading.addWidget(self.ports)
        self.heading.addWidget(self.pin)
        self.ports.setVisible(len(streams) > 1)

    @property
    def stream(self) -> str:
        return self.streams[self.ports.currentIndex()]


class Probes(Scrolled):
    def __init__(self, moved: Callable[[Range | None], None], changed: Callable[[], None]) -> None:
        self._column = QVBoxLayout()
        super().__init__(self._column)
        self.shown: list[Probe] = []
        self._selected: Probe | None = None
        self._moved, self._changed = moved, changed
        self.setMinimumWidth(330)
        self.hide()

    def select(self, streams: list[StreamName]) -> None:
        """Plot the first of a node's streams that is not pinned. Selecting it again takes the next."""
        last = self._selected
        pinned = {probe.stream for probe in self.shown if probe.pin.isChecked()}
        if last and last.streams == streams and not last.pin.isChecked():
            return last.ports.setCurrentIndex((last.ports.currentIndex() + 1) % len(streams))
        self._selected = None
        if free := [stream for stream in streams if stream not in pinned]:
            self._selected = Probe(streams, Chart(self._moved), self._tidy)
            self._column.insertWidget(0, self._selected, 1)
            self.shown.insert(0, self._selected)
            self._selected.ports.setCurrentIndex(streams.index(free[0]))
            self.verticalScrollBar().setValue(0)
        self._tidy()

    def _tidy(self) -> None:
        for probe in list(self.shown):
            probe.pin.setText("Pinned" if probe.pin.isChecked() else "Pin")
            if probe is not self._selected and not probe.pin.isChecked():
                self.shown.remove(probe)
                probe.hide()
                probe.deleteLater()
        self.setVisible(bool(self.shown))
        self._changed()
