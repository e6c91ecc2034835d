"""`respgraph monitor` from its first word to its exit."""

import signal
import sys
import zipfile

import pytest
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from respgraph.app.monitor.setup import Setup
from respgraph.app.monitor.window.main import MonitorWindow
from respgraph.io.link.health import WAITING


def test_start_and_duration_give_a_sink_what_run_gives_it(cli, edit, tmp_path):
    table = {"type": "csv", "in": "in.accel", "params": {"path": "out.csv"}}
    edit(table=table)
    words = (edit.path, "sim", "--start", 125, "--duration", 0.6)
    assert cli("run", *words).status == 0
    expected = (tmp_path / "out.csv").read_text()
    (tmp_path / "out.csv").write_text("my notes")
    refused = cli("monitor", *words)
    assert (refused.status, (tmp_path / "out.csv").read_text()) == (
        2,
        "my notes",
    ) and "--force" in refused.err
    assert cli("monitor", *words, "--force").status == 0
    assert (tmp_path / "out.csv").read_text() == expected


def test_bad_input_is_refused_before_a_window_opens(cli, edit, tmp_path, wire, monkeypatch):
    (tmp_path / "a.csv").write_bytes(text := wire.lines(0, 10, "{ms},{ecg}\n"))
    edit(table={"type": "csv", "in": "heart", "params": {"path": "a.csv"}})
    for words, message in [
        (["none.csv"], "no such file"),
        (["a.csv", "--start", 99], "ends at"),
        (["a.csv", "sim"], "only input"),
        ([edit.path, "a.csv", "--force"], "also an input"),
    ]:
        outcome = cli("monitor", *words)
        assert outcome.status == 2 and message in outcome.err
    assert (tmp_path / "a.csv").read_bytes() == text
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(variable, raising=False)
    if sys.platform == "linux":
        assert "no screen" in cli("monitor", "sim").err


@pytest.mark.parametrize("words", [["night/ecg.csv", "night/accel.csv"], ["night"], ["night.zip"]])
def test_the_parts_of_a_recording_play_together(words, open_window, wire, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "night").mkdir()
    (folder / "ecg.csv").write_bytes(b"time_ms,ecg\n" + wire.lines(0, 20, "{ms},{ecg}\n"))
    (folder / "accel.csv").write_bytes(
        b"time_ms,ax,ay,az\n" + wire.lines(0, 20, "{ms},{a[0]},{a[1]},{a[2]}\n")
    )
    with zipfile.ZipFile("night.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    one = open_window(*words, at=10)
    assert (len(one.dashboard.ecg.plot.lanes), len(one.dashboard.accel.plot.lanes)) == (1, 3)
    one.inputs.connect_button.click()
    assert (one.control.loaded.setup.inputs, one.control.cannot_start) == (tuple(words), "")


@pytest.mark.parametrize("word", ["polar:", "lsl:ECG"])
def test_a_strap_or_a_stream_counts_as_live(word):
    source = Setup.of([word]).load().graph.source  # loading opens nothing
    assert source.type(**source.params).health.state == WAITING


def test_a_recording_never_replaces_the_input(open_window, tmp_path, cli):
    cli("record", "sim", "--duration", 20, "--out", "a.rgr")
    before, one = (tmp_path / "a.rgr").read_bytes(), open_window("rsa_counter", "a.rgr")
    one.control.record(tmp_path / "a.rgr", force=True)
    assert "also an input" in one.control.session.intake.recording_error
    assert (tmp_path / "a.rgr").read_bytes() == before


@pytest.mark.parametrize("dialog", [False, True])
def test_ctrl_c_closes_the_window_and_names_unsaved_changes(cli, wait_until, dialog):
    def interrupt_once_open():
        for window in QApplication.topLevelWidgets():
            if isinstance(window, MonitorWindow) and window.isVisible():
                timer.stop()
                window.control.change("band.order", 2)
                wait_until(lambda: window.control.poll() or not window.control.is_changing)  # noqa: B023
                signal.raise_signal(signal.SIGINT)
                if dialog:
                    window.editor.save_changes()

    timer = QTimer(interval=50)
    timer.timeout.connect(interrupt_once_open)
    timer.start()
    outcome = cli("monitor", "rsa_counter", "sim")
    assert outcome.status == 0 and "not saved: band.order=2" in outcome.err
    assert not any(widget.isVisible() for widget in QApplication.topLevelWidgets())
