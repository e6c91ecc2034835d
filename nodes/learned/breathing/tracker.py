"""Running the features and the networks over consecutive rows, as far as training and a run agree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.features import FeatureMaker
from respgraph.nodes.learned.breathing.flow import Flow, FlowMaker
from respgraph.nodes.learned.breathing.model import Model
from respgraph.nodes.learned.breathing.network import chances_of, encode_leads, score_paces
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.rhythm import SEEN_ROWS, Clues
from respgraph.nodes.learned.breathing.spectra import WINDOW, Floats, Mask, short_spectra, steps_of
from respgraph.nodes.learned.breathing.traces import AMPLITUDE, HOP, PER_LEAD
from respgraph.statuses import NO_SIGNAL, OK, WARMING_UP

_FEWEST_SEEN = 5
_FRESH = 15  # samples, among which a sensor must have given one


class Tracked(NamedTuple):
    pace: Floats
    """[row, slot]: the pace network's chance of no breathing, and then of each pace."""
    seen: Mask
    """[row, slot]: whether a sensor gave data."""
    status: NDArray[np.str_]
    clues: Floats
    flow: Flow | None


class PaceTracker:
    def __init__(self, model: Model, leads: int) -> None:
        self._model, self._features = model, FeatureMaker(model.grid, model.whitened)
        self._past, self._clues = Past(), Clues(model.grid)
        self._flow = FlowMaker(model.grid, leads) if model.version > 1 else None

    def __call__(self, samples: Array) -> Tracked:
        """The next rows, from the `samples[trace, sample]` of their windows."""
        weights, grid, rows = self._model.weights, self._model.grid, (samples.shape[1] - WINDOW) // HOP + 1
        steps = steps_of(samples, rows, WINDOW)
        spectra = short_spectra(steps, grid)
        features = self._features(steps, spectra)
        leads = encode_leads(weights, features)
        pace = chances_of(score_paces(weights, grid, *leads.pooled(), self._past)[0])

        sensors = np.vstack([samples[AMPLITUDE:-3:PER_LEAD], samples[-3:]])[:, -rows * HOP :]
        known = np.isfinite(sensors).any(axis=0).reshape(rows, HOP)
        lately = self._past.windows("seen", known.mean(axis=1) > 0.4, SEEN_ROWS)
        seen = lately[:, -SLOTS:]
        status = np.where(seen.sum(axis=1) >= _FEWEST_SEEN, OK, WARMING_UP)
        status = np.where(known[:, -_FRESH:].any(axis=1), status, NO_SIGNAL)

        clues = self._clues(
            leads.mean(features.by_pace), leads.mean(features.by_row), pace, lately, status == OK
        )
        return Tracked(
            pace, seen, status, clues, self._flow(steps, spectra, pace, seen) if self._flow else None
        )
