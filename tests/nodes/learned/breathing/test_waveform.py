"""The waveform and the single breaths."""

import numpy as np
import pytest

import respgraph
from respgraph import Signal
from respgraph.app.evaluation.scores import match_beats
from respgraph.nodes.estimators.breath_peaks import find_swings
from respgraph.sim.subject import Subject


@pytest.mark.parametrize("qrs_mv", [1, -1])
@pytest.mark.parametrize("bpm", [6, 15, 30])
def test_the_waveform_rises_with_the_chest_and_each_breath_is_marked(person, bpm, qrs_mv):
    params = {"breath_bpm": bpm, "heart_bpm": 90, "qrs_mv": qrs_mv, "duration_s": 150.0}
    outputs, subject = respgraph.run("default", **person(**params)), Subject(**params)
    wave = outputs["waveform"].between(40, 140)
    assert np.corrcoef(wave.data[:, 0], subject.chest(wave.times))[0, 1] > 0.9
    true = subject.breath_times(150)
    true = true[(true > 45) & (true < 135)]
    found = outputs["breaths"].between(true[0] - 20 / bpm, true[-1] + 20 / bpm).times
    assert match_beats(found, true, 8 / bpm).f1 == 100


def test_an_accelerometer_alone_gives_a_waveform_that_keeps_its_sign(person):
    wave = respgraph.run("default", **person(leads=0, duration_s=300.0))["waveform"].between(40, 290)
    assert abs(np.corrcoef(wave.data[:, 0], Subject().chest(wave.times))[0, 1]) > 0.9


def test_no_breaths_are_invented_during_an_apnea(person):
    outputs = respgraph.run("default", **person(apnea=[[60, 130]], duration_s=190.0))
    assert len(outputs["waveform"]) == 190 * 5
    assert np.ptp(outputs["waveform"].between(75, 125).data) < 0.2
    assert not len(outputs["breaths"].between(63, 129))


@pytest.mark.parametrize("graph", ["default", "review", "belt"])
def test_each_breath_has_its_timing_and_depth(breather, graph):
    person = breather([(1.4, 2.8, 0, 1.6 if number % 7 == 6 else 1) for number in range(50)])
    found = respgraph.run(graph, **person.signals)
    breaths, tops = found["breaths"].between(41, 189).columns(), (person.tops > 41) & (person.tops < 189)
    np.testing.assert_allclose(breaths["time_s"], person.tops[tops], atol=0.85)
    np.testing.assert_allclose(breaths["interval_s"], 4.2, atol=0.6)
    np.testing.assert_allclose(breaths["inhale_s"] + breaths["exhale_s"], breaths["interval_s"])
    assert np.median(breaths["inhale_s"]) == pytest.approx(1.4, abs=0.2 if graph == "belt" else 0.6)
    np.testing.assert_allclose(breaths["depth"], person.depths[tops], rtol=0.25)
    if graph != "belt":
        usual = found["waveform"].between(person.tops[29] - 2, person.tops[32] + 2)
        assert np.ptp(usual.data) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("graph", ["default", "review"])
def test_no_value_spans_a_gap(person, graph):
    found = respgraph.run(graph, **person(accel_fs=0, lead_off=[[71, 83]], duration_s=180.0))
    breaths = found["breaths"].columns()
    after = breaths["time_s"].searchsorted(71)
    assert (
        breaths["time_s"][after] > 83
        and np.isnan([breaths[n][after] for n in ("interval_s", "exhale_s")]).all()
    )
    assert np.isnan(found["waveform"].between(74, 82).data).all()
    assert np.nanmax(breaths["interval_s"]) < 5 and np.isfinite(breaths["interval_s"]).sum() >= 25


def test_after_a_change_of_lead_the_mix_learns_again(breather):
    """In the second lead breathing in makes the beats taller, where it made them smaller."""
    breaths = [(1.5, 2.5, 0, 1)] * 150
    first, second = (breather(breaths, gain=gain, s_wave=s) for gain, s in ((-0.07, 0.2), (0.07, 0.9)))
    ecg = np.where(
        first.signals["ecg"].times < 400, *(one.signals["ecg"].data[:, 0] for one in (first, second))
    )
    found = respgraph.run("default", ecg=Signal.of(ecg, 250), taps=["pace.fit"])
    change = found["pace.fit"].columns()["change"]
    assert change[81:88].max() > 0.5 and not change[10:80].any()
    for span in (100, 390), (480, 590):
        wave = found["waveform"].between(*span)
        assert np.corrcoef(wave.data[:, 0], first.chest(wave.times))[0, 1] > 0.85
    assert not len(found["pauses"])


def test_after_turning_in_bed_the_mix_learns_again(person):
    params = {"leads": 0, "posture": [[0, "upright"], [400, "supine"]], "duration_s": 560.0}
    found = respgraph.run("default", **person(**params))
    wave = found["waveform"].between(470, 550)
    assert abs(np.corrcoef(wave.data[:, 0], Subject(**params).chest(wave.times))[0, 1]) > 0.9
    assert np.ptp(wave.data) == pytest.approx(1, abs=0.3) and not len(found["pauses"])


def test_a_swing_needs_a_dip_before_it_and_an_end():
    values = np.array([1, -1, 0.1, 1, 0.1, 1, -1, 0.1, -1, 1, np.nan, 1, -1, 1, 1, 1, 1, 1, -1, 1])
    assert find_swings(values, 0.5, 4) == [(3, 6), (13, 17)]
