"""Averages over rows that come out the same, to the last bit, however the rows are split into chunks."""

from itertools import repeat

import numpy as np

from respgraph.nodes.learned.breathing.spectra import Floats


class RunningAverage:
    """Forgets in about so many `rows`. It starts from the first row, or else `from_zero`."""

    def __init__(self, rows: int, from_zero: bool = False) -> None:
        self._rows, self._from_zero = rows, from_zero
        self._last: Floats | None = None

    def __call__(self, values: Floats, kept: Floats | None = None) -> Floats:
        """Before each row, all but the share `kept[row]` of the past is forgotten at once."""
        averages = values.reshape(len(values), -1) / np.float32(self._rows)
        averages += np.float32(1e-12)  # keeps a dead trace from decaying into slow subnormal numbers
        last = values[0].ravel() * np.float32(not self._from_zero) if self._last is None else self._last
        # Flat arrays of one length, and no new ones, make this loop twice as fast.
        fading, faded = np.full_like(last, 1 - 1 / self._rows), np.empty_like(last)
        for average, share in zip(averages, repeat(1) if kept is None else kept.tolist(), strict=False):
            last = np.add(average, np.multiply(last if share == 1 else last * share, fading, faded), average)
        self._last = last.copy()
        return averages.reshape(values.shape)
