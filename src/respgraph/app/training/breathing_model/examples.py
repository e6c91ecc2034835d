"""A training example: some minutes of one person's traces, with what is known of their breathing."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from respgraph import Signal
from respgraph.app.training.breathing_model.bodies import BODY_HZ, LENGTH_S, Body
from respgraph.engine.graph import PLACEHOLDER, Graph, load_graph
from respgraph.engine.scheduler import Scheduler
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import PER_LEAD, RATE_HZ, leads_then_tilt

SAMPLES = round(LENGTH_S * RATE_HZ)
CHEST, STILL, TRUSTED = range(3)
"""The columns of an example's `truth`: the chest's movement in any unit, rising on breathing in; 1 where the
chest is still and 0 where it moves; 1 where the breaths' marks can be trusted. NaN is not known."""


class Reference(IntEnum):
    """How good the marks are."""

    BREATHS = 0
    RATES = 1
    """Made up to fit reference rates. They give the pace roughly, and not the time of any breath."""
    POOR = 2
    """They teach only when to refuse."""


class Example(NamedTuple):
    traces: Array
    """[sample, trace], in the order of `leads_then_tilt`."""
    breaths: Array
    """The end of each inhalation, in seconds."""
    truth: Array
    """[sample, CHEST, STILL and TRUSTED]"""
    reference: Reference = Reference.BREATHS

    @property
    def leads(self) -> int:
        return int(self.traces.shape[1]) // PER_LEAD

    @property
    def is_breathless(self) -> bool:
        return not len(self.breaths) and bool((self.truth[:, TRUSTED] == 1).any())

    def filled(self) -> "Example":
        """With a gap at the end if it is shorter than SAMPLES."""
        missing = ((0, max(SAMPLES - len(self.traces), 0)), (0, 0))
        traces, truth = (np.pad(part, missing, constant_values=np.nan) for part in (self.traces, self.truth))
        return self._replace(traces=traces, truth=truth)


def scaled(count: float, effort: float) -> int:
    return max(2, round(effort * count))


def during(spans: Array, times: Array) -> Array:
    """1 at the `times` that lie in any of the `spans[span, start and end]`, else 0."""
    starts, ends = np.sort(spans, axis=0).T
    return np.asarray(starts.searchsorted(times, "right") > ends.searchsorted(times, "right"), float)


def truth_of(body: Body) -> Array:
    still = during(body.pauses, np.arange(SAMPLES) / RATE_HZ)
    return np.column_stack([body.chest[:: round(BODY_HZ / RATE_HZ)], still, np.ones(SAMPLES)])


def example_of(signals: dict[str, Signal], body: Body) -> Example:
    return Example(traces_of(signals)[:SAMPLES], body.breaths, truth_of(body).astype(np.float32))


def breathless(signals: dict[str, Signal]) -> Example:
    traces = traces_of(signals)[:SAMPLES]
    return Example(traces, np.empty(0), np.tile([0.0, 0, 1], (len(traces), 1))).filled()


@cache
def _sensing() -> Graph:
    return load_graph("parts/breathing_traces", source=(PLACEHOLDER, {}))


def traces_of(signals: dict[str, Signal]) -> Array:
    """What the default graph makes of whole signals, in single precision."""
    graph = _sensing()
    with Scheduler(graph) as scheduler:
        tick = {graph.source.stream(port): signal for port, signal in signals.items()}
        parts = [scheduler.push(tick)[graph.outputs["traces"]], scheduler.finish()[graph.outputs["traces"]]]
    traces = np.vstack([part.data for part in parts], dtype=np.float32)
    return np.asarray(traces[:, leads_then_tilt(traces.shape[1])])
