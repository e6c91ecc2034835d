"""What the artifact detector sees of a stretch of ECG. No feature needs beats, so arrhythmia is not noise."""

import numpy as np

from respgraph.dsp.peaks import local_maxima
from respgraph.dsp.spectra import autocorrelation
from respgraph.engine.streams import Array

FEATURES = (
    "entropy",
    "multiscale_entropy",
    "share_5_to_20_hz",
    "autocorrelation_peak",
    "imf_entropy",
    "imf_mean",
    "imf_variance",
    "skewness",
    "kurtosis",
    "slope_contrast",
)
SEGMENT_S, SHORTEST_S = 10.0, 4.0
WORKING_HZ = 100.0
BINS, SCALES, SIFTS = 16, (4, 8), 2


def shannon_entropy(values: Array) -> float:
    """The entropy in bits of a 16-bin histogram over the values' range."""
    counts = np.bincount(((values - values.min()) * (BINS / (1.000001 * np.ptp(values) + 1e-12))).astype(int))
    shares = counts[counts > 0] / len(values)
    return float(-shares @ np.log2(shares))


def sample_entropy(values: Array, tolerance: float = 0.15) -> float:
    """Minus the log of the probability that two runs alike for two values stay alike for a third."""
    close = np.abs(values[:, None] - values) < tolerance
    two = close[:-2, :-2] & close[1:-1, 1:-1]
    pairs = [np.count_nonzero(alike) - len(two) + 1 for alike in (two, two & close[2:, 2:])]
    return float(np.log(pairs[0] / pairs[1]))


def first_imf(values: Array) -> Array:
    """The first intrinsic mode function: the values less the mean of their spline envelopes, twice over."""
    from scipy.interpolate import splev, splrep

    index = np.arange(len(values))
    for _ in range(SIFTS):
        turns = [np.flatnonzero(local_maxima(side * values)) for side in (1, -1)]
        if min(map(len, turns)) < 4:
            break
        values = values - sum(splev(index, splrep(at, values[at]), ext=3) for at in turns) / 2
    return values


def slope_contrast(values: Array) -> float:
    """The log ratio of the steepest slopes, which are the QRS's, to those of the quietest third."""
    quiet, steep = np.quantile(np.abs(np.diff(values)), [0.3, 0.98])
    return float(np.log((steep + 1e-9) / (quiet + 1e-3 * steep + 1e-9)))


def artifact_features(ecg: Array, rate: float) -> Array:
    """The nine features of Lazaro et al. (IEEE TBME, 2020) and a tenth, as in `FEATURES`, of a 3-25 Hz ECG.

    Missing samples are left out; all are NaN for a flat line or under 4 s. The paper gives no bins, scales or
    sifting rule. Departures: the ECG is brought to 100 Hz and unit variance, so its unit does not matter;
    signs are dropped, so its polarity does not; the kurtosis is its logarithm; and the tenth feature is ours,
    since the nine take a clean ECG with tall T waves for noise.
    """
    ecg = ecg[np.isfinite(ecg)]
    if len(ecg) < SHORTEST_S * rate or ecg.std() < 1e-9:
        return np.full(len(FEATURES), np.nan)
    count = round(len(ecg) * WORKING_HZ / rate)
    spectrum = np.fft.rfft(ecg - ecg.mean())[: count // 2 + 1]
    power, hz = np.abs(spectrum) ** 2, np.arange(len(spectrum)) * rate / len(ecg)
    wave = np.fft.irfft(spectrum, count)
    wave /= wave.std()
    coarse = (wave[: count - count % scale].reshape(-1, scale).mean(axis=1) for scale in SCALES)
    repeats, imf = autocorrelation(wave), first_imf(wave)
    return np.array(
        [
            shannon_entropy(wave),
            np.mean([sample_entropy(series) for series in coarse]),
            power[(hz >= 5) & (hz <= 20)].sum() / power.sum(),
            repeats[round(0.25 * WORKING_HZ) :].max(),  # past the QRS complex's own ringing
            shannon_entropy(imf),
            abs(imf.mean()),
            imf.var(),
            abs(wave**2 @ wave) / count,
            np.log(wave**2 @ wave**2 / count),
            slope_contrast(wave),
        ]
    )
