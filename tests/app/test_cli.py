import csv
import json
import re
import signal
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from respgraph import Signal
from respgraph.engine.graph_file import shipped_graphs
from respgraph.nodes.sinks.tables import CsvSink
from respgraph.sim.subject import Subject

HEADER = "time_s,rate_bpm,quality,heart_rate_bpm,status"
BROKEN_PLUGIN = """
from respgraph import Node, Signal

class Breaks(Node, type="breaks"):
    def process(self, signal: Signal) -> Signal:
        return signal if signal.progress.now < 35 else 1 / 0
"""


def test_run_writes_rows_from_the_start_and_the_r_peaks(cli, tmp_path):
    done = cli("run", "default", "sim:breath_bpm=18", "--duration", 70, "--out", "-", "--beats", "b.csv")
    rows = list(csv.DictReader(done.out.splitlines()))
    assert done.status == 0 and done.out.startswith(HEADER)
    assert [float(row["time_s"]) for row in rows] == list(range(5, 75, 5))
    assert (rows[0]["rate_bpm"], rows[0]["status"], rows[-1]["status"]) == ("", "warming up", "ok")
    assert float(rows[-1]["rate_bpm"]) == pytest.approx(18, abs=0.5)
    beats = [float(row["time_s"]) for row in csv.DictReader((tmp_path / "b.csv").read_text().splitlines())]
    true = Subject(breath_bpm=18).beat_times(70)
    assert len(beats) > 75 and all(np.abs(true - beat).min() < 0.01 for beat in beats)


@pytest.mark.parametrize("graph", ["default", "quality_fusion"])
def test_chunk_size_and_cutting_short_change_no_row(cli, data, graph):
    def rows(*options):
        return cli("run", graph, data / "hexoskin" / "moving1.edf", "--out", "-", *options).out

    whole = rows("--chunk", 100_000)
    assert rows() == whole and whole.count(",ok") > 100
    for options in (["--chunk", 7, "--duration", 61], ["--duration", 333.3]):
        part = rows(*options)
        assert whole.startswith(part) and part.count("\n") == options[-1] // 5 + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run qualty_fusion sim", "Did you mean 'quality_fusion'"),
        ("run default nothing.edf", "nothing.edf"),
        ("run default", "needs an input"),
        ("run default sim:bpm", "NAME=VALUE"),
        ("run default serial:", "needs its port"),
        ("run default sim --set oops", "NODE.PARAM=VALUE"),
        ("run default sim --set in.sed=1", "Did you mean 'seed'"),
        ("run default sim --out missing/r.csv", "folder that exists"),
        ("run default sim --out r.csv --beats r.csv", "another output"),
        ("run default sim:leads=0 --beats b.csv", "'beats' needs the ecg signal"),
        ("run default sim --duration nan", "above 0"),
        ("run default sim --plugin nothing.py", "no such Python file"),
        ("check quality_fusion sim --set clean.high_hz=200", "Nyquist"),
        ("nodes notsh", "Did you mean 'notch'"),
    ],
)
def test_faults_of_the_user_exit_2_and_say_what_to_do(cli, arguments, message):
    done = cli(*arguments.split())
    assert done.status == 2 and message in done.err


def test_the_input_is_never_overwritten(cli, tmp_path):
    (tmp_path / "mine.csv").write_text("1\n2\n")
    assert cli("run", "default", "mine.csv", "--fs", 250, "--out", "./mine.csv").status == 2
    assert (tmp_path / "mine.csv").read_text() == "1\n2\n"


def test_a_short_input_says_how_long_it_must_be(cli):
    needed = float(re.search(r"needs (\d+) s", cli("run", "default", "sim", "--duration", 12).err)[1])
    assert "no breathing rate" in cli("run", "default", "sim", "--duration", needed - 1).err
    assert "median" in cli("run", "default", "sim", "--duration", needed).err


