"""The second stage of the breathing model: the traces as one signal."""

from typing import NamedTuple

import numpy as np

from respgraph import Events, Node, Signal, Spectra
from respgraph.nodes.learned.breathing.feature_names import MIX_FEATURES, RIDGE_FEATURES, ROW_OF_FLOWS
from respgraph.nodes.learned.breathing.mix import Mixer
from respgraph.nodes.learned.breathing.model import load_model, model_param
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOT_NAMES
from respgraph.nodes.learned.breathing.ridge import seen_slots
from respgraph.nodes.learned.breathing.rows import RowSamples, expect, table
from respgraph.nodes.learned.breathing.spectra import WINDOW
from respgraph.nodes.learned.breathing.traces import TraceWindows

MOST_LEADS = 12
"""The cost of a mix grows with the cube of its traces, and further leads of one heart add little."""


class Mixed(NamedTuple):
    flows: Events
    fit: Events
    waveform: Signal


class BreathMix(Node, type="breath_mix"):
    """Learns which sum of the traces shows this person's breathing, wherever `rhythm_network` sees any.

    It remembers that for about five minutes of breathing, through uneven stretches and pauses, and learns
    again when the posture or a lead changes. It uses the accelerometer and the first 12 leads. `waveform` is
    that sum, either way up. `fit` says how clear it is and how well it still fits, and `flows` holds the
    samples that `flow_network` takes.
    """

    model: str = model_param()

    def start(self, traces: Signal, pace: Spectra, ridge: Events) -> None:
        settings = load_model(self.model).settings
        expect("pace", pace, SLOT_NAMES, "rhythm_network", settings.grid)
        expect("ridge", ridge, RIDGE_FEATURES, "rhythm_network")
        self._windows = TraceWindows(traces, WINDOW, MOST_LEADS if settings.every_lead else 1)
        self._mixer, self._past = Mixer(settings, self._windows.leads), Past()
        self._samples = RowSamples(self._windows.behind)

    def process(self, traces: Signal, pace: Spectra, ridge: Events) -> Mixed:
        self._windows.history.add(traces)
        flows, features = [], []
        for times, samples in self._windows.batches(pace.times):
            rows = pace.times.searchsorted(times)
            flow, mix = self._mixer(samples, pace.power[rows], seen_slots(ridge.values[rows], self._past))
            flows.append(flow)
            features.append(mix)
        waveform = [np.where(flow[..., -1] > 0, flow[..., 0], np.nan) for flow in flows]
        return Mixed(
            table(pace.times, flows, ROW_OF_FLOWS, pace.progress),
            table(pace.times, features, MIX_FEATURES, pace.progress),
            self._samples(waveform, pace.progress),
        )
