"""The sampling rate of text without a clock, from when its lines arrive."""

from collections import deque

import numpy as np

MEASURE_S = 4.0
_PATIENCE_S = 12.0
_STEADY_S = 0.04


class ArrivalRate:
    """Lines come in bunches and never early, so the fit uses medians, and waits for a steady stretch."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float]] = deque()

    def restart(self) -> None:
        self._marks.clear()

    def add(self, arrived_s: float, samples: float) -> None:
        """Note how many samples had come by a time."""
        self._marks.append((arrived_s, samples))
        while len(self._marks) > 2 and self._marks[1][0] < arrived_s - _PATIENCE_S:
            self._marks.popleft()

    def rate(self) -> float | None:
        """In Hz, or None while too little has been seen."""
        times, counts = np.array(self._marks).reshape(-1, 2).T
        if len(times) < 5 or times[-1] - times[0] < MEASURE_S:
            return None
        recent = times >= times[times <= times[-1] - MEASURE_S][-1]
        rate, scatter_s = _fit(times[recent], counts[recent])
        if scatter_s <= _STEADY_S and recent.sum() >= 5:
            return rate
        return _fit(times, counts)[0] if times[-1] - times[0] >= _PATIENCE_S else None


def _fit(times: np.ndarray, counts: np.ndarray) -> tuple[float | None, float]:
    """The median slope between points half the span apart, and how far in time most points lie from it."""
    half = len(times) // 2
    rate = float(np.median((counts[half:] - counts[:-half]) / np.maximum(times[half:] - times[:-half], 1e-6)))
    if rate <= 0:
        return None, np.inf
    lateness = times - counts / rate
    return rate, float(np.percentile(np.abs(lateness - np.median(lateness)), 80))
