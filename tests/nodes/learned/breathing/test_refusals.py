"""Where the default graph must say that it cannot tell, and why."""

from itertools import pairwise

import numpy as np
import pytest

import respgraph
from respgraph import Signal
from respgraph.inputs import read_input

TIMES = np.arange(240 * 250) / 250


def statuses(**signals):
    assert np.isnan(respgraph.run("review", **signals)["rates"].rate).all()
    rates = respgraph.run("default", **signals)["rates"]
    assert np.isnan(rates.rate).all() and (rates.quality == 0).all()
    return set(rates.status[rates.times > 30]), rates.extra.get("heart_rate_bpm")


@pytest.mark.parametrize(
    ("ecg", "reason"),
    [
        (np.random.default_rng(0).normal(size=len(TIMES)), "noise"),
        ((1 + 0.3 * np.sin(1.6 * TIMES)) * np.sin(2 * np.pi * 50.02 * TIMES), "noise"),
        (np.full(len(TIMES), 512.0), "lead off"),
        (np.clip(9 * np.sin(2 * TIMES), -1, 1), "clipping"),
    ],
    ids=["noise", "hum", "flat", "swinging"],
)
def test_no_heartbeat_gives_neither_rate(ecg, reason):
    found, heart = statuses(ecg=Signal.of(ecg, 250))
    assert reason in found <= {"noise", "lead off", "clipping"}
    assert np.isnan(heart).all()


@pytest.mark.parametrize(("name", "options"), [("hum", ["--fs", 100]), ("zeros", [])])
def test_field_logs_without_a_heartbeat(cli, data, name, options):
    done = cli("run", "default", data / "field-logs" / f"no_heartbeat_{name}.csv", "--out", "-", *options)
    rows = [line.split(",") for line in done.out.splitlines()[1:]]
    assert done.status == 0 and rows
    assert all(rate == heart == "" and status not in ("ok", "pause") for _, rate, _, heart, status, _ in rows)


@pytest.mark.parametrize(
    ("noise_g", "count_g", "drift_g"),
    [(0, 0, 0), (0.002, 0, 0), (0.01, 0.004, 0), (0.004, 0.015, 0), (0.001, 0, 2e-5)],
)
def test_a_sensor_on_a_table(noise_g, count_g, drift_g):
    noise, drift = np.random.default_rng(1).normal(size=(2, 600 * 50, 3))
    accel = [0.01, 0.02, 1] + noise_g * noise + drift_g * drift.cumsum(axis=0)
    accel = np.round(accel / count_g) * count_g if count_g else accel
    assert statuses(accel=Signal.of(accel, 50, "g"))[0] == {"no peak"}


@pytest.mark.parametrize(
    ("heart_bpm", "jitter", "noise"),
    [(72, 0, 0), (70, 0, 0.01), (83.3, 0, 0), (64, 0.02, 0.02), (90, 0.01, 0.05)],
)
def test_heartbeats_with_no_breathing_in_them(heart_bpm, jitter, noise):
    random = np.random.default_rng(2)
    beats = np.cumsum(60 / heart_bpm * (1 + jitter * random.normal(size=500)))
    since = TIMES - beats[beats.searchsorted(TIMES - 0.45)]
    waves = [(1, 0, 0.01), (-0.2, 0.03, 0.01), (0.3, 0.25, 0.04)]
    ecg = sum(height * np.exp(-0.5 * ((since - at) / width) ** 2) for height, at, width in waves)
    found, heart = statuses(ecg=Signal.of(ecg + noise * random.normal(size=len(ecg)), 250))
    assert found == {"no peak"}
    np.testing.assert_allclose(heart[3:], heart_bpm, rtol=0.04)


@pytest.mark.parametrize("seed", range(10))
def test_beats_of_random_height_are_not_breathing(seed):
    random = np.random.default_rng(seed)
    beats = np.cumsum(random.uniform(0.55, 1.1) * random.normal(1, 0.01, 500))
    nearest = beats.searchsorted(TIMES - 0.35)
    ecg = random.normal(1, 0.05, 500)[nearest] * np.exp(-0.5 * ((TIMES - beats[nearest]) / 0.011) ** 2)
    assert statuses(ecg=Signal.of(ecg + random.normal(0, 0.01, len(ecg)), 250))[0] == {"no peak"}


