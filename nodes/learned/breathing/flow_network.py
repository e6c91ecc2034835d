"""The flow network, which follows the breathing breath by breath, where the spectra blur it.

It corrects the rhythm network's logits, draws the waveform, marks the seconds of a pause and judges the rate.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import FLOWS, LOGITS, MIX_FEATURES, RIDGE_FEATURES
from respgraph.nodes.learned.breathing.layers import Layers, Shapes, relu, with_biases
from respgraph.nodes.learned.breathing.reading import SECONDS, SLOTS, Outputs
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import Floats, PaceGrid
from respgraph.nodes.learned.breathing.traces import HOP

PER_ROW = SECONDS // SLOTS
WAVEFORM_DELAY_S = 3
"""How much of what follows a sample of the waveform is seen before that is drawn."""
BY_ROW, MOMENTS = 64, 3
_BY_SECOND, _BY_SLOT, _BY_RIDGE = 48, 48, 32  # widths
_PER_SECOND = HOP // PER_ROW
_SECONDS_BACK, _ROWS_BACK = (1, 2, 4, 8), (1, 2, 4, 8, 16)
_ROWS_ON = (0, 1, 3, SLOTS)
"""Each slot is read from its own row and from those so much later, or else from the newest."""
_EVERY_SLOT = np.full((1, SLOTS), 1 / SLOTS, np.float32)


def _units(layer: str, count: int) -> tuple[str, ...]:
    return tuple(f"{layer} unit {unit + 1}" for unit in range(count))


FLOW_INPUTS = {
    "flows": tuple(f"{name} {sample + 1}" for sample in range(3 * _PER_SECOND) for name in FLOWS),
    "row": (
        *_units("second", PER_ROW * _BY_SECOND),
        *MIX_FEATURES,
        *RIDGE_FEATURES,
        *_units("moment", SLOTS * MOMENTS),
    ),
    "ridge": RIDGE_FEATURES,
    "logits": (*_units("summary", _BY_SLOT), *_units("ridge", _BY_RIDGE), *MIX_FEATURES, "alias"),
}
"""The layers that take features, and the names of all that they take."""


def flow_shapes(paces: int) -> Shapes:
    layers = {
        "flows": (len(FLOW_INPUTS["flows"]), _BY_SECOND),
        **{f"seconds_{back}": (3 * _BY_SECOND, _BY_SECOND) for back in _SECONDS_BACK},
        "waveform": (_BY_SECOND + _PER_SECOND, _PER_SECOND),
        "row": (len(FLOW_INPUTS["row"]), BY_ROW),
        **{f"rows_{back}": (2 * BY_ROW, BY_ROW) for back in _ROWS_BACK},
        "slots": (BY_ROW, len(_ROWS_ON) * _BY_SLOT),
        "slot": (_BY_SLOT, 1 + paces + PER_ROW + 1),
        "summary": (BY_ROW + _BY_SLOT, _BY_SLOT),
        "ridge": (len(RIDGE_FEATURES), _BY_RIDGE),
        "logits": (len(FLOW_INPUTS["logits"]), len(LOGITS)),
    }
    return with_biases(layers) | {"moments": (MOMENTS, _BY_SLOT), "age_bias": (SLOTS, _BY_SLOT)}


class FlowInputs(NamedTuple):
    flows: Floats
    """[row, sample, FLOWS]"""
    mix: Floats
    """[row, MIX_FEATURES]"""
    ridge: Floats
    """[row, RIDGE_FEATURES]"""
    pace: Floats
    """[row, slot]: the rhythm network's probability of no breathing, and then of each pace."""


class Followed(NamedTuple):
    outputs: Outputs
    waveform: Floats
    """[row, sample], either way up. A usual breath swings it by 1."""
    hidden: Floats
    """[row, 1, unit], for the hindsight network."""


def moments_of(pace: Floats, grid: PaceGrid, floor: float, xp: ModuleType) -> Floats:
    """[row, slot, MOMENTS]: the mean and the spread of the paces, and how likely no breathing is."""
    sums = pace[..., 1:] @ np.vander(grid.roots - 4, 3, increasing=True).astype(np.float32)
    mean, square = (sums[..., power] / (sums[..., 0] + np.float32(1e-30)) for power in (1, 2))
    spread = xp.log(xp.abs(square - mean * mean) + np.float32(0.003)) / 2 + 1
    return xp.stack([mean, spread, xp.log(pace[..., 0] + np.float32(floor)) / 3 + 1], axis=-1)  # type: ignore[no-any-return]


def outputs_of(found: Floats, logits: Floats, xp: ModuleType) -> Outputs:
    """From what a network `found[row, slot]`: logits of the paces and of a pause, and last a gain."""
    pace, pause = found[..., : -PER_ROW - 1], found[..., -PER_ROW - 1 : -1].reshape(len(found), SECONDS)
    return Outputs(pace, 1 + 0.9 * xp.tanh(found[..., -1] / 4), pause, logits)


def follow_flow(layers: Layers, settings: Settings, inputs: FlowInputs) -> Followed:
    """Causal convolutions by the second, and then by the row."""
    xp, rows = layers.xp, len(inputs.pace)
    mix, ridge = inputs.mix[:, None], inputs.ridge[:, None]

    seconds = layers.convolved("flows", inputs.flows.reshape(rows, PER_ROW, -1), 1, 3)
    for back in _SECONDS_BACK:
        seconds += layers.convolved(f"seconds_{back}", seconds, back, 3)
    slow_flow = layers.taps("slow", inputs.flows[..., 0].reshape(rows, PER_ROW, -1), WAVEFORM_DELAY_S, 2)[0]
    rough = layers.taps("waveform", layers.dense("waveform", seconds, slow_flow).reshape(rows, HOP, 1), 1, 3)
    waveform = (rough[0] + 2 * rough[1] + rough[2])[..., 0] / 4  # or each second would end in a step

    moments = moments_of(inputs.pace, settings.grid, settings.least_probability, xp)
    hidden = layers.hidden("row", seconds.reshape(rows, 1, -1), mix, ridge / 2, moments.reshape(rows, 1, -1))
    for back in _ROWS_BACK:
        hidden += layers.convolved(f"rows_{back}", hidden, back, 2)

    views = layers.dense("slots", hidden).reshape(rows, len(_ROWS_ON), -1)
    views = layers.past.timeline("slots", views, SLOTS - 1)
    slots: Floats = moments @ layers.weights["moments"] + layers.weights["age_bias"]
    for view, on in enumerate(_ROWS_ON):
        slots += xp.stack([views[min(slot + on, SLOTS - 1) :][:rows, view] for slot in range(SLOTS)], axis=1)
    slots = relu(slots, xp)

    summary = layers.hidden("summary", hidden, _EVERY_SLOT @ slots)
    logits = layers.dense("logits", summary, layers.hidden("ridge", ridge), mix, ridge[..., -1:])[:, 0]
    outputs = outputs_of(layers.dense("slot", slots), logits, xp)
    prior = xp.log(inputs.pace + np.float32(settings.least_probability))
    return Followed(outputs._replace(pace=outputs.pace + prior), waveform, hidden)
