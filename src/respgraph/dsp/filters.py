"""Filter design, and moving means."""

import warnings
from collections.abc import Callable

import numpy as np

from respgraph import UserError
from respgraph.engine.streams import Array

MAX_REACH_S = 60.0
MAX_ORDER = 40


def _designed(design: Callable[[], Array], rate: float, what: str) -> Array:
    """The sections from `design`, unless rounding has put a pole on the unit circle or beyond it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sections = np.asarray(design())
        first, second = sections[:, 4], sections[:, 5]
        stable = np.minimum(1 - second, 1 + second - np.abs(first)) > 1e-13
        if np.isfinite(sections).all() and stable.all() and sections[:, :3].any(axis=1).all():
            return sections
    except (ValueError, ArithmeticError, np.linalg.LinAlgError):
        pass
    raise UserError(
        f"a filter {what} cannot be built for a signal sampled at {rate:g} Hz. Keep its frequencies further "
        f"from 0 Hz, from {rate / 2:g} Hz and from each other, or ask for a gentler filter."
    )


def butterworth(rate: float, low_hz: float | None, high_hz: float | None, order: int) -> Array:
    """Second-order sections of a Butterworth filter; an edge of None leaves that side open."""
    from scipy.signal import butter

    kind = "lowpass" if low_hz is None else "highpass" if high_hz is None else "bandpass"
    edges = [low_hz, high_hz] if kind == "bandpass" else low_hz or high_hz
    named = " and ".join(f"{hz:g}" for hz in (low_hz, high_hz) if hz is not None)
    return _designed(
        lambda: butter(order, edges, kind, fs=rate, output="sos"), rate, f"that cuts off at {named} Hz"
    )


def notch(rate: float, hz: float, width_hz: float) -> Array:
    """One second-order section that removes `hz`."""
    from scipy.signal import iirnotch

    what = f"with a notch {width_hz:g} Hz wide at {hz:g} Hz"
    return _designed(lambda: np.concatenate(iirnotch(hz, hz / width_hz, fs=rate))[None], rate, what)


def elliptic(
    rate: float, pass_hz: float, stop_hz: float, ripple_db: float, attenuation_db: float, order: int | None
) -> Array:
    """Second-order sections of an elliptic filter, of the least order that fits unless one is given."""
    from scipy.signal import ellip, ellipord

    def design() -> Array:
        needed = order or ellipord(pass_hz, stop_hz, ripple_db, attenuation_db, fs=rate)[0]
        if needed > MAX_ORDER:
            raise ValueError("too steep")
        kind = "lowpass" if pass_hz < stop_hz else "highpass"
        return np.asarray(ellip(needed, ripple_db, attenuation_db, pass_hz, kind, fs=rate, output="sos"))

    return _designed(design, rate, f"that passes {pass_hz:g} Hz and stops {stop_hz:g} Hz")


def zero_phase_kernel(sections: Array, rate: float) -> Array:
    """The impulse response of running a filter forwards and backwards, cut where it falls below 0.1 %."""
    from scipy.signal import sosfreqz

    longest = round(MAX_REACH_S * rate)
    gain = np.abs(sosfreqz(sections, np.linspace(0, np.pi, 2 * longest + 1))[1]) ** 2
    half = np.fft.irfft(gain)[:longest]
    tail = np.abs(half[1:])
    half = half[: np.flatnonzero(tail >= 1e-3 * tail.max())[-1] + 2]
    kernel = np.concatenate([half[:0:-1], half])
    # Cutting must not let an offset through: ADC counts sit far from zero.
    return np.asarray(kernel + (gain[0] - kernel.sum()) / len(kernel))


def moving_mean(data: Array, before: int, after: int) -> Array:
    """The mean along axis 0 from `before` samples back to `after` ahead, over fewer at the ends."""
    sums = np.cumsum(np.concatenate([np.zeros_like(data[:1]), data - data[:1]]), axis=0)
    index = np.arange(len(data))
    first, stop = np.maximum(index - before, 0), np.minimum(index + after + 1, len(data))
    return np.asarray(((sums[stop] - sums[first]).T / (stop - first)).T + data[:1])
