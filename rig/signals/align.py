"""Aligning a capture with what was played, in offset and in rate.

A chirp goes before and after each stimulus. Matching the stimulus itself would fail for the periodic ones.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from respgraph import Signal
from respgraph.engine.streams import Array
from respgraph.rig.errors import DeviceFailure
from respgraph.rig.signals.blocks import DAC_RATE_HZ

QUIET_S, MARKER_S, GUARD_S = 1.5, 1.0, 1.0
LEAD_IN_S = QUIET_S + MARKER_S + GUARD_S
_MARKER_MV, _FROM_HZ, _TO_HZ = 0.6, 5.0, 33.0
_SEARCH_S = 5.0
_LEAST_MATCH = 0.7


@dataclass(frozen=True)
class Alignment:
    """Stimulus time t was captured at `offset_s + ratio * t` on the device's clock, analog delay included."""

    offset_s: float
    ratio: float

    def to_stimulus(self, captured_s: ArrayLike) -> Array:
        return (np.asarray(captured_s, dtype=np.float64) - self.offset_s) / self.ratio


def lead_in() -> Array:
    return _marker(np.arange(round(LEAD_IN_S * DAC_RATE_HZ)) / DAC_RATE_HZ - QUIET_S)


def lead_out() -> Array:
    return _marker(np.arange(round((GUARD_S + MARKER_S + 0.5) * DAC_RATE_HZ)) / DAC_RATE_HZ - GUARD_S)


def align(captured: Signal, duration: float) -> Alignment:
    """Find both markers in the capture of a stimulus that lasted `duration` seconds."""
    values, rate = captured.data[:, 0], captured.rate
    searched = min(round(_SEARCH_S * rate), len(values) // 2)
    between = MARKER_S + 2 * GUARD_S + duration
    ratio = 1.0
    # A chirp of the wrong speed is found at a biased time, so match again at the right one.
    for _ in range(2):
        true_rate = rate * min(max(ratio, 0.97), 1.03)  # Any further off is lost time, not a clock.
        template = _marker(np.arange(round(MARKER_S * true_rate)) / true_rate)
        first = _locate(values[:searched], template, "before") / rate
        second = (len(values) - searched + _locate(values[-searched:], template, "after")) / rate
        ratio = (second - first) / between
    return Alignment(first + (MARKER_S + GUARD_S) * ratio, ratio)


def _marker(times: Array) -> Array:
    phase = 2 * np.pi * (_FROM_HZ + (_TO_HZ - _FROM_HZ) * times / (2 * MARKER_S)) * times
    taper = np.clip(np.minimum(times, MARKER_S - times) / 0.1, 0, 1)
    return np.asarray(_MARKER_MV * taper * np.sin(phase))


def _locate(values: Array, template: Array, side: str) -> float:
    """The index, with its fraction, at which `template` begins."""
    # Differences ignore the offset and the slow settling of the amplifier.
    slope, wanted = np.nan_to_num(np.diff(values)), np.diff(template)
    if len(slope) > len(wanted) + 2 > 4:
        product = np.correlate(slope, wanted)
        energy = np.convolve(slope**2, np.ones(len(wanted)), "valid") * (wanted @ wanted)
        match = np.abs(product) / np.sqrt(energy + 1e-30)
        best = 1 + int(np.argmax(match[1:-1]))
        if match[best] >= _LEAST_MATCH:
            before, at, after = product[best - 1 : best + 2]
            return float(best + 0.5 * (before - after) / (before - 2 * at + after))
    raise DeviceFailure(
        f"The marker {side} the stimulus is not in the device's ECG. "
        "If known good firmware fails too, check the wiring from the DAC to A0."
    )
