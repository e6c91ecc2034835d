"""The third stage of the breathing model: rates, logits and the waveform, with nothing decided."""

from typing import Any, NamedTuple

import numpy as np

from respgraph import Events, Node, Progress, Rates, Spectra, param
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.estimates import COLUMNS, SAMPLE_NAMES, Estimates, Estimator, padded
from respgraph.nodes.learned.breathing.feature_names import FLOWS, MIX_FEATURES, RIDGE_FEATURES, ROW_OF_FLOWS
from respgraph.nodes.learned.breathing.flow_network import FlowInputs
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD
from respgraph.nodes.learned.breathing.model import load_model, model_param
from respgraph.nodes.learned.breathing.quality import quality_of
from respgraph.nodes.learned.breathing.reading import SECOND_NAMES, SLOT_NAMES
from respgraph.nodes.learned.breathing.rows import batches, expect, expect_in_step, pace_spectra, table
from respgraph.nodes.learned.breathing.traces import HOP, STEP_S
from respgraph.statuses import OK


class Flowed(NamedTuple):
    estimates: Rates
    pace: Spectra
    stillness: Events
    swings: Events


def hindsight_param() -> Any:
    return param(False, f"Whether each row waits for the {ROWS_AHEAD * STEP_S:g} s after it, and uses them.")


def as_rates(times: Array, found: Estimates, quality: Array, progress: Progress) -> Rates:
    columns = dict(zip(COLUMNS, found.columns.T.astype(np.float64), strict=True))
    return Rates(times, found.rate, np.where(found.status == OK, quality, 0), found.status, progress, columns)


class FlowNetwork(Node, type="flow_network"):
    """Follows the mix of `breath_mix` breath by breath, and corrects the paces of `rhythm_network` by it.

    `estimates` has the mean rate of the last 45 s every 5 s, also where that is a guess, with its quality and
    the logits by which `rate_gate` decides. `stillness` has a logit for each of those seconds, for
    `pause_finder`. `pace` holds the corrected probabilities. `swings` is for `upright_waveform`.
    """

    model: str = model_param()
    hindsight: bool = hindsight_param()

    def start(self, flows: Events, fit: Events, pace: Spectra, ridge: Events) -> None:
        self._weights, self._settings, _ = load_model(self.model)
        expect("flows", flows, ROW_OF_FLOWS, "breath_mix")
        expect("fit", fit, MIX_FEATURES, "breath_mix")
        expect("pace", pace, SLOT_NAMES, "rhythm_network", self._settings.grid)
        expect("ridge", ridge, RIDGE_FEATURES, "rhythm_network")
        self._estimator = Estimator(self._weights, self._settings, self.hindsight)
        self._late, self._done = ROWS_AHEAD * self.hindsight, 0
        self._none = Rates.of((), (), (), OK, pace.progress, dict.fromkeys(COLUMNS, np.empty(0)))

    def process(self, flows: Events, fit: Events, pace: Spectra, ridge: Events) -> Flowed:
        expect_in_step(flows, fit, pace, ridge)
        rows, progress = (
            len(pace) + self._late * pace.progress.final,
            pace.progress.delayed(self._late * STEP_S),
        )
        times = STEP_S * (self._done - self._late + np.arange(1.0, rows + 1))
        times, self._done = times[times > 0], self._done + rows
        given = FlowInputs(flows.values.reshape(-1, HOP, len(FLOWS)), fit.values, ridge.values, pace.power)
        inputs, present = padded(given, rows - len(pace))
        found = [
            self._estimator(FlowInputs(*(part[at] for part in inputs)), present[at]) for at in batches(rows)
        ]

        rates, due = self._none.take(0, 0, progress), []
        if len(times):
            due = [Estimates(*(np.concatenate(parts)[-len(times) :] for parts in zip(*found, strict=True)))]
            quality = quality_of(
                due[0].quality_features, self._weights, self.hindsight, self._settings.caps_quality
            )
            rates = as_rates(times, due[0], quality, progress)
        return Flowed(
            rates,
            pace_spectra(times, [one.pace for one in due], self._settings.grid, progress),
            table(times, [one.pause for one in due], SECOND_NAMES, progress),
            table(times, [one.swings for one in due], SAMPLE_NAMES, progress),
        )
