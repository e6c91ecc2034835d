"""The default graph uses every ECG lead, and as many axes as an accelerometer has."""

import logging
from pathlib import Path

import numpy as np
import pytest

import respgraph
from respgraph import Signal

OLD_MODEL = str(Path(__file__).parents[3] / "release" / "0.1.0" / "default.model.json")
NO_BREATHING = {"rsa": 0, "amplitude": 0, "axis_deg": 0, "baseline_mv": 0}
FAULTS = {
    "missing": lambda times: np.nan * times,
    "flat": lambda times: 0 * times + 3,
    "noise": lambda times: np.random.default_rng(0).normal(0, 2, len(times)),
    "hum": lambda times: np.sin(2 * np.pi * 60 * times) * (1 + 0.5 * np.sin(2.5 * times)),
    "swinging": lambda times: np.clip(9 * np.sin(2 * times), -5, 5),
    "ramp": lambda times: times,
    "slow sine": lambda times: np.sin(2 * times),
}


@pytest.fixture(scope="module")
def ecg(person):
    return person(leads=3, accel_fs=0, breath_bpm=13)["ecg"]


def run(samples, settings=None):
    return respgraph.run("default", settings, ecg=Signal.of(samples, 250))


@pytest.mark.parametrize(("lead", "from_s"), [(0, 0), (0, 70), (1, 0)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_dead_lead_does_no_harm(ecg, fault, lead, from_s):
    samples = ecg.data[:, :2].copy()
    samples[from_s * 250 :, lead] = FAULTS[fault](ecg.times[from_s * 250 :])
    found = run(samples)
    np.testing.assert_allclose(found["rates"].rate[8:], 13, atol=2 if from_s else 1)  # a change loses beats
    assert abs(len(found["beats"]) - 144) <= 5 and not len(found["pauses"])
    assert np.nanmedian(found["rates"].extra["heart_rate_bpm"][-6:]) == pytest.approx(72, abs=2)


@pytest.mark.parametrize("fault", ["flat", "ramp", "slow sine"])
def test_a_lead_without_complexes_has_no_measures(ecg, fault):
    samples = np.column_stack([ecg.data[:, 0] + FAULTS[fault](ecg.times), FAULTS[fault](ecg.times)])
    shape = respgraph.run("parts/breathing_traces", ecg=Signal.of(samples, 250))["shape"]
    real, dead = np.hsplit(shape.values[1:-1], 2)
    assert len(real) > 100 and np.isfinite(real).all() and np.isnan(dead).all()


def test_the_order_of_the_leads_hardly_matters(ecg):
    np.testing.assert_allclose(
        run(ecg.data[:, ::-1])["rates"].rate[8:], run(ecg.data)["rates"].rate[8:], atol=0.3, equal_nan=False
    )


@pytest.mark.parametrize(("leads", "telling"), [(2, 1), (12, 7)])
def test_one_lead_with_breathing_in_it_is_enough(person, leads, telling):
    plain = person(accel_fs=0, noise_mv=0, **NO_BREATHING)["ecg"]
    samples = plain.data + np.random.default_rng(0).normal(0, 0.01, (len(plain), leads))
    samples[:, telling] *= 1 + 0.06 * np.sin(2 * np.pi * 19 / 60 * plain.times)
    assert np.isnan(run(samples[:, 0])["rates"].rate).all()
    np.testing.assert_allclose(run(samples)["rates"].rate[11:], 19, atol=1)


def test_a_change_of_lead_does_not_depend_on_the_chunks(ecg):
    samples = ecg.data.copy()
    samples[5000:12_000, 0], samples[15_000:, 1:] = np.nan, 0
    with respgraph.Pipeline("default") as pipeline:
        parts = [
            pipeline.push(ecg=samples[at : at + 333], fs=250)["rates"] for at in range(0, len(samples), 333)
        ]
    whole, pieces = run(samples)["rates"], parts[0].concat(parts)
    np.testing.assert_allclose(pieces.rate, whole.rate, atol=1e-4)
    assert pieces.status.tolist() == whole.status.tolist() and np.isfinite(whole.rate[-3:]).all()


def test_a_gap_in_every_lead_keeps_its_reason(rows):
    rates = rows(leads=3, accel_fs=0, lead_off=[[60, 90]])
    assert set(rates.status[(rates.times >= 70) & (rates.times <= 90)]) == {"lead off"}


def test_a_model_of_the_first_release_reads_the_first_lead_and_says_so(ecg, caplog):
    caplog.set_level(logging.INFO)
    one, three = (run(samples, {"pace.model": OLD_MODEL})["rates"] for samples in (ecg.data[:, 0], ecg.data))
    np.testing.assert_allclose(three.rate, one.rate, atol=1e-4)
    assert np.isfinite(one.rate[8:]).all() and "apnea_s" not in one.extra and "finds no pauses" in caplog.text


@pytest.mark.parametrize("axes", [[2], [0, 2]])
def test_fewer_than_three_axes(person, axes):
    accel = person(leads=0)["accel"]
    rates = respgraph.run("default", accel=Signal.of(accel.data[:, axes], accel.rate, "g"))["rates"]
    np.testing.assert_allclose(rates.rate[8:], 15, atol=1)


@pytest.mark.parametrize("sensors", [{}, {"leads": 0}])
def test_no_rate_is_given_through_a_gap_in_all_signals(person, sensors):
    holed = {
        port: Signal.of(np.where((np.abs(signal.times - 80) < 10)[:, None], np.nan, signal.data), signal.rate)
        for port, signal in person(**sensors).items()
    }
    found = respgraph.run("default", **holed)
    assert found["rates"].status[15:18].tolist() == ["no signal"] * 3 and not len(found["pauses"])
    assert set(found["rates"].status[8:13]) == {"ok"}
    assert sensors == {} or set(found["rates"].status) <= {"ok", "no signal", "warming up", "no peak"}