def test_a_failing_plugin_exits_1_and_keeps_the_rows_so_far(cli, tmp_path, write_graph):
    (tmp_path / "broken.py").write_text(BROKEN_PLUGIN)
    nodes = {
        "in": {"type": "source"},
        "bad": {"type": "breaks", "in": "in.ecg"},
        "q": {"graph": "quality_fusion"},
    }
    arguments = "run", write_graph(nodes), "sim", "--plugin", "broken.py", "--out", "r.csv"
    done = cli(*arguments)
    assert done.status == 1 and "node 'bad'" in done.err and "Traceback" not in done.err
    assert (tmp_path / "r.csv").read_text().splitlines()[-1].startswith("30.0,")
    with pytest.raises(RuntimeError) as raised:
        cli(*arguments, "--debug")
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\nimport nothing_here", "line 2"),
        ("x = 1", "defines no node"),
        (BROKEN_PLUGIN.replace("breaks", "notch"), "is taken by"),
        (BROKEN_PLUGIN.replace("signal: Signal", "signal"), "annotate 'signal'"),
    ],
)
def test_a_faulty_plugin_is_explained(cli, tmp_path, text, message):
    (tmp_path / "mine.py").write_text(text)
    done = cli("nodes", "--plugin", "mine.py")
    assert done.status == 2 and message in done.err


def test_nodes_are_found_through_another_packages_entry_point(spawn, tmp_path):
    (tmp_path / "theirs.py").write_text(BROKEN_PLUGIN)
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[respgraph.nodes]\ntheirs = theirs\nlost = nothing_here\n")
    out, err = spawn("nodes", "breaks").communicate(timeout=120)
    assert "signal (Signal)" in out and "'nothing_here' are left out" in err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_whole_rows_and_the_report(spawn, tmp_path, number):
    process = spawn("run", "quality_fusion", "sim", "--duration", 1e7, "--out", "r.csv", "--report", "r.html")
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline and not any(
        ",ok" in path.read_text() for path in tmp_path.glob("r.csv")
    ):
        time.sleep(0.05)
    process.send_signal(number)
    _, err = process.communicate(timeout=120)
    assert process.returncode == 130 and "Traceback" not in err
    assert (tmp_path / "r.csv").read_text().endswith(",ok\n") and (tmp_path / "r.html").is_file()


def test_profile_names_the_nodes(cli):
    assert "wavelet_qrs" in cli("run", "quality_fusion", "sim", "--duration", 20, "--profile").err


def test_demo_prints_estimates_beside_the_truth(cli, tmp_path):
    done = cli("demo")
    rows = {line.split()[0]: line.split()[1:3] for line in done.out.splitlines() if line.endswith(" ok")}
    for time_s, rate in {"100": 12, "220": 18, "360": 24}.items():
        assert [float(cell) for cell in rows[time_s]] == pytest.approx([rate, rate], abs=0.6)
    assert (tmp_path / "respgraph-demo.html").is_file()


@pytest.mark.parametrize("name", shipped_graphs())
def test_a_printed_graph_checks_and_draws(cli, tmp_path, name):
    (tmp_path / "mine.json").write_text(cli("graphs", name).out, encoding="utf-8")
    count = int(re.search(r"ok, (\d+) nodes", cli("check", "mine.json").out)[1])
    assert cli("draw", "mine.json").out.count("<br/>") == count
    cli("draw", "mine.json", "--out", "g.svg")
    assert len(ElementTree.parse(tmp_path / "g.svg").findall("{*}rect[@rx]")) == count
    assert name in cli("graphs").out


def test_json_lines_has_null_for_no_estimate(cli, write_graph):
    nodes = {"in": {"type": "source"}, "q": {"graph": "quality_fusion"}, "log": {"type": "jsonl", "in": "q"}}
    first, *_, last = map(
        json.loads, cli("run", write_graph(nodes), "sim", "--duration", 60).out.splitlines()
    )
    assert first["rate_bpm"] is None and last["rate_bpm"] == pytest.approx(15, abs=0.5)


def test_a_channel_name_cannot_become_a_formula_or_hide_a_column(capsys):
    sink, chunk = CsvSink(), Signal.of([[-1, 2, 3, 4]], 1, channels=["=1+1", "a", "a", "time_s"])
    sink.start(chunk)
    sink.process(chunk)
    assert capsys.readouterr().out == "time_s,'=1+1,a,a_3,time_s_4\n0.0,-1.0,2.0,3.0,4.0\n"
