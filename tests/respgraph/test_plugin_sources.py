"""What a plugin can declare: a source with its own prefix, and parameters that are paths."""

from pathlib import Path

import pandas as pd
import patch_plugin
import pytest

import respgraph
from respgraph import Source, UserError
from respgraph.engine.registry import node_types

PLUGIN = ("--plugin", patch_plugin.__file__)


def test_a_live_source_is_an_input_of_the_default_graph(cli):
    assert cli("run", "patch:20", *PLUGIN, "--out", "r.csv", "--report", "r.html").status == 0
    assert pd.read_csv("r.csv").rate_bpm[10:].tolist() == pytest.approx([20] * 6, abs=1)
    assert cli("check", "default", "patch:20", *PLUGIN).status == 0


def test_it_is_recorded_as_live_input_is(cli):
    assert cli("record", "patch:20", *PLUGIN, "--out", "a.edf").status == 0
    sent = respgraph.read("patch:20", duration=80, plugins=[patch_plugin.Patch])["ecg"]
    assert (respgraph.read("a.rgr")["ecg"].data == sent.data).all() and len(sent) == 80 * 250


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("run patch:", "'patch:' needs its address, as in patch:ADDRESS. The number on its back."),
        ("run patch:twenty", "parameter 'address'"),
        ("run patch:20 sim", "patch:20 must be the only input"),
        ("run accel_adaptive patch:20", "needs the accel signal, but the input has only: ecg"),
        ("batch default patch:20 --out rates", "a batch takes inputs that end"),
    ],
)
def test_its_misuse_is_explained(cli, line, said):
    done = cli(*line.split(), *PLUGIN)
    assert done.status == 2 and said in done.err


def test_reading_it_needs_a_duration():
    with pytest.raises(UserError, match="never ends"):
        respgraph.read("patch:20", plugins=[patch_plugin.Patch])


def test_a_prefix_is_not_taken_twice_and_is_no_drive_letter():
    class Other(Source, type="other", prefix="serial"):
        pass

    with pytest.raises(UserError, match="'serial' is taken by the node type 'serial'"):
        node_types([Other])
    with pytest.raises(UserError, match="two or more"):
        type("Drive", (Source,), {}, type="drive", prefix="c")


@pytest.mark.parametrize(("out", "said"), [("gain.txt", "an input"), ("log.txt", "another output")])
def test_a_declared_path_is_protected(cli, write_graph, out, said):
    params = {"gain_file": "gain.txt", "log_file": "log.txt"}
    nodes = {
        "in": {"type": "source"},
        "louder": {"type": "scaled", "in": "in.ecg", "params": params},
        "method": {"graph": "rsa_counter", "in": {"ecg": "louder"}},
    }
    Path("gain.txt").write_text("2")
    done = cli("run", write_graph(nodes), "sim", *PLUGIN, "--out", out, "--force")
    assert done.status == 2 and f"{out} is also {said} of this run" in done.err
