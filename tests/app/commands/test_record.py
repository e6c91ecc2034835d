"""`respgraph record`, its file and the EDF+ export."""

import json
import os
import signal
import subprocess
import sys
import termios
import tracemalloc
from contextlib import closing
from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from respgraph import Signal, UserError
from respgraph.api import collect
from respgraph.app.commands.record import command
from respgraph.engine.graph import load_graph
from respgraph.inputs import read_input
from respgraph.io.files.edf_export import EdfExport
from respgraph.nodes.sinks.recorder import Recorder
from respgraph.nodes.sources.file import FileSource

COMMAND = [sys.executable, "-m", "respgraph.app", "record"]


def record(name, *arguments, **options):
    command([str(name)], *arguments, **options)


def assert_same(found, expected):
    assert list(found) == list(expected)
    for port, one in expected.items():
        assert (found[port].rate, found[port].unit, found[port].channels) == (
            one.rate,
            one.unit,
            one.channels,
        )
        assert_array_equal(found[port].data, one.data)
        assert found[port].progress.gaps == one.progress.gaps


@pytest.fixture
def recorded(tmp_path):
    record("sim", tmp_path / "a.rgr", settings=["in.lead_off=[[2.1,3.3]]"], duration=6.2)
    return tmp_path / "a.rgr"


def test_samples_and_gaps_come_back_exactly(recorded):
    assert_same(read_input(recorded), read_input("sim", duration_s=6.2, lead_off=[[2.1, 3.3]]))


def test_a_replay_gives_the_live_rows_again(board, wire, tmp_path):
    data = wire.frames(0, 20) + wire.frames(23, 50) + wire.frames(50.04, 120)
    board.play(data)
    live = collect(
        load_graph("default", source=("serial", {"port": board.port, "reconnect_s": 0})), chunk=500
    )
    board.plug_in()
    board.play(data)
    record(f"serial:{board.port}", tmp_path / "a.edf", settings=["in.reconnect_s=0"])
    replay = collect(load_graph("default", source=("file", {"path": str(tmp_path / "a.rgr")})))
    assert replay["rates"].rate[-1] == pytest.approx(12, abs=1)
    assert_allclose(replay["rates"].rate, live["rates"].rate, 1e-6)
    assert_array_equal(replay["rates"].status, live["rates"].status)
    notes = [note for note in edfio.read_edf(tmp_path / "a.edf").annotations if "ECG" in note.text]
    assert notes == [(20, 3, "BAD ECG: lost data"), (50, 0.04, "BAD ECG: lost data")]
    back = read_input(tmp_path / "a.edf")
    assert back["ecg"].progress.gaps == ((20, 23, "lost data"), (50, 50.04, "lost data"))


def test_a_gap_of_many_reads_comes_back_from_edf_on_its_own_signal(tmp_path):
    record("sim:lead_off=[[100,900]],duration_s=1000", tmp_path / "a.edf")
    back = read_input(tmp_path / "a.edf")
    assert back["ecg"].progress.gaps == ((100, 900, "lead off"),) and not back["accel"].progress.gaps


def test_it_never_overwrites_unasked(recorded):
    before = recorded.read_bytes()
    with pytest.raises(UserError, match="--force"):
        record("sim", recorded)
    with pytest.raises(UserError, match="also an input"):
        record(str(recorded), recorded, force=True)
    with pytest.raises(UserError, match="no such port"):
        record(f"serial:{recorded.parent}/none", recorded, force=True)
    with pytest.raises(UserError, match="exists"):  # one that appears after the first check
        Recorder(recorded).add(read_input("sim", 1))
    assert recorded.read_bytes() == before
    record("sim", recorded, duration=1, force=True)
    assert len(read_input(recorded)["ecg"]) == 250


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_recording_lacks_at_most_a_second(board, wire, tmp_path, wait_until, number):
    out = tmp_path / "a.rgr"
    with subprocess.Popen([*COMMAND, f"serial:{board.port}", "--out", out]) as process:
        try:
            wait_until(lambda: termios.tcgetattr(board.slave)[4] == termios.B115200)
            wait_until(lambda: board.send(wire.frames(0, 0.6)) or board.drain() or out.exists())
            board.send(wire.frames(0.6, 5.4))
            wait_until(lambda: out.stat().st_size > 2000 and len(read_input(out)["ecg"]) >= 4.9 * 250)
        finally:
            process.send_signal(number)
    ecg = read_input(out)["ecg"].data[:1100, 0]
    assert_array_equal(ecg, wire.mv[:1100])
    assert process.returncode == (0 if number == signal.SIGINT else -number)


