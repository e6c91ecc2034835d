"""All the stages of the breathing model as one node, as graphs of earlier releases use it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from respgraph import Events, Node, Rates, Signal, Spectra, param
from respgraph.nodes.learned.breathing.breath_mix import BreathMix
from respgraph.nodes.learned.breathing.flow import FlowNetwork
from respgraph.nodes.learned.breathing.model import model_param
from respgraph.nodes.learned.breathing.pauses import PauseFinder
from respgraph.nodes.learned.breathing.rate_gate import MIN_QUALITY, RateGate
from respgraph.nodes.learned.breathing.rhythm import RhythmNetwork
from respgraph.statuses import OK


class Paced(NamedTuple):
    rates: Rates
    pace: Spectra
    pauses: Events


class PaceNetwork(Node, type="pace_network"):
    """Gives the mean breathing rate of the last 45 s every 5 s, and pauses. Takes `stack_traces`.

    It is `rhythm_network`, `breath_mix`, `flow_network`, `rate_gate` and `pause_finder` in one. The graph
    `parts/breathing_model` wires the same five so that each can be tapped, and gives the waveform too. `pace`
    holds the probability of each momentary rate in the rows that have a rate, with no breathing at 0 Hz.
    """

    min_quality: float = param(MIN_QUALITY, "Rows of lower quality give no rate.", ge=0, le=1)
    model: str = model_param()

    def start(self, traces: Signal) -> None:
        self._stages: dict[type[Node], Node] = {}
        self.process(traces.take(0, 0, traces.progress._replace(now=0.0, gaps=(), final=False)))

    def process(self, traces: Signal) -> Paced:
        rhythm = self._stage(RhythmNetwork, traces)
        flows, fit, _ = self._stage(BreathMix, traces, *rhythm)
        estimates, pace, stillness, _ = self._stage(FlowNetwork, flows, fit, *rhythm)
        gated = self._stage(RateGate, estimates, min_quality=self.min_quality)
        rates, pauses = self._stage(PauseFinder, traces, gated, estimates, stillness)
        power = np.where((rates.status == OK)[:, None, None], pace.power, np.float64(np.nan))
        return Paced(rates, replace(pace, power=power, status=rates.status), pauses)

    def _stage(self, kind: type[Node], *inputs: Any, **params: Any) -> Any:
        if kind not in self._stages:
            self._stages[kind] = node = kind(model=self.model, **params)
            node.origin_s = self.origin_s
            node.start(*inputs)
        return self._stages[kind].process(*inputs)
