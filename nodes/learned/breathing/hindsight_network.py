"""The hindsight network, which revises each row of the flow network by the rows that follow it."""

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import LOGITS
from respgraph.nodes.learned.breathing.flow_network import (
    BY_ROW,
    MOMENTS,
    PER_ROW,
    Followed,
    moments_of,
    outputs_of,
)
from respgraph.nodes.learned.breathing.layers import Layers, Shapes, softmax, with_biases
from respgraph.nodes.learned.breathing.reading import SLOTS, Outputs
from respgraph.nodes.learned.breathing.spectra import Floats, PaceGrid

_WIDTH = 48
_DILATIONS = (1, 2, 6, 12)
ROWS_AHEAD = sum(_DILATIONS)
_AGES = {0: 0.01, 1: 0.15, 2: 0.35, 4: 0.5}
"""The weights of what the flow network said of a slot so many rows after it."""
_LEAST_PROBABILITY = 1e-4


def hindsight_shapes(paces: int) -> Shapes:
    layers = {
        "row": (BY_ROW + SLOTS * MOMENTS + 2 * PER_ROW + len(LOGITS) + 1, _WIDTH),
        **{f"rows_{dilation}": (3 * _WIDTH, _WIDTH) for dilation in _DILATIONS},
        "slots": (_WIDTH + MOMENTS, _WIDTH),
        "slot": (_WIDTH, 1 + paces + PER_ROW + 1),
        "summary": (2 * _WIDTH, _WIDTH),
        "logits": (_WIDTH + len(LOGITS), len(LOGITS)),
    }
    return with_biases({f"hindsight_{name}": shape for name, shape in layers.items()})


def revise(layers: Layers, grid: PaceGrid, followed: Followed, present: Floats) -> Outputs:
    """The outputs of the rows ROWS_AHEAD before those `followed`, by convolutions that look both ways.

    `present[row]` is 0 for the rows with which the end of the input is padded, and otherwise 1.
    """
    xp, rows, causal = layers.xp, len(present), followed.outputs
    present = present[:, None, None]
    pace, pause = softmax(causal.pace, xp), causal.pause.reshape(rows, SLOTS, PER_ROW)
    moments = moments_of(pace, grid, _LEAST_PROBABILITY, xp)
    told = moments, xp.tanh(pause[:, [-4, -2]] / 4), xp.tanh(causal.logits / 5), present
    inputs = xp.concatenate([followed.hidden, *(part.reshape(rows, 1, -1) for part in told)], axis=-1)
    hidden = layers.hidden("hindsight_row", inputs * present)
    for dilation in _DILATIONS:
        before, hidden, after = layers.taps(f"hindsight_rows_{dilation}", hidden, dilation, 3)
        hidden = hidden + layers.hidden(f"hindsight_rows_{dilation}", before, hidden, after)

    # Each slot starts from the mean of what the flow network said of it, in those rows that are present.
    said = xp.concatenate([pace, pause, xp.ones((rows, SLOTS, 1), np.float32)], axis=-1) * present
    said = layers.past.timeline("hindsight_said", said, ROWS_AHEAD)
    views = [share * said[age : age + rows, SLOTS - 1 - age, None] for age, share in _AGES.items()]
    mean = sum(views[1:], views[0])
    mean = mean[..., :-1] / (mean[..., -1:] + np.float32(1e-9))
    pace, pause = mean[..., :-PER_ROW], mean[..., -PER_ROW:]
    slot = layers.hidden("hindsight_slots", hidden, moments_of(pace, grid, _LEAST_PROBABILITY, xp))
    prior = xp.concatenate(
        [xp.log(pace + np.float32(_LEAST_PROBABILITY)), pause, 0 * pause[..., :1]], axis=-1
    )
    found = prior + layers.dense("hindsight_slot", slot)

    # A row is made of the newest nine slots, as the flow network's is.
    slots = layers.taps("hindsight_slots", slot, 1, SLOTS)
    summary = layers.hidden("hindsight_summary", hidden, sum(slots[1:], slots[0]) / SLOTS)
    then = layers.past.delayed("hindsight_logits", causal.logits[:, None], ROWS_AHEAD)
    window = xp.concatenate(layers.taps("hindsight_window", found, 1, SLOTS), axis=1)
    return outputs_of(window, layers.dense("hindsight_logits", summary, then)[:, 0], xp)