def test_a_full_disk_ends_with_a_message_and_a_file_that_opens(tmp_path, monkeypatch):
    out, write = tmp_path / "a.rgr", os.write

    def write_until_full(descriptor, data):
        if not (room := 30_000 - os.fstat(descriptor).st_size):
            raise OSError(28, "No space left on device")
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*holds the first") as caught:
        patch.setattr(os, "write", write_until_full)
        record("sim", out)
    ecg = read_input(out)["ecg"]
    assert 0 <= ecg.progress.now - float(str(caught.value).split()[-2]) <= 0.5
    assert_array_equal(ecg.data, read_input("sim", 20)["ecg"].data[: len(ecg)])


@settings(
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(400, 18_000), st.integers(0, 3000), st.binary(max_size=30), st.integers(1, 300))
def test_damage_and_a_cut_cost_only_their_own_blocks(recorded, at, removed, inserted, cut):
    data, damaged = recorded.read_bytes(), recorded.with_name("damaged.rgr")
    damaged.write_bytes((data[:at] + inserted + data[at + removed :])[:-cut])
    whole, found = read_input(recorded)["ecg"].data, read_input(damaged)["ecg"].data
    assert len(found) >= len(whole) - 250
    differ = np.isfinite(whole[: len(found)]) & (found != whole[: len(found)])
    assert np.isnan(found[differ]).all()
    assert differ.sum() <= 5 * 125


@pytest.mark.parametrize(
    "head, message",
    [
        (b"", "not a respgraph recording"),
        (b"respgraph recording 3\n{}\n", "version 3 is newer"),
        (b'respgraph recording 1\n{"started"', "header is damaged"),
        (b"respgraph recording 1\n" + b"[" * 100_000, "header is damaged"),
    ],
    ids=["empty", "newer", "cut", "nested"],
)
def test_a_file_that_cannot_be_read_is_refused(tmp_path, head, message):
    (tmp_path / "a.rgr").write_bytes(head)
    with pytest.raises(UserError, match=message):
        read_input(tmp_path / "a.rgr")


def test_version_1_as_documented_keeps_opening(tmp_path):
    import struct
    import zlib

    signals = [{"port": "ecg", "rate": 250, "unit": "mV", "channels": ["II"]}]
    header = json.dumps({"started": "2026-01-02T03:04:05+01:00", "signals": signals})
    payload = zlib.compress(b'[[1, 2, "lead off"]]\n' + struct.pack("<3d", 0.5, float("nan"), -1))
    block = struct.pack("<BQII", 0, 0, 3, len(payload)) + payload
    body = b"\x89RGB" + struct.pack("<I", zlib.crc32(block)) + block
    (tmp_path / "a.rgr").write_bytes(f"respgraph recording 1\n{header}\n".encode() + body)
    ecg = read_input(tmp_path / "a.rgr")["ecg"]
    assert_array_equal(ecg.data[:, 0], [0.5, np.nan, -1])
    assert ecg.progress.gaps == ((0.004, 0.008, "lead off"),)


