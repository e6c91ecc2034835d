"""What the rows before the present ones held, so that a stream gives the same in any chunks."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Past:
    """Remembers the end of several streams, each under a name. `xp` is numpy, or jax.numpy in training."""

    def __init__(self, xp: ModuleType = np) -> None:
        self._xp = xp
        self._held: dict[str, NDArray[Any]] = {}

    def timeline(self, name: str, values: NDArray[Any], back: int) -> NDArray[Any]:
        """`values`, after the `back` that came before them along the first axis. Zeros precede the first."""
        if name not in self._held:
            self._held[name] = self._xp.zeros((back, *values.shape[1:]), values.dtype)
        timeline = self._xp.concatenate([self._held[name], values])
        self._held[name] = timeline[-back:].copy()
        return timeline  # type: ignore[no-any-return]

    def delayed(self, name: str, values: NDArray[Any], back: int) -> NDArray[Any]:
        """For each of `values`, the one that came `back` before it."""
        return self.timeline(name, values, back)[:-back]

    def windows(self, name: str, values: NDArray[Any], length: int) -> NDArray[Any]:
        """[row, length, ...]: each of `values` with those before it, oldest first."""
        rows = np.arange(len(values))[:, None] + np.arange(length)
        return np.asarray(self.timeline(name, values, length - 1)[rows])
