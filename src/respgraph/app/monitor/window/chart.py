"""A strip chart. It is painted only when there is news; between times the picture is moved along."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QImage, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QWidget

from respgraph.app.monitor import theme
from respgraph.app.monitor.plots import Lane, Plot
from respgraph.app.monitor.window import drawing
from respgraph.app.monitor.window.drawing import Area, Scale
from respgraph.io.tracks import Mark

Range = tuple[float, float]
_AXIS_PX, _SCALE_PX, _LONGEST_NAME_PX = 15, 42, 110
_AHEAD_PX = 64
"""So much more is painted than shows, to scroll into."""
_LEAST_SCALED_PX = 40


class Chart(QWidget):
    """While `movable`, the wheel and a drag call `moved` with a time range, and a double click with None."""

    def __init__(self, moved: Callable[[Range | None], None]) -> None:
        super().__init__()
        self.plot, self.range = Plot(""), (-1.0, 0.0)
        self.movable = False
        self._moved, self._grabbed = moved, 0.0
        self._marks: Sequence[Mark] = ()
        self._shaded: Range | None = None
        self._scales: dict[tuple[int, str], Scale | None] = {}
        self._picture: QImage | None = None
        self._painted = Area(QRectF(), 0.0, 1.0)
        self._font = self.font()
        self._font.setPixelSize(11)
        self._names_px = 0
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(200, 50)

    def show_plot(self, plot: Plot, marks: Sequence[Mark] = (), shaded: Range | None = None) -> None:
        if [lane.name for lane in plot.lanes] != [lane.name for lane in self.plot.lanes]:
            widest = max(
                (QFontMetrics(self._font).horizontalAdvance(lane.name) for lane in plot.lanes), default=0
            )
            self._names_px = min(widest + 2, _LONGEST_NAME_PX)
        self.plot, self._marks, self._shaded, self._picture = plot, marks, shaded, None
        self.update()

    def look_at(self, times: Range) -> None:
        if times != self.range:
            self.range = times
            self.update()

    def fit_lanes(self) -> None:
        """Become at least so high that every lane can be read."""
        self.setMinimumHeight(max(70, _AXIS_PX + sum(map(_least_height, self.plot.lanes))))

    def paintEvent(self, event: QPaintEvent) -> None:
        gutter, ratio, old = self._gutter_px, self.devicePixelRatioF(), self._painted
        shift = (self.range[0] - old.start) * self._px_per_s
        fits = self._picture and self._picture.height() == math.ceil(self.height() * ratio)
        if not (
            self._picture and fits and math.isclose(old.px_per_s, self._px_per_s) and 0 <= shift < _AHEAD_PX
        ):
            self._picture, shift = self._paint(), 0.0
        painter, edge = QPainter(self), round(gutter * ratio)
        painter.drawImage(QPointF(), self._picture, QRectF(0, 0, edge, self._picture.height()))
        rest = QRectF(edge + int(shift * ratio), 0, self._picture.width(), self._picture.height())
        painter.drawImage(QPointF(edge / ratio, 0), self._picture, rest.intersected(self._picture.rect()))
        painter.end()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if not self.movable:
            return event.ignore()
        (start, end), turn, at = self.range, event.angleDelta(), self._time_at(event.position())
        factor, along = 0.8 ** (turn.y() / 120), -turn.x() / 1200 * (end - start)
        self._moved((at + along - (at - start) * factor, at + along + (end - at) * factor))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._grabbed = self._time_at(event.position())

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.movable:
            along = self._grabbed - self._time_at(event.position())
            self._moved((self.range[0] + along, self.range[1] + along))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self.movable:
            self._moved(None)

    @property
    def _gutter_px(self) -> int:
        return self._names_px + _SCALE_PX

    @property
    def _px_per_s(self) -> float:
        return (self.width() - self._gutter_px) / (self.range[1] - self.range[0])

    def _time_at(self, place: QPointF) -> float:
        return self.range[0] + (place.x() - self._gutter_px) / self._px_per_s

    def _paint(self) -> QImage:
        ratio, width, gutter = self.devicePixelRatioF(), self.width() + _AHEAD_PX, self._gutter_px
        picture = QImage(
            math.ceil(width * ratio), math.ceil(self.height() * ratio), QImage.Format.Format_RGB32
        )
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor(theme.CARD))
        # On whole pixels, so that a curve looks the same each time that it is painted.
        start = math.floor(self.range[0] * self._px_per_s) / self._px_per_s
        area = Area(QRectF(gutter, 0, width - gutter, self.height() - _AXIS_PX), start, self._px_per_s)
        painter = QPainter(picture)
        try:
            painter.setFont(self._font)
            if self._shaded:
                painter.fillRect(area.between(*self._shaded), QColor(theme.SHOWN))
            if self.plot.lanes:
                drawing.draw_time_axis(painter, area)
                drawing.draw_gaps(painter, area, self.plot.gaps)
                self._paint_lanes(painter, area)
                painter.setClipRect(area.box)
                drawing.draw_marks(painter, area, self._marks)
        finally:
            painter.end()
        self._painted = area
        return picture

    def _paint_lanes(self, painter: QPainter, whole: Area) -> None:
        top, scales, shown = 0.0, {}, np.add(self.range, 1e-6)
        shares = [_least_height(lane) for lane in self.plot.lanes]
        if len(shares) > 1 and self.plot.lanes[0].events is not None:  # marks gain nothing from height
            shares[0] = min(shares[0], round(shares[0] * sum(shares) / whole.box.height()) + 1)
        for number, lane in enumerate(self.plot.lanes):
            height = whole.box.height() * shares[number] / sum(shares)
            area = whole._replace(box=QRectF(whole.box.left(), top, whole.box.width(), max(1.0, height - 1)))
            key = number, lane.name
            scale = scales[key] = drawing.fitted(area, lane, self._scales.get(key))
            painter.setClipping(False)
            painter.setPen(QColor(lane.colour))
            name = painter.fontMetrics().elidedText(lane.name, Qt.TextElideMode.ElideMiddle, self._names_px)
            painter.drawText(QRectF(0, top, self._names_px + 2, height), Qt.AlignmentFlag.AlignVCenter, name)
            beside = QRectF(0, top, self._gutter_px - 4, height - 1)
            if scale and lane.has_scale and height >= _LEAST_SCALED_PX:
                drawing.draw_scale(painter, beside, scale)
            elif lane.line and lane.has_scale:
                drawing.draw_newest(painter, beside, lane.line[1][slice(*lane.line[0].searchsorted(shown))])
            painter.fillRect(
                QRectF(area.box.left(), top + height - 1, area.box.width(), 1), QColor(theme.LINE)
            )
            painter.setClipRect(area.box)
            drawing.draw_lane(painter, area, lane, scale)
            top += height
        self._scales = scales


def _least_height(lane: Lane) -> int:
    return 60 if lane.heat else 18 if lane.events is not None else 22