@pytest.mark.parametrize("rate", [250, 192.3, 250.0137])
def test_edf_export_is_read_by_edfio_and_by_us(tmp_path, rate):
    record(f"sim:fs={rate}", tmp_path / "a.edf", settings=["in.lead_off=[[2,3]]"], duration=12.5)
    source, edf = read_input("sim", fs=rate, duration_s=12.5), edfio.read_edf(tmp_path / "a.edf")
    assert edf.reserved == "EDF+C"
    assert edf.labels == ("ECG II", "Accel x", "Accel y", "Accel z", "Resp chest")
    assert edf.annotations[0].text == "BAD ECG: lead off"
    assert edf.annotations[0][:2] == pytest.approx((2, 1), abs=0.01)
    for port in ("ecg", "accel"):
        back = read_input(tmp_path / "a.edf")[port].between(4, 12)
        expected = np.interp(back.times, source[port].times, source[port].data[:, 0])
        assert_allclose(back.data[:, 0], expected, atol=1e-4)


def opened(path):
    source = FileSource(path=str(path))
    recording = source.open()
    for _ in source.ticks(recording):
        pass
    return recording


def saved(path, started=None, **signals):
    with closing(Recorder(path, started=started, live=False)) as recorder:
        recorder.add(signals)
    return path


def exported(folder, **signals):
    record(saved(folder / "a.rgr", **signals), folder / "a.edf")
    return edfio.read_edf(folder / "a.edf")


def test_marks_are_stored_listed_copied_and_exported(cli, tmp_path):
    ecg, marks = read_input("sim", 20)["ecg"], [(0, "early"), (3.25, "hält\x1b <b>"), (9, "BAD ECG: cough")]
    with closing(Recorder(tmp_path / "a.rgr")) as recorder:
        recorder.mark(4, "early")  # before the recording begins, 5 s into the run
        recorder.add({"ecg": ecg.split(5)[1]})
        for time_s, name in marks[1:]:
            recorder.mark(5 + time_s, name)
    assert opened(tmp_path / "a.rgr").marks == marks
    assert "mark:           3.25 s, hält? <b>" in cli("info", "a.rgr").out
    for source, out in (("a.rgr", "b.rgr"), ("b.rgr", "c.edf"), ("c.edf", "d.rgr")):
        assert cli("record", source, "--out", out).status == 0
    marks[1] = (3.25, "hält  <b>")
    assert [(note.onset, note.text) for note in edfio.read_edf("c.edf").annotations] == marks
    assert opened("d.rgr").marks == marks
    cli("record", "a.rgr", "--duration", 3, "--out", "e.rgr")
    assert opened("e.rgr").marks == marks[:1]


@pytest.mark.parametrize("started", [None, datetime(2031, 3, 4, 5, 6, 7)])
def test_a_start_is_kept_and_never_invented(tmp_path, started):
    exported(tmp_path, started=started, ecg=read_input("sim", 2)["ecg"])
    record(tmp_path / "a.edf", tmp_path / "b.rgr")
    assert opened(tmp_path / "b.rgr").started == started


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ([f"Accelerometer_{axis}" for axis in "XYZ"], ("Accel X", "Accel Y", "Accel Z")),
        ([f"Chest strap motion {axis} (m/s^2)" for axis in "xyz"], ("Accel x", "Accel y", "Accel z")),
        (["加速度", "加速度", "acc"], ("Accel 1", "Accel 2", "Accel 3")),
        (["AccZ"], ("Accel Z",)),
    ],
)
def test_an_accelerometer_alone_is_exported_with_distinct_labels(cli, tmp_path, names, labels):
    accel = Signal.of(read_input("sim", 4)["accel"].data[:, -len(names) :], 50, "g", names)
    assert exported(tmp_path, accel=accel).labels == labels
    for name in ("a.rgr", "a.edf"):
        back = read_input(name)
        assert list(back) == ["accel"]
        assert_allclose(back["accel"].data, accel.data, atol=1e-5)
        assert "at 50 Hz in g" in cli("info", name).out


