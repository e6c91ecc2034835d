"""The first stage of the breathing model: which pace, if any, shows in the spectra of the traces."""

import logging
from typing import NamedTuple

import numpy as np

from respgraph import Events, Node, Progress, Signal, Spectra
from respgraph.engine.buffers import Steps
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import RIDGE_FEATURES
from respgraph.nodes.learned.breathing.features import FeatureMaker, Features
from respgraph.nodes.learned.breathing.layers import Layers, Weights, softmax
from respgraph.nodes.learned.breathing.model import load_model, model_param
from respgraph.nodes.learned.breathing.rhythm_network import find_rhythm, pooled
from respgraph.nodes.learned.breathing.ridge import RidgeMaker
from respgraph.nodes.learned.breathing.rows import pace_spectra, table
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import WINDOW, Floats, short_spectra, steps_of
from respgraph.nodes.learned.breathing.traces import AMPLITUDE, HOP, PER_LEAD, STEP_S, TraceWindows

_FRESH = 15  # samples, among which a sensor must have given one
log = logging.getLogger("respgraph")


class RhythmTracker:
    def __init__(self, weights: Weights, settings: Settings) -> None:
        self._grid, self._layers = settings.grid, Layers(weights)
        self._features, self._ridge = FeatureMaker(settings.grid, settings.whitened), RidgeMaker(settings)

    def __call__(self, samples: Array) -> tuple[Floats, Floats]:
        """The next rows' probabilities of each pace and ridge features, from `samples[trace, sample]`."""
        rows = (samples.shape[1] - WINDOW) // HOP + 1
        steps = steps_of(samples, rows, WINDOW)
        features = self._features(steps, short_spectra(steps, self._grid))
        logits, attention = find_rhythm(self._layers, self._grid, features)
        pace, as_one = (
            softmax(logits),
            Features(*(pooled(self._layers, attention, part) for part in features)),
        )
        sensors = np.vstack([samples[AMPLITUDE:-3:PER_LEAD], samples[-3:]])[:, -rows * HOP :]
        known = np.isfinite(sensors).any(axis=0).reshape(rows, HOP)
        signal_now = np.asarray(known[:, -_FRESH:].any(axis=1))
        return pace, self._ridge(as_one, pace, known.mean(axis=1) > 0.4, signal_now)


class Rhythm(NamedTuple):
    pace: Spectra
    ridge: Events


class RhythmNetwork(Node, type="rhythm_network"):
    """Weighs each momentary breathing rate, or pace, for every 5 s of the last 45. Takes `stack_traces`.

    `pace` holds the probabilities, with no breathing at 0 Hz. `ridge` holds the features of the spectra along
    the likeliest paces. It decides nothing, and finds a likeliest pace even in noise.
    """

    model: str = model_param()

    def start(self, traces: Signal) -> None:
        weights, self._settings, _ = load_model(self.model)
        if not self._settings.every_lead:
            log.info("%s is a model of release 0.1.0: it reads one ECG lead and finds no pauses.", self.model)
        self._windows = TraceWindows(traces, WINDOW, None if self._settings.every_lead else 1)
        self._steps, self._tracker = Steps(STEP_S), RhythmTracker(weights, self._settings)

    def process(self, traces: Signal) -> Rhythm:
        self._windows.history.add(traces)
        progress = Progress(traces.progress.now, final=traces.progress.final)
        times = self._steps.due(progress.now)
        found = [self._tracker(samples) for _, samples in self._windows.batches(times)]
        return Rhythm(
            pace_spectra(times, [pace for pace, _ in found], self._settings.grid, progress),
            table(times, [ridge for _, ridge in found], RIDGE_FEATURES, progress),
        )
