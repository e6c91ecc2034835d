"""The running graph as a block diagram whose nodes can be clicked."""

from collections.abc import Callable
from itertools import pairwise

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPainterPath, QPen, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QGraphicsPathItem, QGraphicsScene, QGraphicsSimpleTextItem, QGraphicsView

from respgraph.app import diagram
from respgraph.app.graph_text import dotted
from respgraph.app.monitor import theme
from respgraph.engine.graph import Graph

_LEGIBLE_SCALE = 0.8
_BOX_PX, _BETWEEN_PX, _SQUEEZE = 22, 22, 0.46  # flatter than on paper, to leave the height to the plots


class GraphView(QGraphicsView):
    """Drag to move it, and turn the wheel to zoom."""

    def __init__(self, clicked: Callable[[str], None]) -> None:
        super().__init__()
        self.boxes: dict[str, QGraphicsPathItem] = {}
        self._clicked, self._selected = clicked, ""
        self.setScene(QGraphicsScene(self))
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.setDragMode(QGraphicsView.DragMode.ScrollHandDrag)
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.AnchorUnderMouse)

    def show_graph(self, graph: Graph) -> None:
        self.ensurePolished()  # for the font's size
        self.boxes = {}
        self.scene().clear()
        places, routes = diagram.layout(graph)
        across = self._narrowed(places)
        for link, route in routes.items():
            path, points = QPainterPath(), [(across[x], y * _SQUEEZE) for x, y in route]
            path.moveTo(*points[0])
            for (x0, y0), (x1, y1) in pairwise(points):
                path.cubicTo((x0 + x1) / 2, y0, (x0 + x1) / 2, y1, x1, y1)
            self.scene().addPath(path, QPen(QColor(theme.KINDS.get(link.kind, theme.DIM)), 1.3))
        for spec in graph.nodes:
            x, y, width = places[spec.name]
            top = (y + diagram.BOX_HEIGHT / 2) * _SQUEEZE - _BOX_PX / 2
            place = QRectF(across[x], top, across[x + width] - across[x], _BOX_PX)
            self.boxes[spec.name] = self._box(place, dotted(spec.name), spec.type.type_name)
        self.setSceneRect(self.scene().itemsBoundingRect().adjusted(-4, -4, 4, 4))
        self.select(self._selected)
        self._fit()

    def select(self, name: str) -> None:
        self._selected = name
        for other, box in self.boxes.items():
            box.setPen(QPen(QColor(theme.WARNING), 2.5) if other == name else QPen(QColor(theme.LINE), 1.5))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        under = self.items(event.position().toPoint())
        if name := next((name for name, box in self.boxes.items() if box in under), None):
            return self._clicked(name)
        super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        factor = 1.15 ** (event.angleDelta().y() / 120)
        if 0.1 < self.transform().m11() * factor < 3:
            self.scale(factor, factor)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        """All of it if that stays legible; else as much as fits, from the source on."""
        area, room = self.sceneRect(), self.contentsRect()
        if area.width() and area.height():
            scale = min(1.0, (room.width() - 12) / area.width(), (room.height() - 12) / area.height())
            self.resetTransform()
            self.scale(*[max(scale, _LEGIBLE_SCALE)] * 2)
            self.horizontalScrollBar().setValue(self.horizontalScrollBar().minimum())
            self.verticalScrollBar().setValue(self.verticalScrollBar().minimum())
            if self._selected in self.boxes:
                self.centerOn(self.boxes[self._selected])

    def _narrowed(self, places: dict[str, diagram.Box]) -> dict[float, float]:
        """New places for the edges of the columns, which here need room for the names alone."""
        widths: dict[tuple[float, float], float] = {}
        for name, (x, _, width) in places.items():
            needed = self.fontMetrics().horizontalAdvance(dotted(name)) + 12
            widths[x, x + width] = max(widths.get((x, x + width), 0), needed)
        across, at = {}, 0.0
        for (left, right), width in sorted(widths.items()):
            across[left], across[right], at = at, at + width, at + width + _BETWEEN_PX
        return across

    def _box(self, place: QRectF, name: str, kind: str) -> QGraphicsPathItem:
        outline = QPainterPath()
        outline.addRoundedRect(place, 5, 5)
        box = self.scene().addPath(outline, QPen(), QColor(theme.BACKGROUND))
        box.setCursor(Qt.CursorShape.PointingHandCursor)
        box.setToolTip(kind)
        text = QGraphicsSimpleTextItem(name, box)
        text.setFont(self.font())
        text.setBrush(QColor(theme.TEXT))
        text.setPos(place.center() - text.boundingRect().center())
        return box
