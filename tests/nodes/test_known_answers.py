"""The building blocks, on inputs whose answer can be worked out."""

import numpy as np
import pytest
from scipy.signal import lfilter

from respgraph import Events, Gap, Progress, Rates, Signal, Spectra, UserError, run
from respgraph.dsp.apex import Polarity
from respgraph.dsp.spectra import spectrum_hz, welch_shares
from respgraph.nodes.detectors.moving_mean_peaks import MovingMeanPeaks
from respgraph.nodes.detectors.pan_tompkins import Peak, Thresholds
from respgraph.nodes.detectors.verb import vfcdm_qrs
from respgraph.nodes.edr.pqrst import ecg_mean, locate_waves
from respgraph.nodes.edr.qrs_slopes import SlopeRange, r_wave_angle
from respgraph.nodes.edr.reject_beats import out_of_rhythm, outlying
from respgraph.nodes.estimators.breath_count import BreathCount, BreathRate
from respgraph.nodes.estimators.spectra import Welch
from respgraph.nodes.estimators.track_peak import TrackPeak
from respgraph.nodes.estimators.waveform_rate import Autocorrelation, Autoregressive, CountAdv, burg
from respgraph.nodes.filters.channels import PrincipalComponent
from respgraph.nodes.fusion.peaked_average import PeakedAverage, peakedness
from respgraph.nodes.fusion.smart import SmartFusion
from respgraph.nodes.fusion.smooth_rate import SmoothRate
from respgraph.sim.subject import Subject

HZ = spectrum_hz(512, 4)


def wave(bpm, seconds=60, rate=4):
    return np.sin(2 * np.pi * bpm / 60 * np.arange(seconds * rate) / rate)


def rows(*rates):
    return Rates.of(5 + 5 * np.arange(len(rates)), rates, 0.5, "lead off", Progress(5 * len(rates)))


def bump(hz):
    return np.exp(-0.5 * ((HZ - hz) / 0.03) ** 2)


def spectra(power):
    times = 5.0 + 5 * np.arange(len(power))
    return Spectra(
        times, np.array(power)[:, None], np.full(len(times), "ok"), HZ, ("a",), Progress(times[-1])
    )


@pytest.mark.parametrize("graph", ["pqrst", "qrs_slopes", "rsa_counter"])
@pytest.mark.parametrize(
    "subject", [{"t_mv": 1.3, "qrs_mv": -1.0}, {"heart_bpm": 40}, {"heart_bpm": 170}], ids=str
)
def test_each_detector_marks_the_r_peaks_to_3_ms(simulate, graph, subject):
    found = simulate(graph, duration_s=30, accel_fs=0, **subject)["beats"].between(12, 29).times
    true = Subject(**subject).beat_times(29)
    assert found == pytest.approx(true[true >= 12], abs=0.003)


def test_pan_tompkins_searches_back_for_a_small_beat_and_relearns_after_a_spike():
    heights = np.array([1, 1, 1, 1, 1, 0.3, 1, 1, 500, *[1] * 10], dtype=float)
    thresholds = Thresholds()
    for second, height in enumerate(heights):
        thresholds.add(Peak(second, (height, height), height))
    assert thresholds.beats_until(20) == [*range(9), *range(13, 19)]


def test_vfcdm_keeps_the_band_of_the_qrs_only():
    gains = [vfcdm_qrs(wave(60 * hz, 4, 250), 250)[250:-250].std() * 2**0.5 for hz in (1, 15, 50)]
    assert gains[1] > 0.5 and max(gains[0], gains[2]) < 0.01


def test_polarity_does_not_hop_when_r_and_s_are_nearly_equal():
    tall_r = 1 + 0.1 * np.cos(np.arange(60))
    assert set(Polarity()(np.column_stack([tall_r, -np.ones(60)]))) == {1}
    assert Polarity()(np.array([[1, -0.2]] * 20 + [[0.2, -1]] * 20))[[19, -1]].tolist() == [1, -1]


