"""From the networks' outputs to each row's rate, its quality, and what the decisions about it need."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import FLOWS, LOGITS
from respgraph.nodes.learned.breathing.flow_network import PER_ROW, WAVEFORM_DELAY_S, FlowInputs, follow_flow
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD, revise
from respgraph.nodes.learned.breathing.layers import Layers, Weights, sigmoid, softmax
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS, Outputs, read_rate, scatter_of
from respgraph.nodes.learned.breathing.ridge import column, seen_slots
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import Floats, Mask
from respgraph.nodes.learned.breathing.traces import HOP
from respgraph.statuses import NO_PEAK, NO_SIGNAL, OK, WARMING_UP

_CONDITIONS = ("motion", "exertion", "ecg_known", "sensor_lost")
COLUMNS = (*(f"{name}_logit" for name in LOGITS[1:]), "over_band", *_CONDITIONS)
"""What the flow network's rates carry for the decisions."""
SAMPLE_NAMES = tuple(str(sample + 1) for sample in range(HOP))
_BRIDGED_SLOTS = 6  # of a hole that hindsight gives rates across
_KNOWN = FLOWS.index("known")


class Coverage(NamedTuple):
    """Which data each row has."""

    seen: Mask
    """[row, slot]: whether a sensor gave data, or hindsight bridges the hole."""
    known: Floats
    """[row, second]: the share of the mix that gave data."""
    signal: Mask
    ready: Mask
    conditions: Floats
    """[row, _CONDITIONS]"""


class Estimates(NamedTuple):
    rate: Array
    """Breaths per minute; NaN where there is too little data or breathing, or where that has stopped."""
    status: NDArray[np.str_]
    quality_features: Array
    pace: Floats
    pause: Floats
    swings: Floats
    """[row, sample] of the waveform, either way up."""
    columns: Floats
    """[row, COLUMNS]"""


def coverage_of(
    inputs: FlowInputs, present: Floats, past: Past, settings: Settings, hindsight: bool
) -> Coverage:
    """Of these rows, or with `hindsight` of those ROWS_AHEAD before them. `present` is 0 for padding."""
    ridge = inputs.ridge * present[:, None]
    lost = [
        (column(ridge, f"{s} known") > 0) & (column(ridge, f"{s} known now") == 0) for s in ("ECG", "tilt")
    ]
    conditions = np.column_stack(
        [*(column(ridge, name) for name in ("motion", "heart rate", "ECG known")), lost[0] | lost[1]]
    )
    known, signal = inputs.flows[:, :: HOP // PER_ROW, _KNOWN], column(ridge, "signal now") > 0
    if hindsight:
        conditions[:, -1] = 0  # the network has seen what the other sensor goes on to show
        known, conditions = (
            past.timeline(name, part, ROWS_AHEAD)[: len(part)]
            for name, part in (("later known", known), ("later conditions", conditions))
        )
        ready = signal = _bridged(column(ridge, "seen now") > 0, past)
        seen = past.windows("seen", ready, SLOTS)
    else:
        seen = seen_slots(ridge, past)
        ready = signal & (seen.sum(axis=1) >= settings.fewest_slots)
    return Coverage(
        seen, past.windows("known", known, SLOTS).reshape(len(known), -1), signal, ready, conditions
    )


def _bridged(seen: Mask, past: Past) -> Mask:
    """Whether the rows ROWS_AHEAD earlier have data, or lie in a short hole. The start is one too."""
    reach = _BRIDGED_SLOTS + 1
    around, begun = (
        past.windows(name, part, reach + ROWS_AHEAD + 1)
        for name, part in (("around", seen), ("begun", seen | True))
    )
    marks = around | ~begun
    marks[:, [0, 2 * reach]] = True  # ends the search
    since, until = marks[:, reach::-1].argmax(axis=1), marks[:, reach : 2 * reach + 1].argmax(axis=1)
    return np.asarray(begun[:, reach] & (since + until <= reach))


def slot_shares(coverage: Coverage) -> Floats:
    return np.asarray(coverage.known.reshape(-1, SLOTS, PER_ROW).mean(axis=-1))


def estimates_of(outputs: Outputs, waveform: Floats, coverage: Coverage, settings: Settings) -> Estimates:
    pace, grid = softmax(outputs.pace), settings.grid
    reading = read_rate(pace, outputs.gain, coverage.seen, slot_shares(coverage), settings)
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
    moving = np.where(known, sigmoid(1 - pause), np.float32(np.nan))[
        :, -WAVEFORM_DELAY_S - PER_ROW : -WAVEFORM_DELAY_S
    ]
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
            waveform = layers.past.timeline("later waveform", waveform, ROWS_AHEAD)[: len(waveform)]
        coverage = coverage_of(inputs, present, layers.past, settings, self._hindsight)
        return estimates_of(outputs, waveform, coverage, settings)


def padded(inputs: FlowInputs, rows: int) -> tuple[FlowInputs, Floats]:
    """With so many empty rows after the last, and which of all the rows are present."""
    present = (np.arange(len(inputs.pace) + rows) < len(inputs.pace)).astype(np.float32)
    longer = (np.concatenate([part, np.zeros((rows, *part.shape[1:]), part.dtype)]) for part in inputs)
    return FlowInputs(*longer) if rows else inputs, present
