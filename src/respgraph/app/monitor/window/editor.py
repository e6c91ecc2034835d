"""The graph's diagram, and beside it the selected node's parameters."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLabel, QSplitter

from respgraph.app.graph_text import dotted, is_shipped
from respgraph.app.monitor import theme
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.setup import key_of
from respgraph.app.monitor.window.fields import Entry, Options, Switch, field_for
from respgraph.app.monitor.window.graph_view import GraphView
from respgraph.app.monitor.window.widgets import (
    Card,
    Scrolled,
    ask_where,
    breakable,
    button,
    empty,
    label,
    restyle,
    tip,
)
from respgraph.engine.graph import NodeSpec
from respgraph.engine.node import params_model
from respgraph.engine.spec import StreamName


class Editor(QSplitter):
    """`probe` is called with the streams of each node that is clicked, and `changed` after each change."""

    def __init__(
        self, control: Control, probe: Callable[[list[StreamName]], None], changed: Callable[[], None]
    ) -> None:
        super().__init__(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self.diagram, self.refusal = GraphView(self.select), label(wrap=True)
        self.fields: dict[str, Switch | Options | Entry] = {}
        self.notes: dict[str, QLabel] = {}
        self.save = button("Save", self.save_changes, "Write the changed parameters into the graph's file.")
        self.revert = button("Revert", control.revert, "Undo the changes that are not saved.")
        self._control, self._probe, self._selected = control, probe, ""
        self._changed = changed
        self._drawn: object = None
        self._declared: object = None
        self._hint, self._rows = label(role="dim"), QGridLayout()
        self._graph, self._node = Card("", self.diagram), Card("", Scrolled(self._rows))
        for widget in (self._hint, self.revert, self.save):
            self._graph.heading.addWidget(widget)
        self._node.heading.addWidget(button("Close", lambda: self.select("")))
        self._node.body.addWidget(self.refusal)
        self._node.setMinimumWidth(380)
        self._rows.setColumnStretch(2, 1)
        self._rows.setVerticalSpacing(3)
        restyle(self.refusal, f"color: {theme.FAULT}; font-size: 12px")
        self.setHandleWidth(6)
        self.addWidget(self._graph)
        self.addWidget(self._node)
        self.setSizes([570, 430])

    def select(self, name: str) -> None:
        """Show a node's parameters and plot its outputs, or a sink's inputs. An empty name selects none."""
        self._selected, self._control.change_refused = name, ""
        spec, session = self._spec, self._control.session
        offered = list(spec.streams) or spec.reads if spec else []
        running = [stream for stream in offered if session and session.scope.stream(stream) is not None]
        self.diagram.select(name)
        self._probe(running or offered)
        self.refresh()

    def save_changes(self) -> None:
        self.window().setFocus()  # a field that is being typed in reports its value on losing the focus
        file = self._control.loaded.graph.files[0]
        if not is_shipped(file):
            self._control.save()
        elif chosen := ask_where(self, "Save a copy of the graph", f"my_{file.name}", "Graphs", ".json"):
            self._control.save(*chosen)
        self.refresh()

    def refresh(self) -> None:
        graph, count = self._control.loaded.graph, len(self._control.loaded.setup.edits)
        # Only if the wiring has changed, since drawing it again loses the user's zoom.
        if (wiring := [(spec.name, spec.type, spec.inputs) for spec in graph.nodes]) != self._drawn:
            self._drawn = wiring
            self.diagram.show_graph(graph)
        self._graph.title.setText(f"Graph: {graph.files[0].name}")
        tip(self._graph.title, graph.description)
        invitation = "" if self._spec else "Click a node to plot it and change its parameters."
        self._hint.setText(f"{count} unsaved" if count else invitation)
        self.save.setText("Save a copy\u2026" if count and is_shipped(graph.files[0]) else "Save")
        for shown in (self.save, self.revert):
            shown.setVisible(count > 0)
        self.refusal.setText(breakable(self._control.change_refused.removeprefix(f"{graph.name}: ")[:400]))
        self.refusal.setVisible(bool(self._control.change_refused))
        self._node.setVisible(bool(self._spec or self._control.change_refused))
        self._show_parameters(self._spec)

    @property
    def _spec(self) -> NodeSpec | None:
        return next((spec for spec in self._control.loaded.graph.nodes if spec.name == self._selected), None)

    def _show_parameters(self, spec: NodeSpec | None) -> None:
        loaded = self._control.loaded
        if (declared := spec and (spec.name, spec.type)) != self._declared:
            self._declared = declared
            self._make_fields(spec)
        if not spec or self._control.is_changing:
            return
        for name, field in self.fields.items():
            key = key_of(spec, name)
            field.show_value(loaded.value(key))
            origin = (
                "Changed" if key in loaded.setup.edits else "From the command line" * (key in loaded.given)
            )
            if key in loaded.setup.input_edits:
                origin = "Changed for this input only."
            elif origin:
                written = json.dumps(loaded.written.get(key), default=str)
                origin += f"; the file has {written}." if key in loaded.written else "."
            note = origin or params_model(spec.type).model_fields[name].description or ""
            self.notes[name].setText(f"Variable {key}. " * (name in spec.variables) + note)
            restyle(self.notes[name], f"color: {theme.WARNING}" if origin else "")

    def _make_fields(self, spec: NodeSpec | None) -> None:
        empty(self._rows)
        self.fields, self.notes = {}, {}
        self._node.title.setText(f"{dotted(spec.name)}: {spec.type.type_name}" if spec else "")
        if not spec:
            return
        tip(self._node.title, " ".join((spec.type.__doc__ or "").split()))
        schemas = params_model(spec.type).model_json_schema().get("properties", {})
        kind, named = self._control.loaded.setup.source() or ("", {})
        # A path or a port is chosen in the input box.
        fixed = named if kind != "sim" and spec is self._control.loaded.graph.source else {}
        for row, name in enumerate(name for name in schemas if name not in fixed):
            self.fields[name] = field_for(schemas[name], partial(self._change, spec, name))
            self.notes[name] = label(role="dim", wrap=True)
            tip(self.fields[name], schemas[name].get("description", ""))
            for column, widget in enumerate((label(name), self.fields[name], self.notes[name])):
                self._rows.addWidget(widget, row, column)
        ending = label("" if self.fields else "This node has no parameters.", "dim")
        self._rows.addWidget(ending, len(self.fields), 0, 1, 3, Qt.AlignmentFlag.AlignTop)
        for row in range(self._rows.rowCount()):
            self._rows.setRowStretch(row, row == len(self.fields))

    def _change(self, shown: NodeSpec, name: str, value: Any) -> None:
        # The fields outlast a reload, after which the parameter may take another variable.
        nodes = self._control.loaded.graph.nodes
        spec = next((spec for spec in nodes if spec.name == shown.name), shown)
        self._control.change(key_of(spec, name), value)
        self._changed()
