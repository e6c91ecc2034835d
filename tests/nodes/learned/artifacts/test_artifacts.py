"""The SVM artifact detector, its model file and its training command."""

import json
import shutil

import numpy as np
import pytest

from respgraph import Signal, UserError, run
from respgraph.app.records import find_records
from respgraph.app.training.artifact_model.examples import add_noise, read_noise
from respgraph.app.training.artifacts import split_records
from respgraph.nodes.learned.artifacts.artifact_svm import MODEL_PATH, read_model
from respgraph.nodes.learned.artifacts.features import FEATURES, artifact_features


def blanked(ecg, **params):
    """The ECG behind the band-pass and the SVM."""
    band = {"low_hz": 3, "high_hz": 25, "order": 4, "zero_phase": True}
    nodes = {
        "in": {"type": "source"},
        "band": {"type": "bandpass", "in": "in.ecg", "params": band},
        "svm": {"type": "artifact_svm", "in": "band", "params": params},
    }
    return run({"version": 1, "nodes": nodes, "outputs": {"ecg": "svm"}}, ecg=ecg)["ecg"]


def test_features_of_a_tone_are_known_and_ignore_gain_and_polarity(signals):
    tone = dict(
        zip(FEATURES, artifact_features(np.sin(np.arange(2500) * 2 * np.pi * 7 / 250), 250), strict=True)
    )
    known = {"share_5_to_20_hz": 1, "skewness": 0, "kurtosis": np.log(1.5), "imf_variance": 1, "imf_mean": 0}
    assert {name: tone[name] for name in known} == pytest.approx(known, abs=0.01)
    ecg = signals("sim:duration_s=10")["ecg"].data[:, 0]
    assert artifact_features(512 - 230 * ecg, 250) == pytest.approx(artifact_features(ecg, 250), abs=0.01)


def test_only_the_noisy_lead_is_blanked_and_a_gap_needs_them_all(signals):
    ecg = signals("sim:duration_s=80,leads=3")["ecg"]
    noisy, noise = ecg.data.copy(), np.random.default_rng(0).normal(0, 1, (2500, 3))
    noisy[5000:7500, 1] += noise[:, 1]
    noisy[12_500:15_000] += noise
    found = blanked(ecg.with_data(noisy))
    missing = np.isnan(found.data[[10 * 250, 27 * 250, 42 * 250, 57 * 250, 75 * 250]])
    assert missing.tolist() == [[0, 0, 0], [0, 1, 0], [0, 0, 0], [1, 1, 1], [0, 0, 0]]
    (gap,) = found.progress.gaps
    assert gap.reason == "noise" and 50 <= gap.start <= 55 and 60 <= gap.end <= 65
    assert not np.isnan(blanked(ecg.with_data(noisy), min_score=-100).data).any()


def test_on_held_out_subjects_it_keeps_clean_ecg_and_blanks_heavy_noise(data, signals):
    held_out = split_records(find_records(data / "bidmc") + find_records(data / "marsh"))[1]
    noise, random, shares = read_noise(data / "nstdb").test, np.random.default_rng(0), []
    for record in held_out:
        ecg = signals(record.path, 60)["ecg"]
        shares.append(
            [np.isnan(blanked(one).data).mean() for one in (ecg, add_noise(random, ecg, noise, [-5]))]
        )
    clean, noisy = np.mean(shares, axis=0)
    assert clean < 0.1 and noisy > 0.7


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version 2"),
        ({"weights": [1]}, "wrong sizes"),
        ({"scale": [0] * len(FEATURES)}, "impossible"),
        ({"bias": None}, "impossible"),
        ({"mean": "text"}, "cannot read"),
    ],
)
def test_a_faulty_or_newer_model_is_refused(tmp_path, change, words):
    (path := tmp_path / "model.json").write_text(json.dumps(json.loads(MODEL_PATH.read_text()) | change))
    with pytest.raises(UserError, match=words):
        read_model(path)


def test_training_writes_plain_data_that_the_node_uses(cli, data, signals, tmp_path):
    (folder := tmp_path / "records").mkdir()
    for name in ("bidmc07", "bidmc09", "bidmc21"):
        for ending in (".edf", ".ref.csv"):
            shutil.copy(data / "bidmc" / f"{name}{ending}", folder)
    ran = cli(
        "train", "artifacts", "--data", folder, "--noise", data / "nstdb", "--out", "m.json", "--passes", 5
    )
    assert ran.status == 0, ran.err
    assert "Fitted on 2 records" in ran.out and "Held out 1 records" in ran.out
    assert json.loads((tmp_path / "m.json").read_text())["features"] == list(FEATURES)
    assert not np.isnan(blanked(signals(folder / "bidmc09.edf", 30)["ecg"], model="m.json").data).any()
    noise = Signal.of(np.random.default_rng(0).normal(size=3750), 125)
    assert np.isnan(blanked(noise, model="m.json").data).all()


def test_training_explains_what_is_missing_and_overwrites_no_input(cli, data, tmp_path):
    shutil.copy(data / "esp32" / "b1_sitting.edf", tmp_path)
    for noise, out, words in (
        (tmp_path, "m.json", "noise records"),
        (data / "nstdb", "m.json", "too few examples"),
        (data / "nstdb", "b1_sitting.edf", "also an input"),
    ):
        ran = cli("train", "artifacts", "--data", tmp_path, "--noise", noise, "--out", out)
        assert ran.status == 2 and words in " ".join(ran.err.split())
    assert not (tmp_path / "m.json").exists()
