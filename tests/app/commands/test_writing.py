"""Every command that writes, against files that must survive and against a full disk."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import respgraph
from respgraph.app import commands
from respgraph.app.cli import main
from respgraph.io.claims import Claims
from respgraph.io.output import write_whole

SIM = "sim:duration_s=70"
SWEEP = "sweep rsa_counter --data data --jobs 1 --vary rate.window_s=10"
RELEASED = Path(__file__).parents[2] / "release" / "0.1.0"
# FILE stands for the output, whose name is the key's second part.
WRITERS = {
    ("run", "x.csv"): f"run rsa_counter {SIM} --out FILE",
    ("run", "x.jsonl"): f"run rsa_counter {SIM} --out FILE",
    ("run", "beats.csv"): f"run rsa_counter {SIM} --beats FILE",
    ("run", "tap.csv"): f"run rsa_counter {SIM} --tap in.ecg=FILE",
    ("run", "sink.csv"): f"run sink.json {SIM} --set table.path=FILE",
    ("run", "x.html"): f"run rsa_counter {SIM} --report FILE",
    ("demo", "x.html"): "demo --report FILE",
    ("draw", "x.svg"): "draw default --out FILE",
    ("draw", "x.mmd"): "draw default --out FILE",
    ("eval", "x.json"): "eval rsa_counter --data data --jobs 1 --json FILE",
    ("eval", "x.html"): "eval rsa_counter --data data --jobs 1 --report FILE",
    ("sweep", "x.json"): f"{SWEEP} --json FILE",
    ("sweep", "best.json"): f"{SWEEP} --out FILE",
    ("sweep", "x.html"): f"{SWEEP} --report FILE",
    ("batch", "trial.csv"): "batch rsa_counter data/trial.edf --jobs 1 --out .",
    ("record", "x.rgr"): f"record {SIM} --out FILE",
    ("record", "x.edf"): f"record {SIM} --out FILE",
}
TRAINERS = {
    ("train", "default.json"): "train default --data data --out FILE",
    ("train", "beats.json"): "train beats --data data --out FILE",
    ("train", "artifacts.json"): "train artifacts --data data --noise data --out FILE",
    ("train", "quality.json"): "train quality --data data --out FILE",
}
PRECIOUS = {
    "raw CSV": b"time_s,ecg\n0.000,512\n0.004,515\n",
    "graph": b'{"version": 1, "nodes": {"in": {"type": "source"}}}\n',
    "recording": (RELEASED / "trial.edf").read_bytes(),
}


def each(writers):
    return pytest.mark.parametrize(("key", "line"), writers.items(), ids=["-".join(key) for key in writers])


@pytest.fixture
def desk(tmp_path, write_graph):
    (tmp_path / "data").mkdir()
    for name in ("trial.edf", "trial.ref.csv"):
        shutil.copy(RELEASED / name, tmp_path / "data")
    write_graph({"m": {"graph": "rsa_counter"}, "table": {"type": "csv", "in": "m"}}, "sink.json")
    return tmp_path


def words(line, name):
    return line.replace("FILE", name).split()


@contextmanager
def room_for(size):
    """A disk that is full once a file has this many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_no_command_that_writes_is_left_out(cli):
    names = [path.stem for path in Path(commands.__file__).parent.glob("[a-z]*.py")]
    writing = {
        name for name in names if any(f"{flag} " in cli(name, "-h").out for flag in ("--out", "--report"))
    }
    assert writing <= {command for command, _ in WRITERS | TRAINERS}


@each(WRITERS | TRAINERS)
def test_a_file_of_another_kind_is_kept(cli, desk, key, line):
    for content in PRECIOUS.values():
        (path := desk / key[1]).write_bytes(content)
        done = cli(*words(line, key[1]))
        assert (done.status, path.read_bytes()) == (2, content)
        assert f"{key[1]} exists" in done.err
        assert "--force" in done.err


