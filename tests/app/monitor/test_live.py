"""The monitor on a board, which a pty stands for."""

from contextlib import closing

import numpy as np
import pytest
from monitors import GATE, Stream, click, enter, pixels, rate, titles, turn_wheel
from numpy.testing import assert_array_equal
from patch_plugin import Patch
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from respgraph.app.monitor import theme
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.readout import AWAITED
from respgraph.app.monitor.setup import Setup
from respgraph.app.monitor.window import bars
from respgraph.app.monitor.window.panel import NO_NUMBER
from respgraph.inputs import read_input
from respgraph.io.link.boards import Board
from respgraph.nodes.sources.file import FileSource


def newest_estimate(one):
    session = one.control.session
    return session.scope.stream(session.graph.outputs["rates"]).times[-1]


def test_a_plugins_live_source_is_not_played_like_a_file(until):
    with closing(Control(Setup.of(["patch:20"], plugins=[Patch]))) as control:
        control.connect(["patch:20"])
        session = control.session
        until(session.finished.is_set)  # its 80 s come at once
        assert control.length_s is None and session.fault is None
        assert session.scope.stream(session.graph.outputs["rates"]).rate[-1] == pytest.approx(20, abs=1)


def test_numbers_go_with_the_board_and_only_new_ones_come_back(live, board, wire, until):
    one, stream = live()
    assert rate(one) == pytest.approx(12, abs=1)
    assert float(one.panel.heart.text()) == pytest.approx(72, abs=3)
    assert "250 Hz" in one.panel.link_counts.text()
    until(lambda: all(pixels(c, theme.BEAT).sum() > 50 for c in (one.dashboard.ecg, one.dashboard.breathing)))
    assert [lane.name for lane in one.dashboard.accel.plot.lanes] == ["x", "y", "z"]
    stream.stop()
    board.unplug()
    until(lambda: "Unplugged" in titles(one))
    assert (rate(one), one.panel.heart.text()) == (None, NO_NUMBER)
    board.plug_in()
    until(lambda: one.control.session.intake.link.reconnects)
    stream = Stream(board, wire, 0.04, start=round(stream.seconds, 2))
    try:
        until(lambda: one.panel.link.text().endswith("receiving") and not titles(one))
        until(lambda: one.control.session.scope.now >= one.control.session.intake.resumed_s)
        one.refresh()
        fresh = newest_estimate(one) > one.control.session.intake.resumed_s
        assert fresh or (rate(one), one.panel.status.text()) == (None, AWAITED)
        stream.skip(6)
        until(lambda: one.panel.status.text() != AWAITED)
    finally:
        stream.stop()


def test_pause_holds_the_plots_for_zooming_while_the_numbers_stay_live(live, until):
    one, stream = live()
    ecg = one.dashboard.ecg
    turn_wheel(ecg, 3)
    assert one.dashboard.range is None
    QTest.keyClick(one, Qt.Key.Key_Space)
    frozen = ecg.plot.lanes[0].line[0][-1]
    stream.skip(10)
    until(lambda: one.control.session.scope.now > frozen + 9)
    turn_wheel(ecg, 3)
    for _ in range(8):
        QTest.keyClick(one, Qt.Key.Key_Left)
    one.frame()
    start, end = ecg.range
    assert (end - start, one.dashboard.breathing.range) == (pytest.approx(5.12), ecg.range)
    assert frozen - 14 < end < frozen - 11
    assert 4 <= np.diff(pixels(ecg, theme.BEAT).any(axis=0).astype(int)).clip(0).sum() <= 7  # beats in 5 s
    stream.stop()
    until(lambda: rate(one) is None)
    assert ecg.plot.lanes[0].line[0][-1] == frozen
    click(one.player.pause)
    assert ecg.plot.lanes[0].line[0][-1] > frozen + 9
    assert ecg.range[1] - ecg.range[0] == pytest.approx(10)


