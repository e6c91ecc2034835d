"""The quality of a rate: the probability that it is within 2 breaths/min of the truth."""

import numpy as np

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import QUALITY_FEATURES
from respgraph.nodes.learned.breathing.layers import Weights, sigmoid

QUALITY_TABLES = {False: "quality", True: "hindsight_quality"}
"""By whether there is hindsight."""
_BREATHING, _MOVEMENT = map(QUALITY_FEATURES.index, ("breathing", "movement"))


def quality_of(features: Array, weights: Weights, hindsight: bool, capped: bool = False) -> Array:
    """A logistic regression on `features[row, QUALITY_FEATURES]`.

    Weights that were not calibrated on weak rhythms and on movement need to be `capped` in those.
    """
    table = QUALITY_TABLES[hindsight]
    logits = np.einsum("rf,f->r", features, weights[table][:, 0]) + weights[f"{table}_bias"][0, 0]
    if not capped:
        return np.asarray(sigmoid(logits))
    logits = np.minimum(logits, np.maximum(logits - 2.7 * features[:, _MOVEMENT], 1))
    return np.asarray(
        np.minimum(sigmoid(logits), np.interp(features[:, _BREATHING], (-3, 3, 6), (0.2, 0.8, 1)))
    )
