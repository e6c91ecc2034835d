"""Probes and parameters: selecting a node, changing it, and saving."""

import json
from typing import Literal

import numpy as np
import pytest
from monitors import click, click_node, enter, rate, titles, turn_wheel
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from respgraph import Node, param
from respgraph.app.monitor.window.fields import field_for
from respgraph.engine.graph_file import find_graph
from respgraph.engine.node import params_model
from respgraph.engine.registry import node_types

MINE = """{"version": 1,
   "nodes": {
      "in":     { "type": "source" },
      "method": { "graph": "rsa_counter" },
      "slow":   { "type": "bandpass", "in": "in.accel", "params": { "high_hz": 1.0 } }
   },
   "outputs": {"rates": "method.rates"}}
"""


def settled(one, until):
    until(lambda: not one.control.is_changing)
    one.refresh()
    one.frame()


def test_probes_follow_the_selection_unless_pinned(open_window):
    one = open_window("rsa_counter", "sim", at=70)
    probes = one.dashboard.probes

    def streams():
        return [probe.stream for probe in probes.shown]

    click_node(one, "rr")
    marks, intervals = probes.shown[0].chart.plot.lanes
    assert np.nanmedian(intervals.dots[1]) == pytest.approx(60 / 72, abs=0.05) and len(marks.events) > 70
    click(probes.shown[0].pin)
    click_node(one, "band")
    click_node(one, "in")
    click_node(one, "in")
    assert streams() == ["in.accel", "rr.out"]
    assert probes.shown[0].title.text() == "in.accel, g, 50 Hz"
    click(probes.shown[0].pin)
    click_node(one, "in")
    assert streams() == ["in.ecg", "in.accel", "rr.out"]
    QTest.keyClick(one, Qt.Key.Key_Escape)
    click(probes.shown[1].pin)
    assert streams() == ["in.accel"]


def test_a_change_applies_at_once_and_is_saved_in_the_files_own_layout(open_window, edit, until):
    edit(MINE)
    one = open_window(edit.path, "sim", at=400)
    click_node(one, "slow")
    (probe,) = one.dashboard.probes.shown
    before = np.ptp(probe.chart.plot.lanes[2].line[1][-1000:])
    enter(one.editor.fields["high_hz"], "0,15")
    settled(one, until)
    times, values = probe.chart.plot.lanes[2].line
    assert np.ptp(values[-1000:]) < before / 2 and 390 < times[-1] <= 400
    assert rate(one) == pytest.approx(15, abs=1)
    assert one.editor.notes["high_hz"].text() == "Changed; the file has 1."
    click_node(one, "method/band")
    QTest.keyClick(one.editor.fields["order"], Qt.Key.Key_Up)
    click(one.editor.fields["zero_phase"], one.editor.fields["zero_phase"].rect().topLeft() + QPoint(6, 8))
    assert edit.path.read_text() == MINE
    click(one.editor.save)
    inner = '"rsa_counter", "params": {"band.order": 4, "band.zero_phase": false}'
    assert edit.path.read_text() == MINE.replace("1.0", "0.15").replace('"rsa_counter"', inner)
    assert not one.editor.save.isVisible()


@pytest.mark.parametrize("text, words", [("-1", "greater than"), ("many", "number"), ("200", "band")])
def test_a_refused_value_changes_nothing(open_window, until, text, words):
    one = open_window("rsa_counter", "sim", at=80)
    click_node(one, "band")
    enter(field := one.editor.fields["high_hz"], text)
    settled(one, until)
    assert words in one.editor.refusal.text() and one.editor.refusal.isVisible()
    assert (field.text(), one.editor.save.isVisible(), rate(one) is None) == ("24", False, False)


def test_a_shipped_graph_is_saved_as_a_copy(open_window, until, answer, tmp_path):
    shipped = find_graph("rsa_counter")
    text, one = shipped.read_text(), open_window("rsa_counter", "sim", at=5)
    click_node(one, "breaths")
    enter(one.editor.fields["alpha"], "0.7")
    settled(one, until)
    (tmp_path / "old.json").write_text("{}")
    for name, words in (
        (shipped, "also an input"),
        (shipped.with_name("x"), "shipped"),
        (tmp_path / "old", "lost"),
    ):
        answer(name)
        click(one.editor.save)
        assert words in one.editor.refusal.text()
    answer(tmp_path / "mine")
    click(one.editor.save)
    assert (tmp_path / "mine.json").read_text() == text.replace('"alpha": 0.5', '"alpha": 0.7')
    assert shipped.read_text() == text
    (tmp_path / "mine.json").write_text(text.replace('"alpha": 0.5', '"alpha": 0.25'))
    until(lambda: one.editor.fields["alpha"].text() == "0.25")


