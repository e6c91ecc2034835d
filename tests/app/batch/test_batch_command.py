import json
import os
from pathlib import Path

import numpy as np
import pytest
import wfdb
from filelock import FileLock

from respgraph import nodes
from respgraph.app.batch import jobs

BATCH = "batch steady.json --out rates --plugin probes.py --jobs 1"


def written(ended):
    return int(ended.err.split("rates: ")[-1].split()[0])


def test_outputs_are_those_of_run(cli, write_record):
    write_record("a.edf")
    assert cli("batch quality_fusion a.edf sim:duration_s=60 --out rates --jobs 1").status == 0
    for source, output in (("a.edf", "a.csv"), ("sim:duration_s=60", "sim_duration_s=60.csv")):
        assert cli(f"run quality_fusion {source} --out -").out == Path("rates", output).read_text()


def test_a_pattern_that_no_shell_has_expanded_names_its_files(cli, write_record):
    for name in ("a.edf", "b.edf", "sub/c.edf"):
        write_record(name)
    assert written(cli(f"{BATCH} *.edf")) == 2
    assert sorted(path.name for path in Path("rates").glob("*.csv")) == ["a.csv", "b.csv"]
    assert cli(f"{BATCH} *.wav").status == 2


def test_a_dangling_link_in_a_folder_is_a_failure(cli, write_record):
    write_record("nights/good.edf")
    for name, target in {"lost.edf": "gone.edf", "loop.edf": "loop.edf", "subject3": "unmounted"}.items():
        Path("nights", name).symlink_to(target)
    ended = cli(f"{BATCH} nights")
    assert ended.status == 2 and "1 written, 0 skipped as already done, 3 failed" in ended.err
    assert "lost.edf: it is a link to gone.edf, which is not there" in ended.err


def test_bad_files_fail_alone_and_leave_no_output(cli, write_record):
    write_record("raises.edf", hz=102)
    write_record("good.edf")
    Path("torn.edf").write_text("0")
    ended = cli(f"{BATCH} torn.edf raises.edf missing.edf good.edf")
    listed = [line.split(": ")[1] for line in ended.err.splitlines() if line.startswith("error: ")]
    assert ended.status == 1 and listed == ["torn.edf", "raises.edf", "missing.edf"]
    assert {path.name for path in Path("rates").rglob("*.*")} == {".respgraph", "good.csv", "good.json"}
    assert cli(f"{BATCH} torn.edf good.edf").status == 2


def test_a_failed_rerun_keeps_the_old_output_and_says_so(cli, write_record):
    cli(BATCH, write_record("a.edf"))
    before = Path("rates/a.csv").read_text()
    ended = cli(BATCH, write_record("a.edf", hz=102))
    assert "a.csv is from an earlier run" in ended.err and Path("rates/a.csv").read_text() == before


def replace_in(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def test_a_rerun_does_only_what_has_changed(cli, write_record):
    line = f"{BATCH} {write_record('a.edf')} {write_record('b.edf')}"
    assert [written(cli(line)), written(cli(line))] == [2, 0]
    os.utime("a.edf", (0, 0))
    assert written(cli(line)) == 0
    write_record("a.edf", breath_bpm=20)  # the same size, and then the same date
    os.utime("a.edf", (0, 0))
    assert written(cli(line)) == 1
    Path("rates/a.csv").unlink()
    replace_in("rates/b.csv", "15.0", "16.0")
    assert written(cli(line)) == 2
    Path("rates/.respgraph/a.json").write_text("[")
    assert written(cli(line)) == 1


def test_a_rerun_notices_settings_subgraphs_plugins_and_models(cli, write_record, write_graph):
    write_graph("outer.json", inner={"graph": "steady.json"})
    line = f"batch outer.json {write_record('a.edf')} --out rates --plugin probes.py"

    def answer(flags=""):
        assert written(cli(f"{line} {flags}")) == 1
        return float(Path("rates/a.csv").read_text().splitlines()[1].split(",")[1])

    assert [answer(), answer("--fs 99"), answer("--set inner.rate.bpm=16"), answer()] == [15, 15, 16, 15]
    write_graph("steady.json", rate={"type": "steady", "in": "in.ecg", "params": {"bpm": 17}})
    assert answer() == 17
    replace_in("probes.py", "OFFSET = 0", "OFFSET = 10")
    assert answer() == 27
    for bpm in (1, 2):
        Path("model.txt").write_text(str(bpm))
        assert answer("--set inner.rate.model=model.txt") == 10 + bpm


def test_a_rerun_notices_a_refitted_shipped_model(cli, write_record, monkeypatch):
    model = Path("installed/learned/beats/weights.json")
    model.parent.mkdir(parents=True)
    monkeypatch.setattr(nodes, "__file__", str(Path("installed/__init__.py").absolute()))
    monkeypatch.setattr(jobs, "own_code", jobs.own_code.__wrapped__)  # as in a new process
    write_record("a.edf")
    for weights, expected in (("[1]", 1), ("[1]", 0), ("[2]", 1)):
        model.write_text(weights)
        assert written(cli(f"{BATCH} a.edf")) == expected


def test_a_wfdb_record_is_one_input_of_several_files(cli):
    wfdb.wrsamp("r", 100, ["mV"], ["ECG"], p_signal=np.arange(2000.0)[:, None], fmt=["16"])
    assert written(cli(f"{BATCH} r.hea r.dat r ./r.hea")) == 1
    Path("r.dat").write_bytes(Path("r.dat").read_bytes()[::-1])
    assert written(cli(f"{BATCH} r.hea")) == 1


@pytest.mark.parametrize("other", ["night/a.edf", "a.bdf", "night/A.edf"])
def test_inputs_of_one_stem_are_refused_before_any_work(cli, write_record, other):
    ended = cli(BATCH, write_record("a.edf"), write_record(other))
    assert ended.status == 2 and f"a.edf and {other} would both be written to" in ended.err
    assert not Path("rates").exists()


@pytest.mark.parametrize(("given", "message"), [("a.csv", "also an input"), ("a.edf", "would be lost")])
def test_the_users_own_files_are_never_replaced(cli, write_record, given, message):
    write_record("a.edf")
    Path("a.csv").write_text("ecg\n1\n2\n")
    ended = cli(f"{BATCH} {given} --out .")
    assert ended.status == 2 and message in ended.err and Path("a.csv").read_text() == "ecg\n1\n2\n"


def test_a_folder_as_input_does_not_include_earlier_outputs(cli, write_record):
    write_record("set/a.edf", rates=[15])
    assert [written(cli(f"{BATCH} set --out set/rates")) for _ in range(2)] == [1, 0]


def test_other_refusals(cli, write_record):
    cli(BATCH, write_record("a.edf"))
    with FileLock("rates/.respgraph/lock"):
        refused = {"another batch": cli(f"{BATCH} a.edf")}
    refused["inputs that end"] = cli(f"{BATCH} serial:COM3")
    refused["Give --out a folder"] = cli(f"{BATCH} a.edf --out a.edf")
    refused["unknown parameter"] = cli(f"{BATCH} a.edf --set rate.bmp=3")
    Path("rates/.respgraph/a.json").write_text(json.dumps({"version": 2}))
    refused["newer respgraph"] = cli(f"{BATCH} a.edf")
    for message, ended in refused.items():
        assert ended.status == 2 and message in ended.err
