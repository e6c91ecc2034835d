"""What the first seconds of a channel look like, for telling channels whose names say nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respgraph.dsp.ecg_rate import LOWEST_RATE_HZ
from respgraph.io.tracks import MAX_RATE_HZ, TIME_OF_DAY, Floats

HEARTBEATS, SMOOTH, TOO_SLOW, IRREGULAR = (
    "spikes like heartbeats",
    "a smooth wave",
    "too slow for an ECG",
    "no heartbeats",
)
_JUDGED_S = 20.0
_WINDOW_S = 2.0
_HALF_QRS_S = 0.04
_COUNTS_PER_G = (1.0, 9.80665, 1000.0, 256.0, 2048.0, 4096.0, 8192.0, 16384.0)


class Preview(NamedTuple):
    """A channel's first 10 to 20 s, in which NaN marks missing samples, and what is stated about it."""

    values: Floats
    rate: float | None = None
    unit: str = ""


def appearance(channel: Preview) -> str:
    """One of the four words above, or nothing if the channel is flat, too short, or of unknown rate.

    A QRS complex bends the trace within 40 ms by much of its whole swing, and far more than is usual between
    beats. A belt, an angle or a pulse wave hardly bends it, and noise bends it as much everywhere.
    """
    if not channel.rate or channel.rate > MAX_RATE_HZ:
        return ""
    if channel.rate < LOWEST_RATE_HZ:
        return TOO_SLOW
    rate, lag = channel.rate, round(_HALF_QRS_S * channel.rate)
    values = channel.values[np.abs(channel.values) < 1e30][: round(_JUDGED_S * rate)]
    if len(values) < (_WINDOW_S + 0.2) * rate:
        return ""
    window = round(_WINDOW_S * rate)
    raw_swing = np.median(np.ptp(_windows(values, window), axis=1))
    for mains_hz in (50, 60):
        width = round(rate / mains_hz)
        values = np.convolve(values - values[0], np.full(width, 1 / width), "valid")
    bend = np.abs(values[lag:-lag] - (values[: -2 * lag] + values[2 * lag :]) / 2)
    peak = np.median(_windows(bend, window).max(axis=1))
    swing = np.median(np.ptp(_windows(values, window), axis=1))
    if not raw_swing:
        return ""
    stands_out = peak > 7 * np.median(bend)
    if stands_out and peak > 0.25 * swing:
        return HEARTBEATS
    smooth = peak < (0.05 if stands_out else 0.2) * swing and swing > raw_swing / 2
    return SMOOTH if smooth else IRREGULAR


def _windows(values: Floats, length: int) -> Floats:
    return values[: len(values) // length * length].reshape(-1, length)


def reads_gravity(axes: Sequence[Preview]) -> bool:
    """Whether three channels make a vector of steady length, which is 1 g on a common scale."""
    length = np.linalg.norm(_rows(axes), axis=1)
    if not len(length):
        return False
    usual = np.median(length)
    steady = np.median(np.abs(length - usual)) < 0.05 * usual
    return bool(steady) and any(0.85 < usual / scale < 1.15 for scale in _COUNTS_PER_G)


def is_length_of(channel: Preview, axes: Sequence[Preview]) -> bool:
    """Whether a channel is the magnitude of these axes, on any scale and with or without gravity."""
    rows = _rows([channel, *axes])
    own, length = rows[:, 0], np.linalg.norm(rows[:, 1:], axis=1)
    if len(rows) < 10 or min(np.ptp(own), np.ptp(length)) < 1e-9:
        return False
    return bool(np.corrcoef(own, length)[0, 1] > 0.9)


def _rows(channels: Sequence[Preview]) -> Floats:
    count = min(len(channel.values) for channel in channels)
    rows = np.column_stack([channel.values[:count] for channel in channels])
    return np.asarray(rows[(np.abs(rows) < 1e30).all(axis=1)])


def take_turns(axes: Sequence[Preview]) -> bool:
    """Whether the rows come from two or three sensors in turn, as acceleration and rotation may."""
    length = np.linalg.norm(_rows(axes), axis=1)
    if len(length) < 12:
        return False
    one, two, three = (np.percentile(np.abs(length[lag:] - length[:-lag]), 60) for lag in (1, 2, 3))
    return bool(one > 5 * min(two, three) and one > 0.3 * np.percentile(length, 90))


def hint(channel: Preview, in_question: bool) -> str:
    """A channel in a few words, so that the user can pick one from a list."""
    known = channel.values[np.abs(channel.values) < 1e30]
    if not len(known) or channel.unit == TIME_OF_DAY:
        return TIME_OF_DAY if len(known) else "no numbers"
    looks = appearance(channel) if in_question else ""
    return f"{known.min():.6g} to {known.max():.6g}" + f", {looks}" * (looks in (HEARTBEATS, SMOOTH))
