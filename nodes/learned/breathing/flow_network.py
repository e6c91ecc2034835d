"""The flow network, which follows the breathing breath by breath, where the spectra blur it.

It corrects the pace network's odds, marks the seconds that belong to a pause, and judges the rate.
Products are taken row by row, so that not even the rounding depends on the chunking.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import CLUES, MIX_FEATURES, STRANDS
from respgraph.nodes.learned.breathing.flow import Flow
from respgraph.nodes.learned.breathing.network import Weights
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.spectra import GRID_OF_PACES, Floats
from respgraph.nodes.learned.breathing.traces import HOP, STEP_S

_PER_ROW = round(STEP_S)
SECONDS = SLOTS * _PER_ROW
_BY_SECOND, _BY_ROW, _BY_SLOT = 48, 64, 48  # widths
_SECONDS_BACK, _ROWS_BACK = (1, 2, 4, 8), (1, 2, 4, 8, 16)
_ROWS_ON = (0, 1, 3, SLOTS)
"""Each slot is read from its own row and from those so much later, or else from the newest."""
_ODDS, _GIST = GRID_OF_PACES.count + 1, 3
_LAYERS = {
    "strands": (3 * HOP // _PER_ROW * len(STRANDS), _BY_SECOND),
    **{f"seconds_{back}": (3 * _BY_SECOND, _BY_SECOND) for back in _SECONDS_BACK},
    "row": (_PER_ROW * _BY_SECOND + len(MIX_FEATURES) + len(CLUES) + SLOTS * _GIST, _BY_ROW),
    **{f"rows_{back}": (2 * _BY_ROW, _BY_ROW) for back in _ROWS_BACK},
    "slots": (_BY_ROW, len(_ROWS_ON) * _BY_SLOT),
    "slot": (_BY_SLOT, _ODDS + _PER_ROW + 1),
    "summary": (_BY_ROW + _BY_SLOT, _BY_SLOT),
    "verdicts": (_BY_SLOT, 3),
}
FLOW_SHAPES = _LAYERS | {f"{name}_bias": (1, shape[1]) for name, shape in _LAYERS.items()}
FLOW_SHAPES |= {"gist": (_GIST, _BY_SLOT), "age_bias": (SLOTS, _BY_SLOT)}
_MOMENTS = np.vander(GRID_OF_PACES.roots - 4, 3, increasing=True).astype(np.float32)
_EVERY_SLOT = np.full((1, SLOTS), 1 / SLOTS, np.float32)


class Verdicts(NamedTuple):
    odds: Floats
    """[row, slot]: log odds of no breathing, and then of each pace."""
    stretch: Floats
    """[row, slot]: by which to multiply the pace that they give."""
    pause: Floats
    """[row, second]: log odds of lying in a pause."""
    right: Floats
    """Log odds that the rate is within 2 breaths/min."""
    far_off: Floats
    """Log odds that it is over 5 off."""
    rhythm: Floats
    """Log odds that there is any breathing."""


def judge_flow(
    weights: Weights, flow: Flow, clues: Floats, pace: Floats, past: Past, xp: ModuleType = np
) -> Verdicts:
    """Causal convolutions by the second and then by the row. `xp` is numpy, or jax.numpy in training.

    `pace[row, slot]` holds the pace network's chances.
    """
    rows = len(pace)

    def layer(name: str, parts: list[Floats]) -> Floats:
        total: Floats = (xp.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]) @ weights[name]
        total += weights[f"{name}_bias"]
        return total

    def rectified(values: Floats) -> Floats:
        return xp.maximum(values, np.zeros(values.shape[-2:], np.float32))  # type: ignore[no-any-return]

    def convolved(name: str, values: Floats, back: int, taps: int) -> Floats:
        steps = values.reshape(-1, values.shape[-1])
        timeline = past.timeline(name, steps, back * (taps - 1))
        parts = [timeline[tap * back :][: len(steps)].reshape(values.shape) for tap in range(taps)]
        return rectified(layer(name, parts))

    hidden = convolved("strands", flow.strands.reshape(rows, _PER_ROW, -1), 1, 3)
    for back in _SECONDS_BACK:
        hidden += convolved(f"seconds_{back}", hidden, back, 3)

    prior = xp.log(pace + np.float32(1e-4))
    moments = pace[..., 1:] @ _MOMENTS
    mean, square = (moments[..., power] / moments[..., 0] for power in (1, 2))
    spread = xp.log(xp.abs(square - mean * mean) + np.float32(0.003)) / 2 + 1
    gist = xp.stack([mean, spread, prior[..., 0] / 3 + 1], axis=-1)
    hidden = rectified(
        layer("row", [part.reshape(rows, 1, -1) for part in (hidden, flow.mix, clues / 2, gist)])
    )
    for back in _ROWS_BACK:
        hidden += convolved(f"rows_{back}", hidden, back, 2)

    views = past.timeline("slots", layer("slots", [hidden]).reshape(rows, len(_ROWS_ON), -1), SLOTS - 1)
    slots = gist @ weights["gist"] + weights["age_bias"]
    for view, on in enumerate(_ROWS_ON):
        slots += xp.stack([views[min(slot + on, SLOTS - 1) :][:rows, view] for slot in range(SLOTS)], axis=1)
    slots = rectified(slots)
    found = layer("slot", [slots])
    summary = rectified(layer("summary", [hidden, _EVERY_SLOT @ slots]))
    return Verdicts(
        prior + found[..., :_ODDS],
        1 + 0.9 * xp.tanh(found[..., -1] / 4),
        found[..., _ODDS:-1].reshape(rows, SECONDS),
        *layer("verdicts", [summary])[:, 0].T,
    )