@each(WRITERS | TRAINERS)
def test_an_output_that_another_run_is_writing_is_refused_even_with_force(cli, desk, key, line):
    with closing(Claims()) as other:
        other.add(desk / key[1])
        done = cli(*words(line, key[1]), "--force")
    assert done.status == 2 and "another run is writing" in done.err
    assert not (desk / key[1]).exists()


def test_the_first_of_two_runs_keeps_its_table_and_a_killed_one_holds_nothing(cli, spawn, desk, wait_until):
    first, table = spawn("run", "sim:duration_s=null,breath_bpm=12", "--out", "r.csv"), desk / "r.csv"
    wait_until(lambda: table.exists() and table.stat().st_size > 2000)
    (desk / "alias.csv").symlink_to(table)
    for name in ("r.csv", "alias.csv"):
        assert cli("run", SIM, "--out", name)[::2] == (
            2,
            f"error: another run is writing {name}. Wait for it, or choose another name.\n",
        )
    with pytest.raises(respgraph.UserError, match="another run is writing"):
        respgraph.run("sink.json", {"table.path": "r.csv"}, **respgraph.read(SIM))
    first.kill()
    first.wait()
    times = [float(line.split(",")[0]) for line in table.read_text().split("\n")[1:-1]]
    assert times == list(range(5, 5 * len(times) + 1, 5))
    assert cli("run", SIM, "--out", "r.csv").status == 0
    assert not list(desk.glob(".*"))


