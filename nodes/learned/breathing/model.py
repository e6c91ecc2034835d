"""The breathing model, and the JSON file that holds it."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import CLUES, JUDGEMENTS, PACE_FEATURES, ROW_FEATURES
from respgraph.nodes.learned.breathing.flow_network import FLOW_SHAPES
from respgraph.nodes.learned.breathing.network import PACE_SHAPES, Weights
from respgraph.nodes.learned.breathing.rhythm import RHYTHM_SHAPES
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM, GRID_OF_PACES, Floats, PaceGrid
from respgraph.nodes.learned.breathing.traces import BASELINE, GRID
from respgraph.nodes.learned.stored import stored_model

MODEL_VERSION = 2
MODEL_PATH = Path(__file__).with_name("weights.json")
SHAPES = PACE_SHAPES | RHYTHM_SHAPES | {"quality": (len(JUDGEMENTS), 1), "quality_bias": (1, 1)} | FLOW_SHAPES
_INPUTS = {"by_pace": PACE_FEATURES, "by_row": ROW_FEATURES, "clues": CLUES, "quality": JUDGEMENTS}


class Model(NamedTuple):
    weights: Weights
    version: int = MODEL_VERSION
    """A model of version 1 reads only the first lead, and has no flow network."""
    grid: PaceGrid = GRID_OF_PACES
    whitened: int = GRID
    """How many of a lead's traces are whitened together."""


def model_text(weights: Weights) -> str:
    tables = {name: [[float(f"{value:.4g}") for value in row] for row in weights[name]] for name in SHAPES}
    return json.dumps({"version": MODEL_VERSION, "weights": tables}, separators=(",", ":")) + "\n"


def _table(stored: Any, name: str, version: int) -> Floats:
    """One table of weights. The inputs that its version did not have get none."""
    inputs = _INPUTS.get(name, [""] * SHAPES[name][0])
    had = [version > 1 or not feature.endswith("*") for feature in inputs]
    given, table = np.array(stored[name], np.float64), np.zeros(SHAPES[name], np.float32)
    if given.shape != table[had].shape or not (np.abs(given) < 1e3).all():
        raise ValueError(f"the weights '{name}' are damaged")
    table[had] = given
    return table


def read_model(path: Path) -> Model:
    with stored_model(path, "breathing", MODEL_VERSION, "default") as stored:
        version = stored["version"]
        names = [name for name in SHAPES if version > 1 or name not in ("lead", *FLOW_SHAPES)]
        weights = {name: _table(stored["weights"], name, version) for name in names}
        return Model(weights) if version > 1 else Model(weights, 1, PaceGrid(48, FASTEST_BPM), BASELINE)


@cache
def _shipped_model() -> Model:
    return read_model(MODEL_PATH)


def load_model(path: str = "") -> Model:
    """The model in the file at `path`, or the shipped one."""
    return read_model(Path(path)) if path else _shipped_model()