def test_edits_keep_the_port_the_recording_and_the_sinks(live, edit, until, wire, tmp_path, answer):
    table = {"type": "csv", "in": "heart", "params": {"path": str(tmp_path / "rates.csv")}}
    edit(table=table)
    one, stream = live()
    answer(tmp_path / "kept")
    click(one.inputs.record)
    band = {"type": "bandpass", "in": "in.ecg", "params": {"low_hz": 5, "high_hz": 200}}
    faulty = [
        ("<b>not JSON", {}, "line 1"),
        (None, {"band": band}, "band"),
        (None, {"table": table | {"params": {"path": f"{tmp_path}/no/x"}}}, "cannot write"),
    ]
    for text, nodes, words in faulty:
        edit(text, **nodes)
        until(lambda: any(words in alert.advice for alert in one.panel.alerts))  # noqa: B023
        stream.skip(5)
        until(lambda: newest_estimate(one) > stream.seconds - 5.1 and rate(one))
        assert titles(one) == ["Edit refused; the old graph stays"]
    edit(table=table, extra={"type": "rr_interval", "in": "detector"})
    until(lambda: "extra" in one.editor.diagram.boxes and not titles(one))
    assert until(lambda: rate(one)) == pytest.approx(12, abs=1)  # no second warm-up
    assert one.message.text().startswith("Reloaded")
    one.control.change("in.baud", 9600)
    assert "Stop the recording first" in one.control.change_refused
    stream.skip(6)
    stream.stop()
    until(lambda: one.control.session.scope.now > stream.seconds - 0.01)
    click(one.inputs.record)
    kept, end = read_input(tmp_path / "kept.rgr")["ecg"].data[:, 0], round(250 * stream.seconds)
    assert len(kept) >= 21 * 250
    assert_array_equal(kept, wire.mv[end - len(kept) : end])
    assert one.control.session.intake.link.faults() == ""
    times = np.loadtxt(tmp_path / "rates.csv", delimiter=",", skiprows=1, usecols=0)
    assert_array_equal(times, np.arange(5, stream.seconds + 0.001, 5))


def test_a_key_puts_named_marks_into_the_recording(live, until, tmp_path, answer, open_window):
    one, stream = live()
    answer(tmp_path / "kept.rgr")
    click(one.inputs.record)
    for seconds, name in (4, ""), (6, "sits up, m"):
        stream.skip(seconds)
        until(lambda goal=stream.seconds - 0.01: one.control.session.intake.now >= goal)
        QTest.keyClicks(one.inputs.mark_name, name)
        QTest.keyClick(one, Qt.Key.Key_M)
    until(lambda: pixels(one.dashboard.ecg, theme.WARNING).sum(axis=0).max() > 40)  # an upright line
    click(one.inputs.record)
    marks = FileSource(path=str(tmp_path / "kept.rgr")).open().marks
    assert [mark.name for mark in marks] == ["mark 1", "sits up, m"]
    assert [mark.time_s for mark in marks] == pytest.approx([4.5, 10.5], abs=1)
    again = open_window("rsa_counter", tmp_path / "kept.rgr", at=7)
    assert pixels(again.dashboard.ecg, theme.WARNING).sum(axis=0).max() > 40


def test_no_number_stays_up_when_the_graph_stalls_or_breaks(live, edit, until):
    edit(gate={"type": "test_gate", "in": "in.ecg"})
    one, stream = live()
    GATE.clear()
    stream.skip(5)
    until(lambda: one.panel.status.text() == "catching up")
    assert rate(one) is None
    GATE.set()
    until(lambda: rate(one))
    stream.skip(115.2 - round(stream.seconds, 2))
    until(lambda: titles(one) == ["The graph does not run"])
    assert "planted" in one.panel.alerts[0].advice
    assert rate(one) is None
    edit()
    until(lambda: rate(one) and not titles(one))


def test_the_picker_lists_boards_and_outlasts_a_wrong_choice(open_window, board, until, monkeypatch, wire):
    one = open_window("rsa_counter", settings=["in.baud=115200"])
    picker = one.inputs.picker
    assert (one.panel.status.text(), one.inputs.record.isEnabled()) == ("no input", False)
    enter(picker.editor, f"serial:{board.port}-not")
    until(lambda: one.panel.alerts and "no such port" in one.panel.alerts[0].advice)
    monkeypatch.setattr(bars, "list_boards", lambda: [Board(board.port, "Arduino Uno", "1", True)])
    picker.showPopup()
    picker.hidePopup()
    picker.setEditText(picker.itemText(0))
    click(one.inputs.connect_button)
    assert not titles(one)
    board.wait_for_reader()
    board.send(wire.frames(0, 2))
    until(lambda: one.dashboard.ecg.plot.lanes)


def test_the_sampling_rate_of_a_board_without_a_clock_can_be_typed(open_window, board, wire, until):
    one = open_window("rsa_counter", f"serial:{board.port}")
    board.wait_for_reader()
    until(one.inputs.fs.isVisible)
    enter(one.inputs.fs, "250")
    board.wait_for_reader()
    board.send(wire.lines(0, 8))
    assert until(lambda: one.control.session.scope.raw().get("ecg")).rate == 250
    assert not one.editor.save.isVisible()  # it describes this board, and not the graph
