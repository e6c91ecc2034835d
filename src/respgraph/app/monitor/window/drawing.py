"""Painting a plot's lanes, its gaps and its time axis."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from respgraph import Gap
from respgraph.app.monitor import theme
from respgraph.app.monitor.plots import Lane, Points
from respgraph.app.monitor.window.widgets import clock
from respgraph.engine.streams import Array, runs
from respgraph.io.tracks import Mark

_TIME_STEPS_S = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600)
_LABEL_PX = 70
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
Scale = tuple[float, float]
"""The values at the bottom and the top of a lane."""


class Area(NamedTuple):
    """A rectangle whose left edge is the time `start`."""

    box: QRectF
    start: float
    px_per_s: float

    @property
    def end(self) -> float:
        return self.start + self.box.width() / self.px_per_s

    def x(self, time: float) -> float:
        return self.box.left() + (min(max(time, self.start), self.end) - self.start) * self.px_per_s

    def between(self, start: float, end: float) -> QRectF:
        return QRectF(self.x(start), self.box.top(), self.x(end) - self.x(start), self.box.height())

    def visible(self, points: Points) -> Points:
        """With one more on each side, so that a line reaches the edges."""
        first, stop = points[0].searchsorted([self.start, self.end])
        part = slice(max(0, first - 1), stop + 1)
        return points[0][part], np.where(np.abs(points[1][part]) < 1e30, points[1][part], np.nan)

    def pixels(self, points: Points, scale: Scale) -> Points:
        times, values = self.visible(points)
        height = (values - scale[0]) / (scale[1] - scale[0]) * self.box.height()
        return self.box.left() + (times - self.start) * self.px_per_s, self.box.bottom() - height


def fitted(area: Area, lane: Lane, old: Scale | None) -> Scale | None:
    """The scale changes only when the values leave it or shrink well inside it, so it does not jitter."""
    if lane.heat and len(frequencies := lane.heat[1]):
        return frequencies.min(), max(frequencies.max(), frequencies.min() + 1e-9)
    values = np.append(area.visible(lane.line)[1], lane.levels) if lane.line else np.empty(0)
    if not len(values := values[np.isfinite(values)]):
        return None
    low, high = float(values.min()), float(values.max())
    size = max(high - low, lane.least_range, 1e-9 * abs(high)) if high > low else lane.least_range
    size = size or abs(high) or 1.0
    if (
        old
        and old[0] <= low - 0.05 * size
        and high + 0.05 * size <= old[1]
        and size >= 0.6 * (old[1] - old[0])
    ):
        return old
    return (low + high) / 2 - 0.62 * size, (low + high) / 2 + 0.62 * size


def draw_lane(painter: QPainter, area: Area, lane: Lane, scale: Scale | None) -> None:
    box = area.box
    for start, end in lane.spans:
        painter.fillRect(area.between(start, end), QColor(theme.SPAN))
    painter.setPen(QColor(lane.colour))
    if lane.events is not None:
        for time in lane.events[(lane.events >= area.start) & (lane.events <= area.end)].tolist():
            painter.drawLine(QLineF(area.x(time), box.top() + 3, area.x(time), box.bottom() - 3))
    if scale is None:
        return
    if lane.heat:
        _draw_heat(painter, area, *lane.heat)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    if lane.line:
        x, y = _thinned(*area.pixels(lane.line, scale))
        for first, stop in runs(np.isfinite(y)):
            painter.drawPolyline(pg.functions.arrayToQPolygonF(x[first:stop], y[first:stop]))
    x, y = area.pixels(lane.dots, scale) if lane.dots else (np.empty(0), np.empty(0))
    if np.isfinite(y).any():
        if lane.dots is lane.line:  # they only show where the values are
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            painter.setPen(QPen(QColor(lane.colour), 3))
        else:
            painter.setPen(QPen(QColor(theme.BEAT), 6, c=Qt.PenCapStyle.RoundCap))
        painter.drawPoints(pg.functions.arrayToQPolygonF(x[np.isfinite(y)], y[np.isfinite(y)]))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
    painter.setPen(QPen(QColor(theme.WARNING), 1, Qt.PenStyle.DashLine))
    for level in lane.levels:
        painter.drawLine(QLineF(box.left(), _y(box, level, scale), box.right(), _y(box, level, scale)))


def draw_scale(painter: QPainter, box: QRectF, scale: Scale) -> None:
    """Round values down the right side of `box`, as many as fit."""
    least = (scale[1] - scale[0]) * max(13 / box.height(), 0.15)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    painter.setPen(QColor(theme.DIM))
    for count in range(math.ceil(scale[0] / step), math.floor(scale[1] / step) + 1):
        if box.top() + 4 <= (y := _y(box, count * step, scale)) <= box.bottom() - 4:
            place = QRectF(box.left(), y - 8, box.width(), 16)
            painter.drawText(place, _RIGHT, f"{count * step:.5g}")


def draw_newest(painter: QPainter, box: QRectF, values: Array) -> None:
    """The last of the values, for a lane that is too low for a scale."""
    if len(values) and np.isfinite(values[-1]):
        digits = 3 if 1 <= abs(values[-1]) < 999 else 2 if 0.01 <= abs(values[-1]) < 1 else 1
        painter.setPen(QColor(theme.DIM))
        painter.drawText(box, _RIGHT, f"{values[-1]:.{digits}g}")


def draw_time_axis(painter: QPainter, area: Area) -> None:
    """A line up the area at each round time, and the time below it."""
    step = next((s for s in _TIME_STEPS_S if s * area.px_per_s >= _LABEL_PX), _TIME_STEPS_S[-1])
    for count in range(max(0, math.ceil(area.start / step)), math.floor(area.end / step) + 1):
        x = round(area.x(count * step))
        painter.setPen(QColor(theme.LINE))
        painter.drawLine(QLineF(x, area.box.top(), x, area.box.bottom() + 12))
        painter.setPen(QColor(theme.DIM))
        painter.drawText(
            QPointF(x + 3, area.box.bottom() + 12), clock(count * step, (step < 1) + (step < 0.1))
        )


def draw_gaps(painter: QPainter, area: Area, gaps: Iterable[Gap]) -> None:
    """Shaded, each with its reason if there is room."""
    painter.setPen(QColor(theme.DIM))
    for gap in gaps:
        if gap.end > area.start and gap.start < area.end:
            box = area.between(gap.start, gap.end)
            painter.fillRect(box.adjusted(0, 0, 1, 0), QColor(theme.GAP))
            if painter.fontMetrics().horizontalAdvance(gap.reason) + 4 < box.width():
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, gap.reason)


def draw_marks(painter: QPainter, area: Area, marks: Iterable[Mark]) -> None:
    painter.setPen(QColor(theme.WARNING))
    last_x, row = -math.inf, 0
    for time, name in sorted(marks):
        if area.start <= time <= area.end:
            x, top = area.x(time), area.box.top()
            painter.drawLine(QLineF(x, top, x, area.box.bottom()))
            text = QRectF(painter.fontMetrics().boundingRect(name)).adjusted(0, 0, 6, 0)
            last_x, row = x, (row + 1) % 3 if x - text.width() < last_x else 0  # clear of the last name
            text.moveTopRight(QPointF(x - 1, top + row * text.height()))
            painter.fillRect(text, QColor(theme.CARD))
            painter.drawText(text, Qt.AlignmentFlag.AlignCenter, name)


def _y(box: QRectF, value: float, scale: Scale) -> float:
    return box.bottom() - (value - scale[0]) / (scale[1] - scale[0]) * box.height()


def _thinned(x: Array, y: Array) -> Points:
    """The extremes in each column of pixels, if there are far more samples than columns."""
    if len(x) < 2 or len(x) < 8 * (x[-1] - x[0]):
        return x, y
    edges = np.flatnonzero(np.diff(np.floor(x + 1e-6), prepend=-np.inf))
    return x[edges].repeat(2), np.column_stack(
        [np.fmin.reduceat(y, edges), np.fmax.reduceat(y, edges)]
    ).ravel()


@cache
def _heat_colours() -> list[int]:
    """Clear for no value, then from low to high."""
    return [
        0,
        *(colour.rgba() for colour in pg.colormap.get("viridis").getLookupTable(nPts=255, mode="qcolor")),
    ]


def _draw_heat(painter: QPainter, area: Area, times: Array, frequencies: Array, power: Array) -> None:
    """Each spectrum is scaled to its own peak, and fills the time since the one before."""
    if not len(times):
        return
    width, height = int(area.box.width()), int(area.box.height())
    moments = area.start + np.arange(width) / area.px_per_s
    step = times[1] - times[0] if len(times) > 1 else 5.0
    columns = np.where(moments > times[0] - step, times.searchsorted(moments), len(times))
    rows = np.abs(np.linspace(frequencies.max(), frequencies.min(), height)[:, None] - frequencies).argmin(
        axis=1
    )
    power = np.where(np.isfinite(power), power, np.nan)
    above = power - np.fmin.reduce(power, axis=1, keepdims=True)
    peaks = np.fmax.reduce(above, axis=1, keepdims=True)
    shades = np.nan_to_num(1 + 254 * above / np.where(peaks > 0, peaks, 1)).astype(np.uint8)
    pixels = np.ascontiguousarray(np.pad(shades[:, rows], ((0, 1), (0, 0)))[columns].T)
    image = QImage(pixels.data, width, height, width, QImage.Format.Format_Indexed8)
    image.setColorTable(_heat_colours())
    painter.drawImage(area.box.topLeft(), image)
