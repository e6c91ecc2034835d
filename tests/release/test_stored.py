"""What users stored with a release opens whole. The files in each release's folder were written by it."""

import json
import lzma
import shutil
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import respgraph
from respgraph.io.files import rgr
from respgraph.nodes.learned.breathing import model
from respgraph.nodes.sources import frames
from respgraph.nodes.sources.inputs import read_input
from respgraph.rig.benches.bench_file import read_bench_file, read_calibration
from respgraph.rig.testing.results import differences, read_results

STORED = Path(__file__).parent / "0.1.0"


@pytest.fixture(params=["0.1.0", "0.2.0"])
def release(request, tmp_path, monkeypatch):
    """A working folder with the files of a release, unpacked."""
    monkeypatch.chdir(shutil.copytree(STORED.with_name(request.param), tmp_path, dirs_exist_ok=True))
    for packed in tmp_path.glob("*.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))


@pytest.mark.parametrize("name", ["trial.rgr", "trial.edf"])
def test_a_recording_with_three_leads_a_mark_and_a_hole(cli, name):
    signals = read_input(path := STORED.with_name("0.2.0") / name)
    ecg, accel = signals["ecg"], signals["accel"]
    assert (ecg.data.shape, ecg.rate, accel.data.shape, accel.rate) == ((25_625, 3), 125, (10_250, 3), 50)
    assert ecg.progress.gaps == ((8, 11, "lead off"), (80, 200, "not recorded"))
    assert np.nansum(np.abs(ecg.data)) == pytest.approx(2208.007, rel=1e-4)
    assert np.nansum(np.abs(accel.data)) == pytest.approx(4660.57, rel=1e-4)
    assert "12.50 s, sit up" in cli("info", path).out


def _blocks(path):
    with path.open("rb") as file:
        head = file.readline() + file.readline()
        blocks = list(rgr._scan(file, respgraph.Recording("")))
    marks = [block.payload for block in blocks if block.signal == rgr.NAMED_MARK]
    return head, marks, blocks[0][:3], zlib.decompress(blocks[0].payload)


def test_version_2_of_recordings_keeps_its_shape(cli):
    """Another shape needs another number. Then pin that one here instead."""
    assert cli("record", old := STORED.with_name("0.2.0") / "trial.rgr", "--out", "new.rgr").status == 0
    assert _blocks(Path("new.rgr")) == _blocks(old)


def test_version_3_of_the_breathing_model_keeps_its_shape():
    """Another shape needs another number. Then pin that one here instead."""
    stored = json.loads(model.model_text(model.load_model()))
    shapes = {name: np.shape(table) for name, table in stored["weights"].items()}
    outline = [shapes, stored["features"], *(list(stored[key]) for key in ("settings", "thresholds"))]
    assert (stored["version"], zlib.crc32(json.dumps(outline).encode())) == (3, 2005101731)


@pytest.mark.parametrize("name", ["trial.rgr", "trial.edf"])
def test_a_recording_and_its_export(name):
    signals = read_input(STORED / name)
    ecg, accel = signals["ecg"], signals["accel"]
    assert (ecg.data.shape, ecg.rate, ecg.unit) == ((10_000, 1), 125, "mV")
    assert (accel.data.shape, accel.rate, accel.unit) == ((2000, 3), 25, "g")
    assert ecg.progress.gaps == (respgraph.Gap(8, 11, "lead off"),)
    assert np.nansum(np.abs(ecg.data)) == pytest.approx(852.6155, rel=1e-3)
    assert np.abs(accel.data).sum() == pytest.approx(2192.906, rel=1e-3)


def test_a_graph_with_its_part_and_three_models_gives_its_old_rows(release):
    found = respgraph.run("mine.json", **read_input("trial.rgr"))
    old = np.genfromtxt("mine.rates.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert np.isfinite(old["rate_bpm"]).sum() >= 5
    np.testing.assert_allclose(found["rates"].rate, old["rate_bpm"], atol=0.011)
    np.testing.assert_allclose(found["rates"].quality, old["quality"], atol=0.011)
    assert found["rates"].status.tolist() == [word.replace("pause", "not recorded") for word in old["status"]]
    assert np.isfinite(found["usable"].between(40, 75).data).all()


def test_the_frames_of_its_firmware():
    decoder = frames.Decoder()
    found = decoder.feed((STORED / "frames.bin").read_bytes())
    kinds = Counter(type(frame).__name__ for frame in found)
    assert (kinds, decoder.bad_bytes) == ({"Samples": 306, "Status": 12, "Greeting": 12}, 0)
    assert (found[0].index, found[0].ecg[:4], found[0].accel[:3]) == (
        780,
        (338, 337, 338, 339),
        (0, 0, 16384),
    )


def test_a_bench_file_and_its_calibration():
    bench, calibration = read_bench_file(STORED / "lab.toml"), read_calibration(STORED / "lab.toml")
    assert (bench.features, bench.dac.type) == ({"accelerometer", "lead_off"}, "mcp4725")
    assert (bench.virtual.gain_percent, bench.virtual.seed) == (-3, 5)
    assert (calibration.gain, calibration.delay_ms, calibration.clock_error_percent) == (0.9698, 6.6, 0.501)


def test_a_rig_baseline(release):
    baseline, run = read_results(Path("results.json")), read_results(Path("results.json"))
    assert differences(baseline, run) == []
    run["tests"][0]["measurements"][0]["value"] = 0.9
    assert "breathing rate error was 0." in differences(baseline, run)[0]


def _keys(value, path=()):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield (*path, key)
        yield from _keys(inner, (*path, key))


def test_eval_json_keeps_its_version_and_every_key(cli, release):
    Path("ev").mkdir()
    for name in ("trial.edf", "trial.ref.csv"):
        shutil.copy(name, "ev")
    now = json.loads(cli("eval", "default", "--data", "ev", "--jobs", 1, "--json", "-").out)
    old = json.loads(Path("eval.json").read_text())
    assert now["version"] == old["version"]
    assert set(_keys(old)) - set(_keys(now)) == set()


def test_sweep_json_keeps_its_version_and_every_key(cli):
    stored = STORED.with_name("0.2.0")
    for name in ("trial.edf", "trial.ref.csv"):
        for subject in "ab":
            shutil.copy(stored / name, name.replace("trial", subject))
    words = ["sweep", "pqrst", "--data", ".", "--vary", "rate.window_s=30,45", "--jobs", 1, "--json", "-"]
    now, old = json.loads(cli(*words).out), json.loads((stored / "sweep.json").read_text())
    assert now["version"] == old["version"]
    assert set(_keys(old)) - set(_keys(now)) == set()
    assert set(_keys(old["ranking"][0])) - set(_keys(now["ranking"][0])) == set()
