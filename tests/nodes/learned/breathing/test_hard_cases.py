"""Signals whose most obvious rhythm is not the breathing. No rate may be wrong, and most are due."""

import numpy as np
import pytest

import respgraph
from respgraph import Signal

TIMES = np.arange(120 * 250) / 250


def wave(at, width, times=TIMES):
    """A bell of height 1 at each of the moments `at`."""
    return np.exp(-0.5 * ((times[:, None] - at) / width) ** 2).sum(axis=1)


def coverage(rates):
    """The share of rows with a rate, from one minute on."""
    return np.isfinite(rates.rate[11:]).mean()


def breathing(ecg, bpm):
    chest = np.sin(2 * np.pi * bpm / 60 * TIMES)
    return Signal.of(
        ecg * (1 + 0.08 * chest) + 0.03 * chest + np.random.default_rng(0).normal(0, 0.01, len(ecg)), 250
    )


@pytest.mark.parametrize(("every_s", "long_s"), [(13, 7), (9, 3), (6, 2), (20, 8)])
def test_bursts_of_electrode_motion_do_not_set_the_rate(person, every_s, long_s):
    random, ecg = np.random.default_rng(every_s), person(accel_fs=0, breath_bpm=16)["ecg"].data[:, 0]
    swings = np.sin(2 * np.pi * (np.outer(TIMES, random.uniform(0.7, 4, 12)) + random.random(12))).sum(axis=1)
    bursts = np.sin(np.pi * np.minimum(TIMES % every_s / long_s, 1)) ** 2
    counts = np.clip(330 + 230 * (ecg + 0.5 * bursts * swings), 0, 675).round()
    rates = respgraph.run("default", ecg=Signal.of(counts, 250))["rates"]
    assert not (np.abs(rates.rate - 16) > 2).any() and not {"pause", "too fast"} & set(rates.status)
    assert coverage(rates) >= 0.8


def test_walking_with_a_clipped_ecg_is_not_sure_of_a_wrong_rate(person):
    signals = person(walking=[[0, 120]], tilt_deg=0, breath_bpm=27, heart_bpm=115)
    steps = np.sin(2 * np.pi * 1.8 * TIMES) * (1 + 0.7 * np.sin(2 * np.pi * 0.17 * TIMES))
    ecg = Signal.of(np.clip(signals["ecg"].data[:, 0] + 0.8 * steps, -0.7, 0.9), 250)
    rates = respgraph.run("default", ecg=ecg, accel=signals["accel"])["rates"]
    assert not (np.abs(rates.rate - 27)[rates.quality >= 0.8] > 2).any()
    assert set(rates.status[11:]) <= {"ok", "motion"}  # no rate is due here, but the reason is


@pytest.mark.parametrize("sensors", [{}, {"accel_fs": 0}, {"leads": 0}], ids=str)
@pytest.mark.parametrize(("bpm", "heart_bpm"), [(71, 78), (70, 129), (90, 110), (38, 58), (48, 70)])
def test_breathing_that_outruns_the_heart_is_not_read_as_its_alias(rows, bpm, heart_bpm, sensors):
    rates = rows(breath_bpm=bpm, heart_bpm=heart_bpm, **sensors)
    assert not (np.abs(rates.rate - bpm) > 2).any()
    assert set(rates.status[11:]) == {"too fast" if bpm > 65 else "ok"}


@pytest.mark.parametrize(("bpm", "heart_bpm"), [(45, 55), (58, 66), (64, 78)])
def test_the_alias_does_not_show_between_rows_that_are_too_fast(rows, bpm, heart_bpm):
    for seed in range(30):
        rates = rows(breath_bpm=bpm, heart_bpm=heart_bpm, seed=seed, accel_fs=0, duration_s=180.0)
        assert not (np.abs(rates.rate - bpm) > 2).any(), seed
        assert np.isin(rates.status, ("too fast", "ok")).sum() >= 5, seed


@pytest.mark.parametrize(("heart_bpm", "step_bpm"), [(150, 170), (158, 172), (182, 165)])
def test_a_runners_steps_sampled_by_the_beats_are_not_breathing(person, heart_bpm, step_bpm):
    ecg = person(accel_fs=0, heart_bpm=heart_bpm, breath_bpm=41, rsa=0.005, amplitude=0.04)["ecg"].data[:, 0]
    steps = np.sin(2 * np.pi * step_bpm / 60 * TIMES)
    rates = respgraph.run("default", ecg=Signal.of(ecg * (1 + 0.08 * steps) + 0.15 * steps, 250))["rates"]
    assert not (np.abs(rates.rate - 41) > 5).any()
    assert coverage(rates) >= 0.5


@pytest.mark.parametrize(
    ("pair_s", "coupling", "height"), [(1.5, 0.32, -1.4), (1.8, 0.3, 1.6), (1.3, 0.42, -0.7)]
)
def test_unbroken_bigeminy_gets_a_rate(pair_s, coupling, height):
    normal = np.arange(0.5, 120, pair_s)
    early = normal + coupling * pair_s
    ecg = wave(normal, 0.011) - 0.2 * wave(normal + 0.03, 0.01) + 0.25 * wave(normal + 0.25, 0.04)
    ecg += height * (wave(early, 0.03) - 0.3 * wave(early + 0.27, 0.06))
    rates = respgraph.run("default", ecg=breathing(ecg, 12))["rates"]
    np.testing.assert_allclose(rates.rate[11:], 12, atol=1)
    np.testing.assert_allclose(rates.extra["heart_rate_bpm"][3:], 120 / pair_s, rtol=0.06)


@pytest.mark.parametrize("ringing", [False, True])
@pytest.mark.parametrize("before_s", [(0.28,), (0.2,), (0.07,), (0.26, 0.07)])
def test_a_paced_beat_counts_once(before_s, ringing):
    beats = np.arange(0.6, 119.5, 60 / 88)
    ecg = wave(beats, 0.02) - 0.25 * wave(beats + 0.25, 0.05)
    for spike in np.subtract.outer(beats, before_s).ravel():
        since = TIMES - spike
        near = np.abs(since) < 0.1
        ecg[near] += (
            1.5 * np.exp(-np.abs(since[near]) / 0.02) * np.cos(250 * since[near])
            if ringing
            else 4 * wave(0, 0.002, since[near])
        )
    found = respgraph.run("default", ecg=breathing(ecg, 14))
    assert abs(len(found["beats"]) - len(beats)) <= 2
    np.testing.assert_allclose(found["rates"].extra["heart_rate_bpm"][3:], 88, atol=2)
    np.testing.assert_allclose(found["rates"].rate[11:], 14, atol=2)
    assert not (np.abs(found["rates"].rate - 14) > 2).any()
