"""The pace network, which weighs every candidate pace in each five seconds of a row's window.

Products are taken row by row, so that not even the rounding depends on the chunking.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import PACE_FEATURES, ROW_FEATURES
from respgraph.nodes.learned.breathing.features import Features
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.spectra import Floats, PaceGrid

Weights = Mapping[str, Floats]
WIDTH, SHARED, KINDS, LEAD_GAIN = 32, 8, 4, 8
ROWS_BACK = (1, 2, 4, 8)
"""How far back each layer looks."""
_LAYER = {"own": (WIDTH, WIDTH), "past": (WIDTH, WIDTH), "related": (KINDS * SHARED, WIDTH)}
_LAYER |= {"overall": (WIDTH, WIDTH), "bias": (1, WIDTH)}
PACE_SHAPES = {
    "by_pace": (len(PACE_FEATURES), WIDTH),
    "by_row": (len(ROW_FEATURES), WIDTH),
    "bias": (1, WIDTH),
    "lead": (WIDTH, 1),
    **{f"{name}_{back}": shape for back in ROWS_BACK for name, shape in _LAYER.items()},
    "pace": (WIDTH, SLOTS),
    "still": (2 * WIDTH, SLOTS),
    "still_bias": (1, SLOTS),
}
_USUAL_LEADS = 3
_KNOWN = ROW_FEATURES.index("ECG known")


class Leads(NamedTuple):
    hidden: Floats
    """[row, lead, pace, WIDTH]"""
    context: Floats
    """The part of it that all paces share."""
    shares: Floats
    """[row, lead], largest for the lead that shows the breathing best."""

    def mean(self, values: Floats) -> Floats:
        """Of `values[row, lead, ...]`, by the shares."""
        return values[:, 0] if values.shape[1] == 1 else np.einsum("rl,rl...->r...", self.shares, values)

    def pooled(self) -> tuple[Floats, Floats]:
        return self.mean(self.hidden), self.mean(self.context)


def _rectified(values: Floats) -> Floats:
    return np.maximum(
        values, np.zeros(values.shape[-2:], np.float32), out=values
    )  # faster than with a scalar


def encode_leads(weights: Weights, features: Features) -> Leads:
    """Put every lead through the same first layer."""
    context = features.by_row[:, :, None] @ weights["by_row"] + weights["bias"]
    hidden = features.by_pace.swapaxes(2, 3) @ weights["by_pace"]
    hidden += context
    _rectified(hidden)
    if hidden.shape[1] == 1:
        return Leads(hidden, context, np.ones(hidden.shape[:2], np.float32))
    odds = LEAD_GAIN * (hidden @ weights["lead"])[..., 0].mean(axis=-1) + 3 * np.log(
        features.by_row[..., _KNOWN] + 1e-4
    )
    # The network learned from few leads, and many that show nothing would outweigh one that does.
    odds *= np.float32(max(1, hidden.shape[1] / _USUAL_LEADS) ** 0.7)
    return Leads(hidden, context, chances_of(odds - odds.max(axis=1, keepdims=True)))


def related(grid: PaceGrid, hidden: Floats) -> Floats:
    """[row, pace, unit and kind]: what each pace is told by its neighbours, its double and its half."""
    told = hidden[..., :SHARED].swapaxes(1, 2) @ grid.related  # twice as fast with the paces last
    return told.reshape(len(hidden), -1, grid.count).swapaxes(1, 2)


def regrouped(table: Floats, groups: int) -> Floats:
    """Turns rows in the order [kind and unit], as models store them, into [unit and kind], or back."""
    return table.reshape(groups, -1, WIDTH).swapaxes(0, 1).reshape(table.shape)


def score_paces(
    weights: Weights, grid: PaceGrid, hidden: Floats, context: Floats, past: Past
) -> tuple[Floats, list[Floats]]:
    """Log odds as [row, slot, no breathing and then each pace], and what each layer held.

    Every pace goes through the same weights, and sees the related paces, the mean of all, and its own past.
    """
    mean, layers = np.full((1, grid.count), 1 / grid.count, np.float32), [hidden]
    for back in ROWS_BACK:
        total = hidden @ (weights[f"own_{back}"] + np.eye(WIDTH, dtype=np.float32))
        total += past.timeline(f"past_{back}", hidden, back)[:-back] @ weights[f"past_{back}"]
        total += related(grid, hidden) @ regrouped(weights[f"related_{back}"], KINDS)
        total += (mean @ hidden) @ weights[f"overall_{back}"] + weights[f"bias_{back}"]
        layers.append(hidden := _rectified(total))
    still = np.concatenate([mean @ hidden, context], axis=-1) @ weights["still"] + weights["still_bias"]
    return np.concatenate([still, hidden @ weights["pace"]], axis=1).swapaxes(1, 2), layers


def chances_of(odds: Floats) -> Floats:
    """From log odds along the last axis."""
    chances = np.exp(np.clip(odds, -40, 40), order="C")
    return np.asarray(chances / np.einsum("...p->...", chances)[..., None])
