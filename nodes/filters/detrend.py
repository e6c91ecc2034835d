"""Removing a slowly moving baseline."""

import numpy as np

from respgraph import Node, Signal, param
from respgraph.nodes.filters.streaming import Centred
from respgraph.streams import Array


def moving_mean(data: Array, before: int, after: int) -> Array:
    """The mean along axis 0 from `before` samples back to `after` ahead, over fewer at the ends."""
    sums = np.cumsum(np.concatenate([np.zeros_like(data[:1]), data - data[:1]]), axis=0)
    index = np.arange(len(data))
    first, stop = np.maximum(index - before, 0), np.minimum(index + after + 1, len(data))
    return np.asarray(((sums[stop] - sums[first]).T / (stop - first)).T + data[:1])


class Detrend(Node, type="detrend"):
    """Subtracts a centred moving mean, which removes offset and linear drift. Lags by half the window."""

    window_s: float = param(10.0, "Length of the moving mean in seconds.", gt=0, le=600)

    def start(self, signal: Signal) -> None:
        reach = max(1, round(self.window_s * signal.rate / 2))
        self._filter = Centred(reach, lambda data: data - moving_mean(data, reach, reach))

    def process(self, signal: Signal) -> Signal:
        return self._filter(signal)
