"""Pauses in breathing, on the simulated subject, which played no part in training."""

import re

import numpy as np
import pytest

import respgraph
from respgraph import Signal
from respgraph.sim.subject import Subject

SENSORS = {"ecg": {"accel_fs": 0}, "accel": {"leads": 0}, "both": {}, "leads": {"leads": 3}}


@pytest.mark.parametrize("sensors", SENSORS)
def test_a_pause_every_forty_seconds_is_found_and_counted(person, sensors):
    params = {"apnea": [[60, 72], [100, 112], [140, 152], [180, 192]], "duration_s": 240.0}
    found = respgraph.run("default", **person(**params, **SENSORS[sensors]))
    pauses, rates = found["pauses"].columns(), found["rates"]
    np.testing.assert_allclose(
        np.column_stack([pauses["start_s"], pauses["time_s"]]), params["apnea"], atol=2.5
    )
    np.testing.assert_allclose(pauses["duration_s"], pauses["time_s"] - pauses["start_s"])
    assert ((rates.status == "pause") == (rates.extra["apnea_s"] >= 10)).all()
    assert all("pause" in rates.between(end, end + 11).status for _, end in params["apnea"])
    errors = np.abs(rates.rate - Subject(**params).true_rate(rates.times))
    assert np.mean(errors[rates.quality >= 0.8] <= 2) >= 0.95


@pytest.mark.parametrize("sensors", ["ecg", "accel"])
def test_a_long_pause_grows_in_its_column_and_is_one_event(person, sensors, caplog):
    found = respgraph.run("default", **person(apnea=[[60, 150]], duration_s=200.0, **SENSORS[sensors]))
    during = found["rates"].between(76, 151)
    assert set(during.status) == {"pause"} and np.isnan(during.rate).all()
    np.testing.assert_allclose(during.extra["apnea_s"], during.times - 64, atol=2.5)
    np.testing.assert_allclose(found["pauses"].values, [[60, 90]], atol=3)
    assert caplog.text.count("Breathing paused") == 1
    assert set(found["rates"].status[-5:]) == {"ok"}


@pytest.mark.parametrize("graph", ["default", "accel_adaptive"])
def test_the_message_gives_the_inputs_time_after_a_late_start(cli, graph):
    done = cli("run", graph, "sim:duration_s=260,apnea=[[180,210]]", "--start", 120)
    [(length, start)] = re.findall(r"Breathing paused for (\d+) s, from (\d+) s", done.err)
    assert (int(length), int(start)) == pytest.approx((30, 180), abs=3)


def test_a_pause_that_the_input_ends_in_is_reported(person):
    pauses = respgraph.run("default", **person(apnea=[[90, 120]]))["pauses"]
    np.testing.assert_allclose(pauses.values, [[90, 26]], atol=2.5)


@pytest.mark.parametrize(
    "params",
    [
        {"apnea": [[60, 66], [90, 95]]},
        {"breath_bpm": 4},
        {"breath_bpm": [[0, 24], [70, 5]]},
        {"lead_off": [[60, 90]], "accel_fs": 0},
        {"lead_off": [[60, 90]], "tilt_deg": 0},
        {"lead_off": [[50, 120]], "tilt_deg": 0},
        {"walking": [[60, 90]], "leads": 0},
        {"posture": [[0, "supine"], [70, "left"]], "leads": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("graph", ["default", "review"])
def test_what_is_no_pause(person, params, graph):
    found = respgraph.run(graph, **person(**params))
    assert not len(found["pauses"]) and "pause" not in found["rates"].status
    assert np.isfinite(found["rates"].rate).sum() >= 5


@pytest.mark.parametrize(("gain", "noise"), [(0, 0), (0, 0.3), (1, 0.15), (1, 0.5)])
def test_an_ecg_too_poor_to_tell_is_no_pause(person, gain, noise):
    samples = person(accel_fs=0)["ecg"].data[:, 0].copy()
    spoiled = samples[60 * 250 : 90 * 250]
    spoiled[:] = gain * spoiled + np.random.default_rng(0).normal(0, noise, len(spoiled))
    assert not len(respgraph.run("default", ecg=Signal.of(samples, 250))["pauses"])


def test_chunks_change_no_pause(cli):
    def written(*options):
        return cli("run", "default", "sim:apnea=[[50,70]],duration_s=100", "--tap", "pauses=-", *options).out

    assert written() == written("--chunk", 77) and "duration_s" in written()


def test_the_apnea_node_says_that_it_cannot_use_a_waveform_without_depth(person, caplog):
    nodes = {"in": {"type": "source"}, "sense": {"graph": "parts/breathing_traces"}}
    nodes["it"] = {"type": "pace_network", "in": "sense.traces"}
    nodes["wave"] = {"type": "breath_waveform", "in": {"traces": "sense.traces", "pace": "it.pace"}}
    nodes["apnea"] = {"type": "apnea", "in": {"waveform": "wave", "rates": "it.rates"}}
    respgraph.run(
        {"version": 1, "nodes": nodes, "outputs": {"rates": "apnea.rates"}}, **person(duration_s=5.0)
    )
    assert "Use the `pauses` output" in caplog.text
