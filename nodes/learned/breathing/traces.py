"""Every slow signal that may carry breathing, side by side in a fixed order."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from respgraph import History, Node, SampleJoin, Signal, UserError
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.beat_shape import MEASURES, for_leads, leads_in

T = TypeVar("T", bound=np.generic)
TRACES = (*MEASURES, "wander", "x", "y", "z")
AMPLITUDE, MUSCLE, BASELINE, INTERVAL, GRID, WANDER = map(
    TRACES.index, ("amplitude", "muscle", "baseline", "interval", "grid", "wander")
)
SHAPE, ECG, TILT = slice(0, BASELINE), slice(0, WANDER + 1), slice(WANDER + 1, len(TRACES))
PER_LEAD = WANDER + 1
RATE_HZ, STEP_S, LAG_S = 5.0, 5.0, 3.6
HOP = round(STEP_S * RATE_HZ)
BATCH_ROWS = 128  # few enough for the arrays to stay in the processor's cache


def trace_names(leads: int) -> tuple[str, ...]:
    """The first lead and the accelerometer, and then the other leads."""
    return (*TRACES, *for_leads(TRACES[:PER_LEAD], leads)[PER_LEAD:])


def leads_then_tilt(channels: int) -> list[int]:
    """The order in which the models take the traces: lead by lead, with the accelerometer last."""
    return [*range(PER_LEAD), *range(len(TRACES), channels), *range(PER_LEAD, len(TRACES))]


def windows_of(samples: NDArray[T], length: int) -> NDArray[T]:
    """A view of `samples[trace, sample]` as [row, trace, sample], with a row every STEP_S up to the end."""
    first = (samples.shape[1] - length) % HOP
    return sliding_window_view(samples[:, first:], length, axis=1)[:, ::HOP].swapaxes(0, 1)


def samples_behind(traces: Signal) -> int:
    """By how many samples the windows of the rows end before their times."""
    return int(np.ceil(max(LAG_S, traces.progress.lag) * RATE_HZ - 1e-6))


class TraceWindows:
    """The last `length` samples of the traces that each row may use, of the first `most_leads` or of all."""

    def __init__(self, traces: Signal, length: int, most_leads: int | None = None) -> None:
        if traces.channels != trace_names(len(traces.channels) // PER_LEAD) or traces.rate != RATE_HZ:
            raise UserError(
                "its input is not the set of breathing traces. Put a stack_traces node before it."
            )
        self.history: History[Signal] = History()
        self.behind = samples_behind(traces)
        self.leads = min(len(traces.channels) // PER_LEAD, most_leads or len(traces.channels))
        self._order = leads_then_tilt(len(trace_names(self.leads)))
        self._length, self._rows = length, max(1, BATCH_ROWS // self.leads)

    def batches(self, times: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the row times, STEP_S apart, and the `samples[trace, sample]` of their windows.

        The traces are in the order of `leads_then_tilt`, and NaN before 0 s.
        """
        for first in range(0, len(times), self._rows):
            batch, held = times[first : first + self._rows], self.history.held
            stops = np.round(batch * RATE_HZ).astype(int) - self.behind - held.start
            start = stops[0] - self._length
            samples = np.full((len(self._order), stops[-1] - start), np.nan)
            known = held.data[max(start, 0) : max(stops[-1], 0)]
            samples[:, max(-start, 0) : max(-start, 0) + len(known)] = known.T[self._order]
            yield batch, samples
        if len(times):
            self.history.drop_before(times[-1] - (self.behind + self._length) / RATE_HZ)


class StackTraces(Node, type="stack_traces"):
    """Lines up the beat measures, the ECG's slow wander and the accelerometer, all at 5 Hz, as 15 channels.

    Each further lead that `beats` measures adds 12 channels after those. The channels of an input that is
    left out are NaN, and so is the wander wherever there are no beats.
    """

    example_inputs = {"beats": "beat_series", "wander": "tilt", "tilt": "tilt"}

    def start(
        self, beats: Signal | None = None, wander: Signal | None = None, tilt: Signal | None = None
    ) -> None:
        self._leads = 1 if beats is None else leads_in(beats.channels)
        if not self._leads:
            raise UserError("'beats' has other channels than it needs. Give it beat_shape, by beat_series.")
        if tilt is not None and len(tilt.channels) > 3:
            raise UserError(f"'tilt' has {len(tilt.channels)} channels. Give it one accelerometer's axes.")
        if any(signal is not None and signal.rate != RATE_HZ for signal in (beats, wander, tilt)):
            raise UserError(f"its inputs must be sampled at {RATE_HZ:g} Hz. Put a downsample node before it.")
        self._join, self._names = SampleJoin(), trace_names(self._leads)

    def process(
        self, beats: Signal | None = None, wander: Signal | None = None, tilt: Signal | None = None
    ) -> Signal:
        joined = self._join.add(*(signal for signal in (beats, wander, tilt) if signal is not None))
        first, parts = joined[0], iter(joined)
        leads, axes = np.full((len(first), self._leads, PER_LEAD), np.nan), np.full((len(first), 3), np.nan)
        if len(first) and beats is not None:
            leads[..., :WANDER] = next(parts).data.reshape(len(first), self._leads, -1)
        if len(first) and wander is not None:
            slow = next(parts).data[:, : self._leads]
            leads[:, : slow.shape[1], WANDER] = slow + 0 * leads[:, : slow.shape[1], AMPLITUDE]
        if len(first) and tilt is not None:
            given = next(parts).data
            axes[:] = 0 * given[:, :1]
            axes[:, : given.shape[1]] = given
        data = np.hstack([leads[:, 0], axes, leads[:, 1:].reshape(len(first), (self._leads - 1) * PER_LEAD)])
        return Signal(data, RATE_HZ, first.start, self._names, "", first.progress)
