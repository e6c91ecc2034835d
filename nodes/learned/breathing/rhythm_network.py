"""The rhythm network, which weighs every candidate pace in each five seconds of a row's window."""

from typing import NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import PACE_FEATURES, ROW_FEATURES
from respgraph.nodes.learned.breathing.features import Features
from respgraph.nodes.learned.breathing.layers import Layers, Shapes, relu, softmax
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.spectra import Floats, PaceGrid

_WIDTH, _SHARED, _RELATIONS, _LEAD_GAIN = 32, 8, 4, 8
_ROWS_BACK = (1, 2, 4, 8)
_LAYER = {"own": (_WIDTH, _WIDTH), "past": (_WIDTH, _WIDTH), "related": (_RELATIONS * _SHARED, _WIDTH)}
_LAYER |= {"overall": (_WIDTH, _WIDTH), "bias": (1, _WIDTH)}
RHYTHM_SHAPES: Shapes = {
    "by_pace": (len(PACE_FEATURES), _WIDTH),
    "by_row": (len(ROW_FEATURES), _WIDTH),
    "by_row_bias": (1, _WIDTH),
    "lead": (_WIDTH, 1),
    **{f"{name}_{back}": shape for back in _ROWS_BACK for name, shape in _LAYER.items()},
    "pace": (_WIDTH, SLOTS),
    "no_breathing": (2 * _WIDTH, SLOTS),
    "no_breathing_bias": (1, SLOTS),
}
_USUAL_LEADS = 3
_KNOWN = ROW_FEATURES.index("ECG known")


class Rhythm(NamedTuple):
    logits: Floats
    """[row, slot]: of no breathing, and then of each pace."""
    attention: Floats
    """[row, lead]: shares, largest for the lead that shows the breathing best."""


def pooled(layers: Layers, attention: Floats, values: Floats) -> Floats:
    """The weighted mean of `values[row, lead, ...]`."""
    return values[:, 0] if values.shape[1] == 1 else layers.xp.einsum("rl,rl...->r...", attention, values)


def find_rhythm(layers: Layers, grid: PaceGrid, features: Features) -> Rhythm:
    """All leads go through one first layer and are pooled by attention.

    After that every pace goes through the same weights, and sees its own past, the mean of all paces, its
    neighbours, its double and its half.
    """
    xp, weights = layers.xp, layers.weights
    context = layers.dense("by_row", features.by_row[:, :, None])
    hidden: Floats = features.by_pace @ weights["by_pace"]
    hidden += context
    hidden = relu(hidden, xp)
    attention = _attention(layers, hidden, features.by_row[..., _KNOWN])
    hidden, context = pooled(layers, attention, hidden), pooled(layers, attention, context)

    mean = np.full((1, grid.count), 1 / grid.count, np.float32)
    for back in _ROWS_BACK:
        related = (grid.related @ hidden[..., :_SHARED]).reshape(hidden.shape)
        total: Floats = hidden @ (weights[f"own_{back}"] + np.eye(_WIDTH, dtype=np.float32))
        total += layers.past.delayed(f"past_{back}", hidden, back) @ weights[f"past_{back}"]
        total += related @ weights[f"related_{back}"]
        total += (mean @ hidden) @ weights[f"overall_{back}"] + weights[f"bias_{back}"]
        hidden = relu(total, xp)
    logits = [layers.dense("no_breathing", mean @ hidden, context), hidden @ weights["pace"]]
    return Rhythm(xp.concatenate(logits, axis=1).swapaxes(1, 2), attention)


def _attention(layers: Layers, hidden: Floats, known: Floats) -> Floats:
    xp, leads = layers.xp, hidden.shape[1]
    if leads == 1:
        return np.ones(known.shape, np.float32)
    logits = _LEAD_GAIN * (hidden @ layers.weights["lead"])[..., 0].mean(axis=-1) + 3 * xp.log(known + 1e-4)
    # The network learned from few leads, and many that show nothing would outweigh one that does.
    logits *= np.float32(max(1, leads / _USUAL_LEADS) ** 0.7)
    return softmax(logits - logits.max(axis=1, keepdims=True), xp)
