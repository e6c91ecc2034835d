import numpy as np
import pytest
from beat_chain import BlankRows, beat_graph

import respgraph
from respgraph.nodes.learned.beats import waves

RATE = 250
TIMES = np.arange(240 * RATE) / RATE
WHITE = np.random.default_rng(5).normal(size=len(TIMES))
HUM = np.sin(2 * np.pi * 50.02 * TIMES)
DETECTORS = ["qrs", "pan_tompkins", "wavelet_qrs"]
NO_HEART = {
    "white": (WHITE, "noise"),
    "pink": (np.fft.irfft(np.fft.rfft(WHITE) / np.sqrt(1 + np.arange(len(WHITE) // 2 + 1))), "noise"),
    "brown": (np.cumsum(WHITE), "noise"),
    "floating input": (np.round(512 + 300 * HUM + 20 * WHITE), "noise"),
    "pure hum": (np.sin(2 * np.pi * 50 * TIMES), "noise"),
    "hum that throbs like a pulse": (HUM * (1.2 + np.sin(7 * TIMES)) + 0.01 * WHITE, "noise"),
    "slow sine": (np.sin(7 * TIMES) + 0.01 * WHITE, "noise"),
    "flat": (np.full(len(TIMES), 512.0), "lead off"),
    "flicker of a count": (512 + np.round(0.3 * WHITE), "lead off"),
    "rail to rail": (np.clip(30 * np.sin(7 * TIMES) + WHITE, -1, 1), "clipping"),
    "clipped hum": (np.clip(10 * HUM + WHITE, -1, 1), "clipping"),
}


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("name", NO_HEART)
def test_no_beat_and_no_heart_rate_without_a_heart(chain, name, detector):
    ecg, reason = NO_HEART[name]
    result = chain(ecg, RATE, detector)
    assert len(result.passed) == 0
    assert np.isnan(result.heart).all()
    assert result.closed[reason] > 220


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_heartbeat_passes_behind_any_detector(chain, simulate, detector):
    result = chain(simulate(noise_mv=0.03, ectopic=0.1)[0], RATE, detector)
    assert set(result.closed) == {"warming up"}
    np.testing.assert_array_equal(result.passed, result.found[result.found >= result.closed["warming up"]])
    assert len(result.passed) > 38


@pytest.mark.parametrize("chunk", [100, 2**17])
@pytest.mark.parametrize("heart_bpm", [60, 80])
def test_the_bare_pulses_of_a_signal_generator_pass(chain, heart_bpm, chunk):
    pulses = np.exp(-0.5 * ((TIMES[: 30 * RATE] % (60 / heart_bpm) - 0.3) / 0.01) ** 2)
    result = chain(pulses, RATE, chunk=chunk)
    np.testing.assert_allclose(result.heart[result.times >= 20], heart_bpm, rtol=0.01)


@pytest.mark.parametrize("heart_bpm", [30, 40, 72, 150, 220])
@pytest.mark.parametrize("extra", [{}, {"t_mv": 1.1}, {"hum_mv": 2.0}, {"walking": [[0, 40]]}])
def test_the_heart_rate_is_right_from_15_s_on(chain, simulate, heart_bpm, extra):
    result = chain(simulate(heart_bpm=heart_bpm, rsa=0.02, **extra)[0], RATE)
    np.testing.assert_allclose(result.heart[result.times >= 15], heart_bpm, rtol=0.03)


@pytest.mark.parametrize("name", ["white", "brown", "floating input", "flat", "rail to rail"])
def test_the_heart_rate_goes_with_the_heart_and_comes_back_with_it(chain, simulate, name):
    ecg, _ = simulate(90.0)
    fault, reason = NO_HEART[name]
    lost = slice(30 * RATE, 60 * RATE)
    ecg[lost] = (fault[lost] - fault[lost].mean()) / (fault[lost].std() or 1)
    result = chain(ecg, RATE)
    # Chance peaks of loud noise can carry the rhythm on for 3 s; staleness adds 4 s, and the lag 2 s.
    assert np.isnan(result.heart[(result.times >= 39) & (result.times <= 62)]).all()
    assert np.isfinite(result.heart[result.times >= 72]).all()
    assert np.nanmax(np.abs(result.heart - 72)) < 5
    assert result.closed[reason] > 22


def test_missing_samples_keep_the_reason_that_the_input_gave(chain, simulate):
    result = chain(simulate(60.0, lead_off=[[20, 40]])[0], RATE)
    assert set(result.closed) == {"no signal", "warming up"}
    assert result.closed["no signal"] == pytest.approx(20)


def test_brief_dropouts_do_not_close_the_gate(chain, simulate):
    dropouts = [[12, 12.04], [24, 25.3], [36, 36.04]]
    result = chain(simulate(lead_off=dropouts)[0], RATE)
    assert [gap.reason for gap in result.gaps if gap.start > 5] == ["no signal"] * 3


def test_a_first_lead_that_alone_is_missing_is_named(person):
    samples = person(leads=3, duration_s=40.0)["ecg"].data.copy()
    samples[20 * 250 :, 0] = np.nan
    beats = respgraph.run(beat_graph("qrs"), plugins=[BlankRows], ecg=respgraph.Signal.of(samples, 250))[
        "gate"
    ]
    assert beats.progress.gaps[-1][1:] == (40, "lead off") and beats.progress.gaps[-1].start <= 22


def test_the_detector_and_the_gate_filter_a_file_once(simulate, monkeypatch):
    ecg, lengths, make_waves = np.tile(simulate()[0], 12), [], waves.make_waves
    ecg[5000:6000] = np.nan
    monkeypatch.setattr(
        waves, "make_waves", lambda ecg, rate: lengths.append(len(ecg)) or make_waves(ecg, rate)
    )
    with respgraph.Pipeline("parts/breathing_traces") as pipeline:
        assert all(len(pipeline.push(ecg=part, fs=RATE)["beats"]) for part in np.array_split(ecg, 3))
    assert len(ecg) < sum(lengths) < 1.2 * len(ecg)


def test_only_equal_samples_at_an_equal_rate_share_their_waves():
    other = WHITE.copy()
    other[1000] += 1
    for ecg, rate in [(WHITE, RATE), (other, RATE), (other, 500), (other[1:], 500), (other[1:], 500)]:
        np.testing.assert_array_equal(waves.shared_waves(ecg, rate).band, waves.make_waves(ecg, rate).band)
