"""From the networks' outputs to each row's rate, its quality, and what the decisions about it need."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.coverage import CONDITION_COLUMNS, Coverage, coverage_of
from respgraph.nodes.learned.breathing.feature_names import LOGITS
from respgraph.nodes.learned.breathing.flow_network import PER_ROW, WAVEFORM_DELAY_S, FlowInputs, follow_flow
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD, revise
from respgraph.nodes.learned.breathing.layers import Layers, Weights, sigmoid, softmax
from respgraph.nodes.learned.breathing.reading import Outputs, read_rate, scatter_of
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import Floats
from respgraph.nodes.learned.breathing.traces import HOP
from respgraph.statuses import NO_PEAK, NO_SIGNAL, OK, WARMING_UP

COLUMNS = (*(f"{name}_logit" for name in LOGITS[1:]), "over_band", *CONDITION_COLUMNS)
"""What the flow network's rates carry for the decisions."""
SAMPLE_NAMES = tuple(str(sample + 1) for sample in range(HOP))
_DRAWN = slice(-WAVEFORM_DELAY_S - PER_ROW, -WAVEFORM_DELAY_S)  # the seconds that a row adds to the waveform


class Estimates(NamedTuple):
    rate: Array
    """Breaths per minute; NaN where there is too little data or breathing, or where that has stopped."""
    status: NDArray[np.str_]
    quality_features: Array
    pace: Floats
    """[row, slot]: the probability of no breathing, and then of each pace."""
    pause: Floats
    """[row, second]: logits of lying in a pause."""
    swings: Floats
    """[row, sample] of the waveform, either way up."""
    columns: Floats
    """[row, COLUMNS]"""


def estimates_of(outputs: Outputs, waveform: Floats, coverage: Coverage, settings: Settings) -> Estimates:
    pace, grid = softmax(outputs.pace), settings.grid
    reading = read_rate(pace, outputs.gain, coverage.seen, coverage.known_by_slot, settings)
    status = np.select(
        [~coverage.signal, ~coverage.ready, ~reading.enough], [NO_SIGNAL, WARMING_UP, NO_PEAK], OK
    )
    right, far_off, breathing = outputs.logits.T[:3]
    movement = np.clip(coverage.conditions[:, 0] + 0.5, 0, 0.6)
    scatter = scatter_of(reading, pace, coverage.seen, grid)
    over_band = pace[:, -6:, 1 + grid.in_band :].sum(axis=-1).mean(axis=-1)
    # Where the traces with the breathing are missing, stillness proves nothing.
    known = coverage.known > 0.3
    pause = np.where(known, outputs.pause, np.float32(-9))
    # In a pause the waveform would only show noise.
    moving = np.where(known, sigmoid(1 - pause), np.float32(np.nan))[:, _DRAWN]
    return Estimates(
        np.where(status == OK, reading.rate, np.float64(np.nan)),
        status,
        np.column_stack([scatter, right, far_off, np.clip(breathing, -3, 6), movement]),
        pace,
        pause,
        waveform * moving.repeat(HOP // PER_ROW, axis=1),
        np.column_stack([outputs.logits[:, 1:], over_band, coverage.conditions]),
    )


class Estimator:
    """Runs the flow network over consecutive rows, and with `hindsight` the hindsight network after it."""

    def __init__(self, weights: Weights, settings: Settings, hindsight: bool) -> None:
        self._layers, self._settings, self._hindsight = Layers(weights), settings, hindsight

    def __call__(self, inputs: FlowInputs, present: Floats) -> Estimates:
        """Of these rows, or with hindsight of those ROWS_AHEAD before them. `present` is 0 for padding."""
        layers, settings = self._layers, self._settings
        outputs, waveform, _ = followed = follow_flow(layers, settings, inputs)
        if self._hindsight:
            outputs = revise(layers, settings.grid, followed, present)
            waveform = layers.past.delayed("later waveform", waveform, ROWS_AHEAD)
        coverage = coverage_of(inputs, layers.past, settings, self._hindsight)
        return estimates_of(outputs, waveform, coverage, settings)


def padded(inputs: FlowInputs, rows: int) -> tuple[FlowInputs, Floats]:
    """With so many empty rows after the last, and which of all the rows are present."""
    present = (np.arange(len(inputs.pace) + rows) < len(inputs.pace)).astype(np.float32)
    longer = (np.concatenate([part, np.zeros((rows, *part.shape[1:]), part.dtype)]) for part in inputs)
    return FlowInputs(*longer) if rows else inputs, present
