"""Running filters over a stream so that any chunking gives the same samples and no gap is bridged."""

from collections.abc import Callable

import numpy as np

from respgraph import History, Signal, UserError
from respgraph.engine.streams import Array, runs


def require_below_nyquist(signal: Signal, **cutoffs_hz: float | None) -> None:
    for name, hz in cutoffs_hz.items():
        if hz is not None and hz >= signal.rate / 2:
            raise UserError(
                f"{name} is {hz:g} Hz, but the input is sampled at {signal.rate:g} Hz. "
                f"Set it below the Nyquist frequency, {signal.rate / 2:g} Hz."
            )


def segments(data: Array) -> list[tuple[int, int]]:
    """First and stop index of each stretch in which every channel has a value."""
    finite = np.isfinite(data)
    if finite.all():
        return [(0, len(data))] if len(data) else []
    return runs(np.asarray(finite.reshape(len(data), -1).all(axis=1)))


def live_channels(data: Array) -> list[slice]:
    """Channels that can be filtered together: all of them, unless their gaps differ."""
    missing = np.isnan(data)
    if (missing == missing[:, :1]).all():
        return [slice(None)]
    return [slice(channel, channel + 1) for channel in range(data.shape[1])]


class Recursive:
    """A causal filter of second-order sections. After a gap it starts settled on the first new sample."""

    def __init__(self, sections: Array, channels: int) -> None:
        from scipy.signal import sosfilt, sosfilt_zi

        self._sosfilt = sosfilt
        self._sections = sections
        self._settled = sosfilt_zi(sections)[:, :, None]
        self._state = np.full((len(sections), 2, channels), np.nan)

    def __call__(self, data: Array) -> Array:
        filtered = np.full(data.shape, np.nan)
        for group in live_channels(data) if len(data) else []:
            state = self._state[:, :, group]
            for first, stop in segments(data[:, group]):
                fresh = np.isnan(state) | (first > 0)
                state = np.where(fresh, self._settled * data[first, group], state)
                filtered[first:stop, group], state = self._sosfilt(
                    self._sections, data[first:stop, group], 0, state
                )
            self._state[:, :, group] = np.where(np.isnan(data[-1, group]), np.nan, state)
        return filtered


class Centred:
    """A filter that sees `reach` samples to either side, so it shifts nothing and adds that much lag.

    `apply` maps a stretch without gaps, `[sample, channel]`, to one of the same shape.
    """

    def __init__(self, reach: int, apply: Callable[[Array], Array]) -> None:
        self._reach = reach
        self._apply = apply
        self._history: History[Signal] = History()
        self._next = 0

    def __call__(self, signal: Signal) -> Signal:
        self._history.add(signal)
        first = self._next
        self._next = max(first, signal.stop - (0 if signal.progress.final else self._reach))
        filtered = signal.data[:0]
        if self._next > first:
            held = self._history.held
            filtered = np.full(held.data.shape, np.nan)
            for group in live_channels(held.data):
                for begin, stop in segments(held.data[:, group]):
                    if stop > first - held.start:
                        filtered[begin:stop, group] = self._apply(held.data[begin:stop, group])
            filtered = filtered[first - held.start : self._next - held.start]
            self._history.drop_before((self._next - self._reach) / signal.rate)
        progress = signal.progress.delayed(self._reach / signal.rate)
        return Signal(filtered, signal.rate, first, signal.channels, signal.unit, progress)


def convolve_centred(data: Array, kernel: Array) -> Array:
    """Convolve each column with a kernel of odd length, holding the end values beyond the ends."""
    reach = len(kernel) // 2
    padded = np.concatenate([np.repeat(data[:1], reach, 0), data, np.repeat(data[-1:], reach, 0)])
    return np.column_stack([np.convolve(column, kernel, "valid") for column in padded.T])


def centred_kernel(kernel: Array) -> Centred:
    return Centred(len(kernel) // 2, lambda data: convolve_centred(data, kernel))
