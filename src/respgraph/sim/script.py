"""Values that a user scripts over time: steps, and spans during which something happens."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from respgraph.engine.streams import Array

T = TypeVar("T")
Spans = list[tuple[float, float]]


def steps(script: Sequence[tuple[float, T]]) -> tuple[Array, list[T]]:
    """Start times and values. The first value holds from the beginning."""
    pairs = sorted(script, key=lambda pair: pair[0])
    return np.array([-np.inf, *(time for time, _ in pairs[1:])]), [value for _, value in pairs]


def value_at(script: float | list[tuple[float, float]], times: Array) -> Array:
    starts, values = steps(script if isinstance(script, list) else [(0.0, script)])
    return np.asarray(values, dtype=np.float64)[np.searchsorted(starts, times, side="right") - 1]


def during(spans: Spans, times: Array, ramp_s: float = 1e-9) -> Array:
    """1 inside any span and 0 outside, with ramps inside its ends."""
    level = np.zeros(np.shape(times))
    for start, end in spans:
        level = np.maximum(level, np.minimum(times - start + 1e-9, end - times) / ramp_s)
    return np.minimum(level, 1.0)


def cycles(per_minute: float | list[tuple[float, float]], pauses: Spans, times: Array) -> Array:
    """Cycles completed since time 0 at a scripted rate, standing still during `pauses`."""
    changes = [time for time, _ in per_minute] if isinstance(per_minute, list) else []
    knots = np.unique(np.clip([0.0, *changes, *np.ravel(pauses)], 0.0, None))
    speed = value_at(per_minute, knots) / 60 * (during(pauses, knots) == 0)
    done = np.append(0.0, np.cumsum(np.diff(knots) * speed[:-1]))
    index = np.maximum(np.searchsorted(knots, times, side="right") - 1, 0)
    return np.asarray(done[index] + speed[index] * (times - knots[index]))
