"""Peaks in arrays."""

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array


def vertex_offset(before: Array, at: Array, after: Array) -> Array:
    """Where a parabola through three evenly spaced values turns, from -0.5 to 0.5 around the middle one."""
    bend = before - 2 * at + after
    return np.asarray(np.clip(0.5 * (before - after) / np.where(bend == 0, np.inf, bend), -0.5, 0.5))


def local_maxima(power: Array) -> NDArray[np.bool_]:
    """Where the last axis has a peak."""
    peaks = np.zeros(power.shape, dtype=bool)
    peaks[..., 1:-1] = (power[..., 1:-1] > power[..., :-2]) & (power[..., 1:-1] >= power[..., 2:])
    return peaks
