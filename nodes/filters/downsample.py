"""A cheap way down from a sensor's rate to the few hertz that breathing needs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph import History, Node, Signal, param
from respgraph.engine.streams import Array, samples_before

_BLOCKS_PER_SAMPLE, _REACH, _HELD_BLOCKS = 4, 24, 5
_KERNEL = np.sinc(0.27 * np.arange(-_REACH, _REACH + 1)) * np.kaiser(2 * _REACH + 1, 6)
_KERNEL /= _KERNEL.sum()
_SPAN = _HELD_BLOCKS + 2 * _REACH


def block_means(samples: Array, edges: Array) -> Array:
    """[k, block]: the mean of `samples[n, k]` between fractional indices; NaN where a block leaves them."""
    means = np.full((samples.shape[1], len(edges) - 1), np.nan)
    first, stop = edges.searchsorted([0, len(samples)])
    if stop - first > 1:
        edges = edges[first:stop]
        whole, sums = edges.astype(int), means[:, first : stop - 1]
        sums[:] = np.add.reduceat(samples[: whole[-1] + 1].T, whole, axis=1)[:, :-1]
        sums[:, whole[1:] == whole[:-1]] = 0
        sums += np.diff(np.multiply(samples.take(whole, axis=0).T, edges - whole, order="C"))
        sums /= np.diff(edges)
    return means


def _hold_briefly(blocks: Array) -> Array:
    """A lost frame or two would otherwise blank the filter's whole length."""
    if (missing := np.isnan(blocks)).any():
        index = np.arange(blocks.shape[1])
        newest = np.maximum.accumulate(np.where(missing, 0, index), axis=1)
        blocks = np.where(index - newest <= _HELD_BLOCKS, np.take_along_axis(blocks, newest, axis=1), np.nan)
    return blocks[:, _HELD_BLOCKS:]


class Downsample(Node, type="downsample"):
    """Lowers the sampling rate by block means and a short filter, far faster than `resample`.

    It passes up to 0.4 of the new rate and keeps aliases out of the lowest quarter of it, where breathing
    lies. Gaps no longer than one new sample are bridged.
    """

    rate_hz: float = param(5.0, "New sampling rate in Hz.", ge=0.1, le=100)
    example_inputs = {"signal": "accel"}

    def start(self, signal: Signal) -> None:
        self._history: History[Signal] = History()
        self._block_hz = _BLOCKS_PER_SAMPLE * self.rate_hz
        self._blocks = np.full((len(signal.channels), _HELD_BLOCKS + _REACH), np.nan)
        self._next_block, self._next = 0, 0

    def process(self, signal: Signal) -> Signal:
        self._history.add(signal)
        progress = signal.progress.delayed((_REACH + 1) / self._block_hz + 1 / signal.rate)
        stop = samples_before(progress.now if progress.final else progress.until, self.rate_hz)
        first, self._next = self._next, max(self._next, stop)
        data = signal.data[:0]
        if self._next > first:
            held, stop_block = self._history.held, (self._next - 1) * _BLOCKS_PER_SAMPLE + _REACH + 1
            edges = (np.arange(self._next_block, stop_block + 1) - 0.5) * (signal.rate / self._block_hz) + 0.5
            blocks = np.hstack([self._blocks, block_means(held.data, np.round(edges, 6) - held.start)])
            windows = sliding_window_view(_hold_briefly(blocks), len(_KERNEL), axis=1)
            data = np.einsum("cnk,k->nc", windows[:, ::_BLOCKS_PER_SAMPLE], _KERNEL)
            self._blocks, self._next_block = blocks[:, _BLOCKS_PER_SAMPLE - _SPAN - 1 :].copy(), stop_block
            self._history.drop_before((edges[-1] - 2) / signal.rate)
        return Signal(data, self.rate_hz, first, signal.channels, signal.unit, progress)
