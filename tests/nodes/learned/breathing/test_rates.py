"""The default graph on the simulated subject, which played no part in its training."""

import numpy as np
import pytest

import respgraph
from respgraph import Signal
from respgraph.sim.subject import Subject

SENSORS = {"ecg": {"accel_fs": 0}, "accel": {"leads": 0}, "both": {}}
NO_BREATHING_IN_THE_ECG = {"rsa": 0, "amplitude": 0, "axis_deg": 0, "baseline_mv": 0}


def settled(rates):
    return rates.rate[rates.times >= 60]


@pytest.mark.parametrize("sensors", SENSORS)
@pytest.mark.parametrize("bpm", [4, 7, 12, 17, 26, 40, 60])
def test_the_whole_range_with_any_sensors(rows, bpm, sensors):
    rates = rows(breath_bpm=bpm, heart_bpm=max(66, 2.5 * bpm), seed=bpm, **SENSORS[sensors])
    np.testing.assert_allclose(settled(rates), bpm, atol=1)


@pytest.mark.parametrize("bpm", [6, 18, 35, 50])
def test_walking_is_not_taken_for_breathing(rows, bpm):
    rates = rows(breath_bpm=bpm, heart_bpm=max(95, 2.5 * bpm), walking=[[0, 120]])
    np.testing.assert_allclose(settled(rates), bpm, atol=2)


@pytest.mark.parametrize("bpm", [40, 50])
def test_the_accelerometer_tells_fast_breathing_from_its_alias_in_the_beats(rows, bpm):
    np.testing.assert_allclose(settled(rows(breath_bpm=bpm, heart_bpm=72)), bpm, atol=2)


@pytest.mark.parametrize("fs", [125, 250])
@pytest.mark.parametrize(("heart_bpm", "bpm"), [(60, 15), (72, 12), (72, 24), (73, 18)])
def test_breathing_still_shows_in_the_height_of_perfectly_even_beats(fs, heart_bpm, bpm):
    times = np.arange(120 * fs) / fs
    beats = np.exp(-0.5 * ((times % (60 / heart_bpm) - 0.3) / 0.01) ** 2)
    ecg = Signal.of(beats * (1 + 0.08 * np.sin(2 * np.pi * bpm / 60 * times)), fs)
    np.testing.assert_allclose(settled(respgraph.run("default", ecg=ecg)["rates"]), bpm, atol=1)


def test_first_figures_come_early_and_rows_every_five_seconds(rows):
    rates = rows(duration_s=45.0)
    assert rates.times.tolist() == list(range(5, 50, 5))
    assert set(rates.status[:4]) == {"warming up"}
    np.testing.assert_allclose(rates.extra["heart_rate_bpm"][2:], 72, atol=3)
    np.testing.assert_allclose(rates.rate[4:], 15, atol=1)


@pytest.mark.parametrize("path", [{"rsa": 0.04}, {"amplitude": 0.04}, {"axis_deg": 3}, {"baseline_mv": 0.08}])
def test_any_one_way_into_the_ecg_is_enough(rows, path):
    rates = rows(breath_bpm=13, accel_fs=0, **(NO_BREATHING_IN_THE_ECG | path))
    np.testing.assert_allclose(settled(rates), 13, atol=1)


def test_a_change_of_pace_is_averaged_as_the_breaths_are(rows):
    params = {"breath_bpm": [[0, 8], [80, 24]], "duration_s": 150.0}
    rates = rows(**params)
    errors = np.abs(rates.rate - Subject(**params).true_rate(rates.times))[rates.times >= 60]
    assert errors.max() < 2.5 and errors.mean() < 0.7


def test_a_steady_minute_is_as_right_at_its_edges_as_in_the_middle(rows):
    rates = rows(breath_bpm=10, duration_s=60.0, irregularity=0, noise_mv=0, noise_g=0)
    np.testing.assert_allclose(rates.rate[5:], 10, atol=0.5)


@pytest.mark.parametrize("fs", [100, 125, 333.3, 1000])
def test_any_ecg_rate(rows, fs):
    np.testing.assert_allclose(settled(rows(fs=fs, accel_fs=0, breath_bpm=21, hum_mv=0.05)), 21, atol=1)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (-227, 512), (1e6, 8e6)])
def test_polarity_and_units_change_nothing(person, gain, offset):
    ecg = person(accel_fs=0)["ecg"]
    plain = respgraph.run("default", ecg=ecg)["rates"]
    other = respgraph.run("default", ecg=Signal.of(gain * ecg.data + offset, ecg.rate, "counts"))["rates"]
    np.testing.assert_allclose(other.rate, plain.rate, atol=0.02)
    assert np.isfinite(settled(other)).all()


def test_the_accelerometer_may_sit_any_way_round_and_read_in_any_unit(person):
    accel = person(leads=0)["accel"]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    plain = respgraph.run("default", accel=accel)["rates"]
    other = respgraph.run("default", accel=Signal.of(9.81 * accel.data @ turn, accel.rate))["rates"]
    np.testing.assert_allclose(other.rate, plain.rate, atol=0.02)
    assert np.isfinite(settled(other)).all()


def test_turning_in_bed_with_a_slow_accelerometer(rows):
    turns = [[0, "supine"], [70, "left"], [140, "prone"]]
    rates = rows(leads=0, accel_fs=12, posture=turns, duration_s=210.0, breath_bpm=14)
    assert np.nanmax(np.abs(rates.rate - 14)) < 2
    assert np.isfinite(rates.rate[np.isin(rates.times, [65, 135, 210])]).all()


def test_ectopic_beats_do_not_set_the_pace(rows):
    np.testing.assert_allclose(settled(rows(ectopic=0.2, accel_fs=0, breath_bpm=11)), 11, atol=1.5)


def test_lost_frames_do_not_cost_the_rate(person):
    holed = {}
    for port, signal in person().items():
        data = signal.data.copy()
        data[(signal.times % 12 > 11.96) | (np.abs(signal.times - 70) < 0.65)] = np.nan
        holed[port] = Signal.of(data, signal.rate, signal.unit)
    np.testing.assert_allclose(settled(respgraph.run("default", **holed)["rates"]), 15, atol=1)


def test_chunking_and_cutting_short_change_no_written_row(cli):
    def written(*options):
        return cli("run", "default", "sim:ectopic=0.05", "--out", "-", *options).out.splitlines()

    whole = written("--duration", 100)
    assert len(whole) == 21 and ",ok," in whole[-1]
    assert written("--duration", 100, "--chunk", 37) == whole
    assert written("--duration", 72.3) == whole[:15]