@pytest.mark.parametrize("rate", [125, 360, 1000])
def test_slope_range_of_a_gaussian_wave_wherever_the_samples_fall(apply, rate):
    times, beats = np.arange(6 * rate) / rate, np.array([1.0, 2.003, 3.0055])
    ecg = np.exp(-0.5 * ((times[:, None] - beats) / 0.015) ** 2).sum(axis=1)
    found = apply(SlopeRange(), Signal.of(np.c_[ecg, -2 * ecg], rate, "mV"), Events.of(beats, Progress(6)))
    assert found.values == pytest.approx(np.outer([1, 1, 1], [1, 2]) * 2 * np.exp(-0.5) / 0.015, rel=0.03)
    assert np.ptp(found.values[:, 0]) < 0.005 * found.values[0, 0]


def test_slopes_of_45_degrees_on_paper_make_a_right_angle():
    assert r_wave_angle(np.array([2.5, 50]), np.array([-2.5, -50])) == pytest.approx([90, 5.725], abs=0.001)


def test_waves_are_sought_in_their_shares_of_the_interval():
    beat = np.zeros(1000)
    beat[[205, 355, 400, 465, 710]] = [0.2, -0.1, 1, -0.3, 0.4]
    beat[[200, 345, 475, 720]] = [0.9, -0.9, -0.9, 0.9]  # each just outside its window
    at, heights = locate_waves(beat[None], np.array([400]), np.array([1000.0]))
    assert at.tolist() == [[205, 355, 400, 465, 710]] and heights.tolist() == [[0.2, -0.1, 1, -0.3, 0.4]]
    assert ecg_mean(np.arange(1000.0)[None], np.array([400.0]), np.array([500.0])) == pytest.approx([450])


def test_ectopic_and_missed_beats_are_rejected_but_deep_breathing_is_not():
    intervals = np.ones(40)
    intervals[[15, 16, 30]] = [0.7, 1.3, 2]
    assert np.flatnonzero(out_of_rhythm(intervals.cumsum())).tolist() == [15, 16, 30]
    assert not out_of_rhythm(np.cumsum(1 + 0.25 * np.sin(np.arange(60) * 2 * np.pi / 10))).any()
    values = np.sin(np.arange(60.0)) + 20 * (np.arange(60) == 40)
    assert np.flatnonzero(outlying(values, 30, 5)).tolist() == [40]


def test_the_principal_component_gathers_what_the_leads_share(apply):
    shared = wave(300, 20, 100)
    found = apply(PrincipalComponent(), Signal.of(np.outer(shared, [3, -4]), 100))
    assert found.channels == ("1", "2", "PC1") and found.data[200:, 2] == pytest.approx(5 * shared[200:])


def test_peakedness_of_a_tone_and_of_a_nearly_flat_spectrum():
    assert peakedness(HZ, welch_shares(wave(18, 42)[:, None], 48, 512)) == pytest.approx([0.83], abs=0.03)
    assert peakedness(HZ, 1000 + bump(0.3)) == pytest.approx(0.4, abs=0.05)


def test_only_peaked_spectra_are_averaged_and_they_count_for_25_s(apply):
    broad = 100 + 10 * bump(0.5)
    found = apply(PeakedAverage(), [spectra([broad] * 8), spectra([broad, bump(0.25), *[broad] * 6])])
    assert list(found.status) == ["no peak", *["ok"] * 5, "no peak", "no peak"]
    assert found.power[3, 0] == pytest.approx(bump(0.25) / bump(0.25).sum())


def test_the_tracker_ignores_a_passing_rival_but_follows_a_real_change(apply):
    power = [*[bump(0.25)] * 10, bump(0.25) + 1.5 * bump(0.5), 0.1 * bump(0.25) + bump(0.5)]
    assert apply(TrackPeak(), spectra(power)).rate[-3:] == pytest.approx([15, 15, 30], abs=0.1)