@each(WRITERS)
def test_force_replaces_and_a_full_disk_leaves_the_old_file_or_whole_rows(cli, desk, key, line):
    (path := desk / key[1]).write_bytes(PRECIOUS["graph"])
    assert cli(*words(line, key[1]), "--force").status == 0
    good = path.read_bytes()
    assert good != PRECIOUS["graph"]
    shutil.rmtree(desk / ".respgraph", ignore_errors=True)  # or a batch would skip its input
    before = set(desk.iterdir())
    with room_for(len(good) // 2):
        # An earlier output gives way without --force, unless it is a recording.
        done = cli(*words(line, key[1]), *["--force"] * (key[0] == "record"))
    assert done.status == 1, done.err
    assert f"{key[1]}: File too large" in done.err
    assert "--debug" not in done.err
    assert set(desk.iterdir()) - {desk / ".respgraph"} == before
    left = path.read_bytes()
    if path.suffix == ".rgr":
        assert 20 < respgraph.read(path)["ecg"].progress.now < 50
    else:
        assert left == good or (key[0] == "run" and left.endswith(b"\n") and good.startswith(left))


@pytest.mark.parametrize(
    "line",
    [
        "run data/trial.edf --out link.csv",
        "run data/trial.edf --tap in.ecg=hard.csv",
        "run data/trial.edf --report link.csv",
        "run rec.hea --out rec.dat",
        "run rec --beats rec.dat",
        "run sink.json sim --set table.path=sink.json",
        "run sim --set pace.model=model.txt --out model.txt",
        "draw sink.json --format mermaid --out sink.json",
        "record data/trial.edf --out data/trial.edf",
        "eval rsa_counter --data data --json data/trial.ref.csv",
        "eval default --data data --set pace.model=model.txt --json model.txt",
        "run data/trial.edf --report x.html --out data/trial.ref.csv",
        "sweep sink.json --data data --vary m.rate.window_s=10 --out sink.json",
        "train quality --data data --out data/trial.ref.csv",
        "train default --data . --out data/trial.edf",
    ],
)
def test_no_file_of_an_input_is_replaced_even_with_force(cli, desk, line):
    (desk / "link.csv").symlink_to("data/trial.edf")
    os.link(desk / "data" / "trial.edf", desk / "hard.csv")
    (desk / "rec.hea").write_text("rec 1 250 1000\nrec.dat 16 200/mV 16 0 0 0 0 II\n")
    (desk / "rec.dat").write_bytes(bytes(2000))
    shutil.copy(RELEASED / "default.model.json", desk / "model.txt")
    before = {path: path.read_bytes() for path in desk.rglob("*.*")}
    done = cli(*line.split(), "--force")
    assert done.status == 2
    assert "is also an input" in done.err
    assert {path: path.read_bytes() for path in desk.rglob("*.*")} == before


def test_python_cannot_write_over_its_input_either(tmp_path):
    (path := tmp_path / "raw.csv").write_text("time_s,ecg\n0.0,1.0\n0.004,2.0\n")
    nodes = {
        "in": {"type": "file", "params": {"path": str(path)}},
        "copy": {"type": "csv", "in": "in.ecg", "params": {"path": str(path), "force": True}},
    }
    with pytest.raises(respgraph.UserError, match="is also an input"):
        respgraph.run({"version": 1, "nodes": nodes})


@pytest.mark.parametrize(
    "line",
    [
        "draw default --out x.png",
        "draw default --format mermaid --out x.svg",
        "run sim --out x.json",
        "run sim --out x.XLSX",
        "run sim --beats x.edf",
        "run sim --report x.pdf",
        "run sink.json sim --set table.path=x.jsonl",
        "demo --report x.csv",
        "eval rsa_counter --data data --json x.csv",
        f"{SWEEP} --out x.csv",
        "train quality --data data --out x.pkl",
    ],
)
def test_an_ending_that_promises_another_format_is_refused(cli, desk, line):
    done = cli(*line.split(), "--force")
    assert (done.status, list(desk.glob("x.*"))) == (2, [])
    assert "End the name with" in done.err


def test_a_refused_run_leaves_its_other_outputs_alone(cli, tmp_path):
    assert cli("run", "rsa_counter", SIM, "--out", "rates.csv").status == 0
    earlier = (tmp_path / "rates.csv").read_bytes()
    (tmp_path / "raw.csv").write_bytes(PRECIOUS["raw CSV"])
    assert cli("run", "rsa_counter", SIM, "--out", "rates.csv", "--beats", "raw.csv").status == 2
    assert (tmp_path / "rates.csv").read_bytes() == earlier


def test_empty_files_devices_and_the_rates_of_another_graph_need_no_force(cli, tmp_path):
    (tmp_path / "rates.out").touch()
    for graph in ("rsa_counter", "quality_fusion"):
        assert cli("run", graph, SIM, "--out", "rates.out", "--beats", os.devnull).status == 0
    assert Path(os.devnull).is_char_device()


def test_a_report_of_the_last_release_gives_way_without_force(cli, tmp_path):
    ending = "<footer>respgraph 0.1.0. Not a medical device.</footer>\n</html>\n"
    (tmp_path / "old.html").write_text(f'<!doctype html><html lang="en">\n<h1>default on sim</h1>\n{ending}')
    assert cli("run", "rsa_counter", SIM, "--report", "old.html").status == 0


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    (real := tmp_path / "real.html").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link.html").symlink_to(real)
    write_whole(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o640)


def test_ctrl_c_during_a_conversion_says_so(cli, spawn, tmp_path):
    assert cli("record", "sim", "--duration", 60, "--out", "short.edf").status == 0
    short = (tmp_path / "short.edf").read_bytes()
    ecg = respgraph.read(tmp_path / "short.edf")["ecg"].data[:, 0]
    (tmp_path / "long.hea").write_text("long 1 250\nlong.dat 16 200/mV 16 0 0 0 0 II\n")
    (tmp_path / "long.dat").write_bytes((200 * ecg).astype("<i2").tobytes() * 1500)
    process = spawn("record", "long.hea", "--out", "long.rgr")
    while not (tmp_path / "long.rgr").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert "Interrupted: long.rgr holds only the first" in process.communicate()[1]
    assert (process.returncode, (tmp_path / "short.edf").read_bytes()) == (130, short)


@pytest.mark.parametrize("module", ["typer", "numpy", "respgraph.app.commands.run"])
def test_ctrl_c_during_start_up_is_quiet(module):
    code = f"""
import signal, sys
class Interrupter:
    def find_spec(self, name, path, target):
        if name == "{module}":
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupter())
from {main.__module__} import main
main(["run", "sim"])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "")
