"""Segments of real ECG with real noise added, labelled by whether they still give the breathing rate."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from respgraph import Signal, UserError
from respgraph.api import run
from respgraph.app.evaluation.reference import Reference
from respgraph.dsp.filters import butterworth
from respgraph.engine.streams import Array
from respgraph.nodes.learned.artifacts.features import FEATURES, SEGMENT_S, artifact_features

BLOCK_S = 60.0  # the noise keeps one level this long, so that whole 42 s windows lie inside
SNR_DB = (-10.0, 30.0)
NOISE_RECORDS, NOISE_HZ = ("em", "ma", "bw"), 360
TOLERANCE_BPM = 2.0

# The graph qrs_slopes without what would hide a bad window: the SVM itself, pooling over time, and tracking.
SCORING_GRAPH: dict[str, Any] = {
    "version": 1,
    "nodes": {
        "in": {"type": "source"},
        "clean": {
            "type": "bandpass",
            "in": "in.ecg",
            "params": {"low_hz": 3, "high_hz": 25, "order": 4, "zero_phase": True},
        },
        "beats": {"type": "verb_qrs", "in": "clean"},
        "slope": {"type": "slope_range", "in": {"ecg": "clean", "beats": "beats"}},
        "edr": {"graph": "parts/beat_spectra", "in": "slope"},
        "rate": {"type": "spectral_peak", "in": "edr.spectra"},
    },
    "outputs": {"rates": "rate", "clean": "clean", "beats": "beats", "waveform": "edr.waveform"},
}


class Noise(NamedTuple):
    """Noise by [record, minute, sample], for fitting and, from other minutes, for testing."""

    fit: Array
    test: Array


class Examples(NamedTuple):
    features: Array
    usable: Array  # 1 or 0
    untouched: Array  # 1 where no noise was added


def read_noise(folder: Path) -> Noise:
    """The noise records. The minutes of the noise stress test, 5-7, 9-11 and so on, are for testing."""
    import wfdb

    try:
        leads = np.array([wfdb.rdrecord(str(folder / name)).p_signal.T for name in NOISE_RECORDS])
        minutes = leads[:, :, : 30 * 60 * NOISE_HZ].reshape(len(NOISE_RECORDS), 2, 30, 60 * NOISE_HZ)
    except (OSError, ValueError, IndexError) as error:
        raise UserError(
            f"{folder}: cannot read the noise records em, ma and bw ({error}). "
            "Download the MIT-BIH Noise Stress Test Database from PhysioNet into that folder."
        ) from error
    tested = (np.arange(30) >= 5) & ((np.arange(30) - 5) % 4 < 2)
    return Noise(
        *(minutes[:, :, part].reshape(len(NOISE_RECORDS), -1, 60 * NOISE_HZ) for part in (~tested, tested))
    )


def add_noise(rng: Generator, ecg: Signal, noise: Array, snr_db: Sequence[float] | Array) -> Signal:
    """The first lead, with a random mix of the noises in each minute at its `snr_db` within 3-25 Hz."""
    from scipy.signal import resample_poly, sosfiltfilt

    band, ratio = butterworth(ecg.rate, 3, 25, 4), Fraction(ecg.rate / NOISE_HZ).limit_denominator(1000)
    noisy = ecg.data[:, 0].copy()
    for block, snr in enumerate(snr_db):
        part = noisy[ecg.count_before(block * BLOCK_S) : ecg.count_before((block + 1) * BLOCK_S)]
        pieces = noise[np.arange(len(noise)), rng.integers(noise.shape[1], size=len(noise))]
        mix = rng.dirichlet(np.full(len(noise), 0.5)) @ pieces
        mix = np.resize(
            resample_poly(mix - mix[0], ratio.numerator, ratio.denominator, padtype="line"), len(part)
        )
        mix -= np.linspace(0, mix[-1], len(mix))  # no step where two minutes meet
        part += mix * sosfiltfilt(band, part).std() / sosfiltfilt(band, mix).std() * 10 ** (-snr / 20)
    return Signal.of(noisy, ecg.rate, ecg.unit)


def add_t_waves(rng: Generator, ecg: Signal, beats: Array) -> Signal:
    """The same ECG with T waves about as tall as its QRS, which few of the recordings have."""
    interval_s = float(np.median(np.diff(beats)))
    delay_s, width_s = np.sqrt(interval_s) * rng.uniform([0.24, 0.03], [0.31, 0.055])
    wave = np.exp(-0.5 * ((np.arange(round(0.7 * ecg.rate)) / ecg.rate - delay_s) / width_s) ** 2)
    height = np.median([np.ptp(ecg.between(beat - 0.06, beat + 0.06).data) for beat in beats[1:-1]])
    pulses = np.bincount((beats * ecg.rate).astype(int), minlength=len(ecg))
    waves = np.convolve(pulses, wave)[: len(ecg)] * height * rng.uniform(0.5, 1.5) * rng.choice([-1, 1])
    return ecg.with_data(ecg.data[:, 0] + np.nan_to_num(waves))


def judge_blocks(ecg: Signal, reference: Reference) -> tuple[dict[str, Any], Array]:
    """What SCORING_GRAPH gives, and per minute the share of windows with the right rate; NaN if unknown."""
    outputs = run(SCORING_GRAPH, ecg=ecg)
    ends = outputs["rates"].times - outputs["waveform"].progress.lag
    nearest = np.minimum(reference.times.searchsorted(ends), len(reference.times) - 1)
    right = np.abs(outputs["rates"].rate - reference.rate[nearest]) <= TOLERANCE_BPM
    counted = (ends % BLOCK_S >= 42) & (np.abs(reference.times[nearest] - ends) <= 5)
    blocks = [counted & (ends // BLOCK_S == block) for block in range(int(len(ecg) / ecg.rate // BLOCK_S))]
    return outputs, np.array([right[rows].mean() if rows.sum() > 1 else np.nan for rows in blocks])


def make_examples(rng: Generator, ecg: Signal, reference: Reference, noise: Array, passes: int) -> Examples:
    """Segments from the minutes that give the right rate as they are, and from `passes` noisy copies.

    A noisy minute is usable if every window in it is still right, unusable if none is, and else left out.
    """
    ecg = ecg.with_data(ecg.data[:, 0], ecg.channels[:1])
    outputs, share = judge_blocks(ecg, reference)
    trusted, beats, rows = share == 1, outputs["beats"].times, []
    for copy in range(passes + 1 if trusted.any() else 0):
        if copy:
            heart = ecg if copy % 3 else add_t_waves(rng, ecg, beats)
            noisy = add_noise(rng, heart, noise, rng.uniform(*SNR_DB, len(share)))
            outputs, share = judge_blocks(noisy, reference)
        for block in np.flatnonzero(trusted & ((share == 0) | (share == 1))):
            for start in block * BLOCK_S + SEGMENT_S * rng.choice([1, 2, 3, 4], 2, replace=False):
                segment = outputs["clean"].between(start, start + SEGMENT_S).data[:, 0]
                rows.append([*artifact_features(segment, ecg.rate), share[block], not copy])
    table = np.reshape(rows, (-1, len(FEATURES) + 2))
    table = table[np.isfinite(table).all(axis=1)]
    return Examples(table[:, :-2], table[:, -2], table[:, -1])
