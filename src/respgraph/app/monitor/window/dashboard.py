"""All the plots, and the stretch of time that they show."""

import time
from collections.abc import Iterator, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QSplitter, QVBoxLayout, QWidget

from respgraph import Signal
from respgraph.app.monitor import plots
from respgraph.app.monitor.plots import Plot
from respgraph.app.monitor.scope import HELD_S, Scope
from respgraph.app.monitor.session import Session
from respgraph.app.monitor.window.chart import Chart, Range
from respgraph.app.monitor.window.probes import Probes
from respgraph.app.monitor.window.widgets import Card

_BEHIND_S = 0.3
"""Samples come in pieces, so a fast plot scrolls smoothly only if it runs a little behind them."""
_MOST_WAVEFORMS, _SHORTEST_S = 4, 0.2
_STEPS = 200
"""A slow plot is painted again when it has moved by one such part of its width."""


class Dashboard(QSplitter):
    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self.ecg, self.breathing, self.accel, self.trend = charts = [Chart(self.look_at) for _ in range(4)]
        self.probes = Probes(self.look_at, self.redraw)
        self.levels: Sequence[float] = ()
        """The limits on the rate."""
        self.held = False
        self.range: Range | None = None
        """What the user has zoomed or scrolled to. Without it each plot has its own span, up to now."""
        self._cards = {chart: Card("", chart) for chart in charts}
        self._session: Session | None = None
        self._scope, self._due = Scope(), True
        self._news: object = None
        self._shown_s = self._shown_at = 0.0
        self._graphs = 0
        self._column, last_row = QVBoxLayout(signals := QWidget()), QHBoxLayout()
        self._column.setContentsMargins(0, 0, 0, 0)
        for chart in charts:
            (self._column if chart in (self.ecg, self.breathing) else last_row).addWidget(
                self._cards[chart], 1
            )
        self._column.addLayout(last_row, 1)
        self.setHandleWidth(6)
        self.addWidget(signals)
        self.addWidget(self.probes)
        self.setSizes([580, 420])

    def redraw(self) -> None:
        self._due = True

    def look_at(self, times: Range | None) -> None:
        """Show this range in every plot but the trend, as far as it is held."""
        if times:
            now = self._scope.now
            span = min(max(times[1] - times[0], _SHORTEST_S), HELD_S)
            start = min(max((sum(times) - span) / 2, now - HELD_S, 0.0), now - span)
            times = start, start + span
        self.range, self._due = times, True

    def step(self, along: float = 0.0, factor: float = 1.0) -> None:
        """Scroll by a share of what shows, or widen it by a factor."""
        if self.held:
            start, end = self.range or (self.ecg if self.ecg.isVisible() else self.breathing).range
            middle, span = (start + end) / 2 + along * (end - start), factor * (end - start)
            self.look_at((middle - span / 2, middle + span / 2))

    def advance(self, session: Session | None, paused: bool) -> None:
        """One frame: the fast plots move on, and any is painted again if it has news."""
        self._follow(session, paused)
        scope = self._scope
        if (news := (scope.now, scope.updated_at)) != self._news or self._due:
            self._draw()
            self._news, self._due = news, False
        end = self._smooth_now()
        for chart in (self.ecg, *(probe.chart for probe in self.probes.shown)):
            if chart.plot.span_s <= plots.FAST_S:
                chart.look_at(self.range or (end - chart.plot.span_s, end))

    def _follow(self, session: Session | None, paused: bool) -> None:
        """While paused the plots keep to a copy of the streams, since a sensor does not wait."""
        held = bool(session and (paused or (session.intake.ended.is_set() and session.scope.now)))
        scope = session.scope if session else Scope() if self._session else self._scope
        moved = session is not self._session or held != self.held
        changed = moved or scope.graphs != self._graphs
        if changed or not (paused and session and session.intake.link):
            self._scope = scope.frozen() if paused and session and session.intake.link else scope
        if changed:
            self._session, self.held, self._graphs = session, held, scope.graphs
            self.look_at(None if moved else self.range)

    def _smooth_now(self) -> float:
        now, speed = self._scope.now, self._session.intake.speed if self._session else 1.0
        elapsed, self._shown_at = time.monotonic() - self._shown_at, time.monotonic()
        behind = now - self._shown_s
        if self.held or speed > 2:
            self._shown_s = now
        elif not 0 <= behind <= 6 * _BEHIND_S * speed:
            self._shown_s = now - _BEHIND_S * speed
        else:  # a little faster when it is far behind, and slower when it is near
            self._shown_s = min(now, self._shown_s + elapsed * (0.8 * speed + 0.2 * behind / _BEHIND_S))
        return self._shown_s

    def _draw(self) -> None:
        now, intake = self._scope.now, self._session and self._session.intake
        marks = [*intake.source.marks, *intake.marks] if intake else []
        for card, chart, plot in self._plots():
            whole = chart is self.trend
            chart.movable = self.held and not whole
            chart.setCursor(Qt.CursorShape.OpenHandCursor if chart.movable else Qt.CursorShape.ArrowCursor)
            card.title.setText(plot.title)
            chart.show_plot(plot, marks, self.range if whole else None)
            chart.look_at(self.range if self.range and not whole else (now - plot.span_s, now))
        for probe in self.probes.shown:
            probe.chart.fit_lanes()

    def _plots(self) -> Iterator[tuple[Card, Chart, Plot]]:
        """Those that are due."""
        scope, session, raw = self._scope, self._session, self._scope.raw()
        outputs = session.graph.outputs if session else {}

        def output(name: str) -> object:
            return scope.stream(outputs.get(name, ""))

        def is_due(chart: Chart) -> bool:
            span = chart.plot.span_s
            return (
                self._due or self.held or not chart.plot.lanes or scope.now - chart.range[1] >= span / _STEPS
            )

        if raw:  # leave out what this input does not have
            self._cards[self.ecg].setVisible("ecg" in raw)
            self._cards[self.accel].setVisible("accel" in raw)
            self._column.setStretch(0, min(len(raw["ecg"].channels), 2) if "ecg" in raw else 0)
        yield self._cards[self.ecg], self.ecg, plots.ecg_plot(raw.get("ecg"), output("beats"))
        if is_due(self.breathing):
            names = list(session.waveforms.items())[:_MOST_WAVEFORMS] if session else []
            found = {
                name: chunk for name, stream in names if isinstance(chunk := scope.stream(stream), Signal)
            }
            plot = plots.breathing_plot(found, output("breaths"), output("pauses"))
            yield self._cards[self.breathing], self.breathing, plot
        if is_due(self.accel):
            yield self._cards[self.accel], self.accel, plots.accel_plot(raw.get("accel"))
        if is_due(self.trend):
            plot = plots.trend_plot(scope.stream(outputs.get("rates", "")), self.levels)
            yield self._cards[self.trend], self.trend, plot
        for probe in self.probes.shown:
            if is_due(probe.chart) or probe.chart.plot.span_s <= plots.FAST_S:
                name = probe.stream.removesuffix(".out").replace("/", ".")
                yield probe, probe.chart, plots.probe_plot(name, scope.stream(probe.stream))