def test_real_beats_give_a_rate_in_their_own_order_and_hardly_ever_in_another(data):
    """The breathing model has never seen these people."""
    random, kept, shuffled = np.random.default_rng(0), [], []
    for header in sorted((data / "mitdb").glob("*.hea")):
        ecg = read_input(header, duration=300)["ecg"]
        found = respgraph.run("default", ecg=ecg)
        cuts, lead = ((found["beats"].times[1:] - 0.25) * ecg.rate).astype(int), ecg.data[:, 0]
        beats = [lead[a:b] - np.linspace(lead[a], lead[b], b - a) for a, b in pairwise(cuts)]
        mixed = Signal.of(np.concatenate([beats[i] for i in random.permutation(len(beats))]), ecg.rate)
        kept += list(found["rates"].rate[11:])
        shuffled += list(respgraph.run("default", ecg=mixed)["rates"].quality[11:])
    assert np.isfinite(kept).mean() > 0.6
    assert np.mean(np.array(shuffled) > 0) < 0.03 and max(shuffled) < 0.8


@pytest.mark.parametrize("fs", [100, 125, 200, 250])
@pytest.mark.parametrize("heart_bpm", [58, 73, 77, 91])
def test_an_even_heart_sliding_past_the_samples_is_not_breathing(fs, heart_bpm):
    since = np.arange(120 * fs) / fs % (60 / heart_bpm) - 0.3
    sharp = np.interp(since, [-0.04, -0.025, 0, 0.025, 0.05], [0, -0.1, 1.1, -0.3, 0])
    found, heart = statuses(ecg=Signal.of(sharp, fs))
    assert found <= {"no peak", "warming up"}
    np.testing.assert_allclose(heart[3:], heart_bpm, atol=1)


@pytest.mark.parametrize("sensors", [{}, {"accel_fs": 0}, {"leads": 0}])
def test_the_rate_goes_soon_after_breathing_stops_and_comes_back(rows, sensors):
    rates = rows(apnea=[[60, 130]], duration_s=190.0, **sensors)
    assert set(rates.status[(rates.times >= 85) & (rates.times <= 130)]) == {"pause"}
    np.testing.assert_allclose(rates.rate[rates.times >= 170], 15, atol=1.5)


def test_lead_off_is_named_unless_the_accelerometer_carries_on(rows):
    params = {"lead_off": [[65, 110]], "duration_s": 160.0}
    alone, both = rows(accel_fs=0, **params), rows(**params)
    off = (alone.times >= 75) & (alone.times <= 110)
    assert set(alone.status[off]) == {"lead off"}
    np.testing.assert_allclose(alone.rate[alone.times >= 150], 15, atol=1)
    np.testing.assert_allclose(both.rate[both.times >= 60], 15, atol=1)
    assert np.isnan(both.extra["heart_rate_bpm"][off]).all()


def test_lead_off_is_named_when_the_accelerometer_shows_no_breathing(rows):
    rates = rows(lead_off=[[50, 120]], tilt_deg=0)
    assert set(rates.status[rates.times >= 90]) == {"lead off"}


def test_shaking_is_named_as_motion():
    shaken = [0, 0, 1] + 0.3 * np.random.default_rng(3).normal(size=(120 * 50, 3))
    assert statuses(accel=Signal.of(shaken, 50, "g"))[0] == {"motion"}


@pytest.mark.parametrize("value", [np.nan, 0.0, 1e30])
def test_absurd_input_gives_rows_and_no_rate(value):
    ecg, accel = np.full(60 * 250, value), np.full((60 * 50, 3), value)
    ecg[[997, 5000, 5300]], accel[[97, 1500, 1530]] = -value, -value
    found, _ = statuses(ecg=Signal.of(ecg, 250), accel=Signal.of(accel, 50, "g"))
    assert found and "ok" not in found