@pytest.mark.parametrize(
    ("scale", "offset"), [(2e9, 0), (1e3, -3e9), (1e-9, 0), (1e200, 0), (0, 5e12), (0, 0)]
)
def test_edf_export_takes_any_range(tmp_path, scale, offset):
    values = scale * np.sin(np.arange(500) / 9) + offset
    back = exported(tmp_path, ecg=Signal.of(values, 250, "counts", ["ecg"])).signals[0].data
    assert_allclose(back, values, rtol=0, atol=1e-4 * scale + 1e-9 * abs(offset))


def test_one_wild_value_does_not_flatten_the_export(tmp_path, caplog):
    values = np.sin(np.arange(2500) / 9)
    values[77] = 1e9
    back = exported(tmp_path, ecg=Signal.of(values, 250, "mV", ["ecg"])).signals[0].data
    assert_allclose(back[78:], values[78:], atol=0.01)
    assert "were clipped" in caplog.text


def test_a_lead_that_is_missing_for_a_while_stays_so(cli, tmp_path):
    data = read_input("sim", 30)["ecg"].data.repeat(2, axis=1)
    data[:7000, 0] = data[500:750, 1] = np.nan
    data[1000:1250:2] = np.nan  # so many gaps that their notes fill several records
    exported(tmp_path, ecg=Signal.of(data, 250, "mV", ["II", "V5"]))
    for name in ("a.rgr", "a.edf"):
        back = read_input(name)["ecg"]
        assert_allclose(back.data, data, atol=1e-4)
        assert (len(back.progress.gaps), back.progress.gaps[0][:2]) == (126, (2, 3))
    assert "beats/min" in cli("info", "a.edf").out


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_memory_of_an_export_does_not_grow_with_length(tmp_path):
    def export(ticks):
        with closing(EdfExport(tmp_path)) as edf, (tmp_path / "a.edf").open("wb") as file:
            for i in range(ticks):
                edf.add({"ecg": Signal.of(np.arange(100_000) % 77, 250, start=i * 100_000)})
            edf.write(file)

    assert peak_memory(lambda: export(30)) < 1.1 * peak_memory(lambda: export(6))


@pytest.mark.parametrize("out", ["a.rgr", "a.edf"])
def test_a_pause_of_days_is_announced_and_takes_no_room(cli, tmp_path, out):
    ecg, days = read_input("sim", 20)["ecg"].data[:, 0], 13 * 86_400
    rows = (f"{i / 250 + days * (i >= 2500):.3f},{value:.4f}\n" for i, value in enumerate(ecg))
    (tmp_path / "log.csv").write_text("".join(["time_s,ecg_mV\n", *rows]))
    said = []
    assert peak_memory(lambda: said.append(cli("record", "log.csv", "--out", out).err)) < 60e6
    assert (tmp_path / out).stat().st_size < 100_000
    said += [
        cli("info", out).err,
        cli("run", "rsa_counter", out, "--duration", days + 20, "--out", os.devnull).err,
    ]
    assert [text.count("hole of 13.0 days after 10 s") for text in said] == [1, 1, 1]
    assert_allclose(read_input(out, start=days + 10)["ecg"].data[:, 0], ecg[2500:], atol=2e-4)


@pytest.mark.parametrize(("stage", "said"), [("add", "holds only the first"), ("write", "was not written")])
def test_ctrl_c_during_an_export_says_so(cli, recorded, monkeypatch, stage, said):
    step = getattr(EdfExport, stage)

    def interrupted_once(*given):
        monkeypatch.setattr(EdfExport, stage, step)
        signal.raise_signal(signal.SIGINT)
        return step(*given)

    monkeypatch.setattr(EdfExport, stage, interrupted_once)
    monkeypatch.setattr("respgraph.io.files.ticks.CHUNK_S", 2)
    done = cli("record", recorded, "--out", "a.edf")
    assert (done.status, f"Interrupted: a.edf {said}" in done.err) == (130, True)
    assert {path.name for path in recorded.parent.iterdir()} == {"a.rgr", *["a.edf"] * (stage == "add")}