def test_a_set_that_hides_an_edit_is_pointed_out(open_window, edit, until):
    edit(MINE)
    one = open_window(edit.path, "sim", settings=["slow.high_hz=2", "method/band.order=2"], at=5)
    click_node(one, "slow")
    assert (one.editor.notes["high_hz"].text(), titles(one)) == ("From the command line; the file has 1.", [])
    edit(MINE.replace("1.0", "3"))
    until(lambda: titles(one) == ["--set hides your edit"])
    assert "slow.high_hz as 3, but 2 stays" in one.panel.alerts[0].advice
    enter(one.editor.fields["high_hz"], "4")
    settled(one, until)
    click(one.editor.save)
    assert (titles(one), one.editor.fields["high_hz"].text()) == ([], "4")
    assert one.control.loaded.value("method.band.order") == 2
    assert json.loads(edit.path.read_text())["nodes"]["method"] == {"graph": "rsa_counter"}


def test_the_file_overrules_an_older_change_and_revert_undoes_the_rest(open_window, edit, until):
    edit(MINE)
    one = open_window(edit.path, "sim", at=5)
    for key in ("slow.high_hz", "slow.order"):
        one.control.change(key, 5)
    edit(MINE.replace("1.0", "3"))
    until(lambda: one.control.loaded.value("slow.high_hz") == 3)
    assert one.control.loaded.setup.edits == {"slow.order": 5}
    one.refresh()
    click(one.editor.revert)
    until(lambda: one.control.loaded.value("slow.order") != 5)


SHARED = """{"version": 2, "variables": {"top_hz": 1.0},
   "nodes": {
      "in":    {"type": "source"},
      "slow":  {"type": "bandpass", "in": "in.accel", "params": {"high_hz": "$top_hz"}},
      "twice": {"type": "bandpass", "in": "slow", "params": {"high_hz": "$top_hz"}}
   }}
"""


def test_a_change_goes_to_the_variable_that_a_parameter_takes(open_window, edit, until):
    edit(SHARED)
    one = open_window(edit.path, "sim", settings=["top_hz=2"], at=5)
    click_node(one, "slow")
    note = one.editor.notes["high_hz"]
    assert note.text() == "Variable top_hz. From the command line; the file has 1."
    edit(SHARED.replace("1.0", "3"))
    until(lambda: titles(one) == ["--set hides your edit"])
    enter(one.editor.fields["high_hz"], "4")
    settled(one, until)
    assert note.text() == "Variable top_hz. Changed; the file has 3."
    assert one.control.loaded.value("twice.high_hz") == 4
    click(one.editor.save)
    assert edit.path.read_text() == SHARED.replace("1.0", "4")
    assert (titles(one), one.editor.fields["high_hz"].text()) == ([], "4")


def test_a_subgraphs_variable_is_saved_on_its_node(open_window, edit, until):
    edit.path.with_name("part.json").write_text(SHARED)
    edit(outer := '{"version": 1, "nodes": {"in": {"type": "source"}, "part": {"graph": "part.json"}}}')
    one = open_window(edit.path, "sim", at=5)
    click_node(one, "part/twice")
    enter(one.editor.fields["high_hz"], "0.5")
    settled(one, until)
    click(one.editor.save)
    assert edit.path.read_text() == outer.replace('.json"', '.json", "params": {"top_hz": 0.5}')
    assert one.control.loaded.value("part.slow.high_hz") == 0.5


def test_a_reload_leaves_nothing_of_the_old_graph(open_window, edit, until):
    edit(MINE)
    one = open_window(edit.path, "sim", at=80)
    click_node(one, "slow")
    assert rate(one)
    edit('{"version": 1, "nodes": {"in": {"type": "source"}}}')
    until(lambda: list(one.editor.diagram.boxes) == ["in"])
    one.frame()
    assert (rate(one), one.panel.status.text()) == (None, "the graph gives no rate")
    assert one.dashboard.probes.shown[0].title.text() == "slow: not running"
    assert not (one.dashboard.trend.plot.lanes or one.dashboard.breathing.plot.lanes or one.editor.fields)


def test_the_simulator_can_be_changed_but_is_not_saved(open_window, until):
    one = open_window("rsa_counter", "sim", at=100)
    click_node(one, "in")
    enter(one.editor.fields["breath_bpm"], "9")
    assert until(lambda: rate(one)) == pytest.approx(9, abs=1)
    assert not one.editor.save.isVisible()


def test_every_declared_parameter_has_a_control():
    for node in node_types().values():
        model = params_model(node)
        for name, schema in model.model_json_schema().get("properties", {}).items():
            field, declared = field_for(schema, pytest.fail), model.model_fields[name]
            field.show_value(node.example_params.get(name) if declared.is_required() else declared.default)
            turn_wheel(field, 1)


def test_controls_keep_to_the_declaration():
    class Declared(Node):
        share: float = param(0.9, "", gt=0, le=1)
        shape: Literal["a", "b"] | None = param(None, "")
        limit: int | None = param(3, "")

    values = []
    schemas = params_model(Declared).model_json_schema()["properties"]
    share, shape, limit = (field_for(schema, values.append) for schema in schemas.values())
    share.show_value(0.99)
    for key in (Qt.Key.Key_Up, Qt.Key.Key_Up, Qt.Key.Key_Down):
        QTest.keyClick(share, key)
    QTest.keyClick(shape, Qt.Key.Key_End)
    limit.show_value(3)
    enter(limit, "")
    assert values == ["1", "0.99", "b", None]
