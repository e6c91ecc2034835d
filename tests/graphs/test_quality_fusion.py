import json

import numpy as np
import pytest

import respgraph
from respgraph import Signal
from respgraph.api import collect
from respgraph.app.training.quality import fit_branch
from respgraph.engine.graph import load_graph
from respgraph.inputs import read_input
from respgraph.nodes.detectors.wavelet import wavelet_beats, wavelet_kernels
from respgraph.nodes.edr.chest_axis import breathing_axis
from respgraph.nodes.estimators.trimmed_rate import trimmed_mean_rate
from respgraph.nodes.fusion.quality_weighted import weighted_rate
from respgraph.sim.subject import Subject


def simulate(settings=None, **subject):
    return collect(load_graph("quality_fusion", settings, source=("sim", {"duration_s": 90, **subject})))


@pytest.mark.parametrize(("scale", "band"), [(1, (18.0, 58.6)), (2, (8.4, 27.5)), (3, (4.1, 13.5))])
@pytest.mark.parametrize("rate", [250, 1000])
def test_wavelet_scales_have_the_published_bands(scale, band, rate):
    gain = np.abs(np.fft.rfft(wavelet_kernels(rate)[scale], 10 * rate))
    passed = np.flatnonzero(gain > gain.max() / 2**0.5) / 10
    np.testing.assert_allclose(passed[[0, -1]], band, rtol=0.17)


@pytest.mark.parametrize(
    "subject", [{"fs": 100}, {"fs": 1000}, {"qrs_mv": -0.4}, {"t_mv": 1.2}, {"heart_bpm": 170}]
)
def test_wavelet_marks_sit_on_the_r_peaks(subject):
    ecg = read_input("sim", duration_s=30, **subject)["ecg"]
    found, true = wavelet_beats(ecg.data[:, 0], ecg.rate) / ecg.rate, Subject(**subject).beat_times(29.5)
    np.testing.assert_allclose(found[found < 29.5], true, atol=0.004)


def test_the_breathing_axis_is_forward_unless_lying_on_back_or_front():
    upright, side, supine, prone = np.abs(
        breathing_axis(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1], [0, 0, -1.0]]))
    )
    assert [axis.tolist() for axis in (upright, side, supine, prone)] == [[0, 0, 1]] * 2 + [[0, 1, 0]] * 2


def test_the_trimmed_mean_and_the_weighted_mean():
    assert trimmed_mean_rate(np.array([0.5, *[4.0] * 8, 20.0])) == 15
    rate, quality = weighted_rate(np.array([[10.0], [20.0], [np.nan]]), np.array([[0.9], [0.1], [0.0]]))
    assert (rate[0], quality[0]) == pytest.approx((11, 0.82))


@pytest.mark.parametrize("rate", [6, 12, 15, 18, 21, 24])
def test_every_branch_finds_a_clean_rate(rate):
    found = simulate(breath_bpm=rate)
    for name in ("rates", "rsa", "qrsa", "accel"):
        np.testing.assert_allclose(found[name].between(55, 90).rate, rate, atol=1, err_msg=name)


@pytest.mark.parametrize(("breath", "heart"), [(36, 60), (40, 60), (30, 50)])
def test_above_half_the_heart_rate_it_follows_the_accelerometer(breath, heart):
    found = simulate(breath_bpm=breath, heart_bpm=heart)
    assert found["qrsa"].rate[-1] == pytest.approx(heart - breath, abs=1.5)  # the alias
    assert found["rates"].rate[-1] == pytest.approx(breath, abs=1)


def test_counts_of_any_gain_give_the_rate_and_quality_of_a_1_mv_qrs():
    ecg = read_input("sim", 90)["ecg"]
    small, large = (
        respgraph.run("quality_fusion", ecg=Signal.of(ecg.data * gain + 512, 250, "counts"))["qrsa"]
        for gain in (3, 900)
    )
    np.testing.assert_allclose(small.quality, large.quality, atol=1e-6)
    assert small.rate[-1] == pytest.approx(15, abs=0.5) and small.quality[-1] > 0.8


def test_axes_maps_a_sensor_that_is_mounted_sideways():
    accel = read_input("sim", 90, posture="supine")["accel"]
    turned = Signal.of(accel.data[:, [1, 0, 2]] * [-1, 1, 1], 50, "g")
    found = respgraph.run("quality_fusion", {"tilt.axes": "y,-x,z"}, accel=turned)["rates"]
    np.testing.assert_allclose(found.rate, respgraph.run("quality_fusion", accel=accel)["rates"].rate)
    assert found.rate[-1] == pytest.approx(15, abs=1)


def test_lead_off_is_named_and_the_rate_returns():
    rates = simulate(duration_s=170, lead_off=[[70, 100]], accel_fs=0)["rates"]
    assert set(rates.between(80, 105).status) == {"lead off"}
    assert rates.rate[-1] == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("noise_g", [0.002, 0.006])
def test_a_sensor_on_a_table_gives_no_rate(noise_g):
    assert np.isnan(simulate(leads=0, tilt_deg=0, noise_g=noise_g, duration_s=300)["rates"].rate).all()


def test_fitting_recovers_a_known_bias_despite_wild_windows():
    random = np.random.default_rng(0)
    truth, features = random.uniform(6, 30, 600), random.random((600, 4))
    rates = (truth + 2) / 1.05 + (features[:, 2] > 0.7) * random.uniform(0, 20, 600)
    weights, slope, offset = fit_branch(rates, features, truth)
    assert (slope, offset) == pytest.approx((1.05, -2), abs=0.01) and np.argmax(weights[:4]) == 2


def test_train_writes_a_graph_that_runs(cli, data, tmp_path):
    assert cli("train", "quality", "--data", data / "esp32", "--out", "fitted.json").status == 0
    fitted = json.loads((tmp_path / "fitted.json").read_text())["nodes"]["rsa"]["params"]["quality.weights"]
    shipped = next(spec for spec in load_graph("quality_fusion").nodes if spec.name == "rsa/quality")
    assert len(fitted) == 5 and fitted != shipped.params["weights"]
    assert "median 1" in cli("run", "fitted.json", "sim", "--duration", 60).err


@pytest.mark.parametrize(
    ("name", "limit"), [("esp32", 1.7), ("marsh", 2.0), ("hexoskin", 2.0), ("bidmc", 3.0)]
)
def test_accuracy_on_real_recordings(cli, data, scorer, tmp_path, name, limit):
    for path in (data / name).glob("*.edf"):
        assert cli("run", "quality_fusion", path, "--out", f"{path.stem}.csv").status == 0
    found = scorer.summary([e for errors in scorer.score(data / name, tmp_path).values() for e in errors])
    assert found["coverage"] >= 90 and found["mae"] <= limit
