"""Measures of what is wrong with a stretch of ECG: mains hum, clipping and flatness.

Each takes a one-dimensional array in any units, in which NaN marks missing samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.statuses import CLIPPING, LEAD_OFF, NO_SIGNAL, NOISE

MAINS_HZ = (50.0, 60.0)
_HUM_SEGMENT_S = 2.0
_HUM_SEGMENTS = 200
_LOWEST_HUM_HZ = 4.0
"""Below this an alias cannot be told from the heart's own rhythm."""


class Hum(NamedTuple):
    share: float
    """Part of the power above 1 Hz that is hum, from 0 to 1."""
    mains_hz: float
    """50 or 60: the likelier source. It means little when `share` is small."""
    seen_hz: float
    """Where that frequency appears at this sampling rate."""


def alias_hz(frequency_hz: float, rate: float) -> float:
    """The frequency at which a tone appears when sampled at `rate` Hz."""
    return abs(frequency_hz - rate * round(frequency_hz / rate))


def measure_hum(ecg: NDArray[np.float64], rate: float) -> Hum:
    """Find mains hum and its next two harmonics, wherever the sampling rate folds them.

    Only power that stands above the neighbouring spectrum counts, so broad noise is not hum. The lines may
    be 2 % off, as they are when a board's clock is. Long input is sampled at 200 places.
    """
    best = Hum(0.0, MAINS_HZ[0], alias_hz(MAINS_HZ[0], rate))
    length = min(len(ecg), round(_HUM_SEGMENT_S * rate))
    if length < 16:
        return best
    starts = np.linspace(0, len(ecg) - length, min(_HUM_SEGMENTS, len(ecg) // length)).astype(int)
    segments = np.lib.stride_tricks.sliding_window_view(ecg, length)[starts]
    present = np.isfinite(segments)
    segments = np.where(present, segments, 0.0)
    means = segments.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    power = (np.abs(np.fft.rfft((segments - means) * present * np.hanning(length))) ** 2).mean(axis=0)
    power[-1] /= 2 - length % 2  # the bin at half the sampling rate has no mirror image
    hz = np.fft.rfftfreq(length, 1 / rate)
    total = power[hz >= 1].sum()
    if total <= 1e-20 * float(np.mean(means**2)):
        return best
    for mains in MAINS_HZ:
        excess = np.zeros(len(hz))
        for harmonic in (mains, 2 * mains, 3 * mains):
            seen, width = alias_hz(harmonic, rate), 0.02 * harmonic + rate / length
            line = (np.abs(hz - seen) <= width) & (hz >= _LOWEST_HUM_HZ)
            beside = (np.abs(hz - seen) <= 3 * width) & ~line
            # A harmonic folded among the QRS frequencies is believed only beside a fundamental.
            if beside.any() and (harmonic == mains or excess.sum() > 0.05 * total):
                excess[line] = np.maximum(power[line] - 3 * np.median(power[beside]), 0)
        if excess.sum() / total > best.share:
            best = Hum(float(excess.sum() / total), mains, alias_hz(mains, rate))
    return best


def clipped_share(ecg: NDArray[np.float64]) -> float:
    """The share of samples that sit on a rail, from 0 to 1. A flat line gives 0.

    The rails are not known, so an extreme value counts as one if the signal stays on it for three samples,
    and more samples pile up there than in the next 5 % of the range. A rounded peak does the opposite.
    """
    values = ecg[np.isfinite(ecg)]
    if not len(values) or (span := np.ptp(values)) == 0:
        return 0.0
    clipped = 0
    for depth in (values.max() - values, values - values.min()):
        touching = depth <= 0.002 * span
        if not (touching[:-2] & touching[1:-1] & touching[2:]).any():
            continue
        on_rail = np.count_nonzero(touching)
        # With coarse steps, look at least as far as the next level.
        beside = np.count_nonzero(depth <= max(0.05 * span, depth[~touching].min())) - on_rail
        if on_rail > beside or on_rail > 0.25 * len(values):
            clipped += int(on_rail)
    return clipped / len(values)


def flat_share(ecg: NDArray[np.float64], rate: float, shortest_s: float = 1.0) -> float:
    """The share of samples in stretches of `shortest_s` or more that keep one value, from 0 to 1."""
    values = ecg[np.isfinite(ecg)]
    if not len(values):
        return 0.0
    runs = np.diff(np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]]))
    return float(runs[runs >= min(shortest_s * rate, len(values))].sum() / len(values))


def name_fault(ecg: NDArray[np.float64]) -> str:
    """Why a few seconds that hold no heartbeat do not: "no signal", "lead off", "clipping" or "noise"."""
    values = ecg[np.isfinite(ecg)]
    if not len(values):
        return NO_SIGNAL
    span = values.max() - values.min()
    # A level line in counts still flickers by a count or two.
    if span == 0 or (span <= 3 and (np.abs(np.diff(values)) == 1).any() and not (values % 1).any()):
        return LEAD_OFF
    return CLIPPING if clipped_share(values) > 0.2 else NOISE