@pytest.mark.parametrize("estimator", [CountAdv, Autocorrelation, Autoregressive])
def test_waveform_estimators_read_a_tone_and_refuse_a_straight_line(apply, estimator):
    noise = np.random.default_rng(0).normal(0, 0.03, 240)
    for bpm in (7, 13.3, 40):
        assert apply(estimator(), Signal.of(wave(bpm) + noise + 5, 4)).rate[-1] == pytest.approx(bpm, abs=0.4)
    assert apply(estimator(), Signal.of(np.linspace(5, 6, 240), 4)).status[-1] == "no peak"


def test_count_adv_passes_over_ripples(apply):
    assert apply(CountAdv(), Signal.of(wave(10) + 0.22 * wave(40), 4)).rate[-1] == pytest.approx(10, abs=0.2)


def test_burg_recovers_a_known_model():
    samples = lfilter([1], [1, -1.2, 0.7], np.random.default_rng(0).normal(size=20_000))
    assert burg(samples, 2) == pytest.approx([1, -1.2, 0.7], abs=0.02)


@pytest.mark.parametrize("bpm", [6, 17, 40])
def test_the_moving_mean_finds_each_peak_at_any_offset(apply, bpm):
    found = apply(MovingMeanPeaks(), Signal.of(500 + wave(bpm, rate=10), 10)).between(0, 50).times
    assert found == pytest.approx(np.arange(0.25, 50 * bpm / 60) * 60 / bpm, abs=0.02)


def test_counting_and_timing_breaths(apply):
    breaths = Events.of([*np.arange(1, 56, 4), 55, 63], Progress(65))
    assert apply(BreathCount(), breaths).rate[-2:].tolist() == [15, 15]
    timed = apply(BreathRate(), breaths)
    assert timed.rate[-2] == pytest.approx(60 * 14 / 54)
    assert timed.extra["instant_bpm"][[0, 1, -2, -1]] == pytest.approx([np.nan, 15, 30, 7.5], nan_ok=True)


def test_breaths_hidden_beside_a_short_gap_do_not_lower_the_count(apply):
    gaps = (Gap(26, 26.04, "lead off"),)
    breaths = Events.of([time for time in range(1, 60, 4) if not 20 < time < 32], Progress(60, gaps=gaps))
    assert apply(BreathCount(), breaths).rate[-1] == 15


def test_smart_fusion_withholds_when_rates_disagree_or_one_is_missing(apply):
    found = apply(SmartFusion(), [rows(12, 12, 12), rows(15, 15, np.nan), rows(18, 22, 12)])
    assert found.rate[0] == 15 and list(found.status) == ["ok", "disagreement", "lead off"]


def test_smoothing_keeps_holes_and_forgets_after_a_long_one(apply):
    found = apply(SmoothRate(forget_s=10), rows(10, 20, np.nan, 22, np.nan, np.nan, 30))
    assert found.rate == pytest.approx([10, 12, np.nan, 14, np.nan, np.nan, 30], nan_ok=True)


@pytest.mark.parametrize(
    ("graph", "settings", "words"),
    [
        ("pqrst", {"waveform.name": "rr"}, "no channel 'rr'"),
        ("rsa_counter", {"rate.window_s": 7}, "multiple of window_s"),
        ("accel_adaptive", {"rate.overlap_s": 60}, "below segment_s"),
        ("accel_adaptive", {"tilt.axes": "x+x"}, "two different axes"),
        ("qrs_slopes", {"slope_edr.spectra.segment_s": 50}, "must not exceed"),
        ("qrs_slopes", {"slope_edr.spectra.step_s": 4}, "same step_s"),
        ("qrs_slopes", {"rate.low_bpm": 70}, "below high_bpm"),
    ],
)
def test_settings_that_cannot_work_are_explained(signals, graph, settings, words):
    with pytest.raises(UserError, match=words):
        run(graph, settings, **signals("sim:duration_s=10"))


def test_a_raw_ecg_is_no_breathing_signal(apply):
    with pytest.raises(UserError, match="resample"):
        apply(Welch(), Signal.of(np.zeros(10), 500))
