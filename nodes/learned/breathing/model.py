"""The breathing model, and the JSON file that holds it."""

import json
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ValidationError

from respgraph import param
from respgraph.nodes.learned.breathing.feature_names import PACE_FEATURES, QUALITY_FEATURES, ROW_FEATURES
from respgraph.nodes.learned.breathing.flow_network import FLOW_INPUTS, flow_shapes
from respgraph.nodes.learned.breathing.hindsight_network import hindsight_shapes
from respgraph.nodes.learned.breathing.layers import Shapes, Weights, with_biases
from respgraph.nodes.learned.breathing.old_models import converted
from respgraph.nodes.learned.breathing.quality import QUALITY_TABLES
from respgraph.nodes.learned.breathing.rhythm_network import RHYTHM_SHAPES
from respgraph.nodes.learned.breathing.settings import Settings, Thresholds
from respgraph.nodes.learned.breathing.spectra import Floats
from respgraph.nodes.learned.stored import stored_model

MODEL_VERSION = 3
MODEL_PATH = Path(__file__).with_name("weights.json")
_INPUTS = {"by_pace": PACE_FEATURES, "by_row": ROW_FEATURES, **FLOW_INPUTS}
_INPUTS |= dict.fromkeys(QUALITY_TABLES.values(), QUALITY_FEATURES)
"""The tables of weights whose rows belong to features, and the names of those."""


class Model(NamedTuple):
    weights: Weights
    settings: Settings
    thresholds: dict[bool, Thresholds]
    """By whether there is hindsight."""


def model_param() -> Any:
    return param("", "A file from `respgraph train default`, in place of the shipped model.", path="read")


def shapes_of(settings: Settings) -> Shapes:
    quality = with_biases(dict.fromkeys(QUALITY_TABLES.values(), (len(QUALITY_FEATURES), 1)))
    return RHYTHM_SHAPES | flow_shapes(settings.paces) | hindsight_shapes(settings.paces) | quality


def model_text(model: Model) -> str:
    document = {
        "version": MODEL_VERSION,
        "weights": {
            name: [[float(f"{value:.4g}") for value in row] for row in model.weights[name]]
            for name in shapes_of(model.settings)
        },
        "features": _INPUTS,
        "settings": model.settings.model_dump(),
        "thresholds": model.thresholds[False].model_dump(),
        "hindsight_thresholds": model.thresholds[True].model_dump(),
    }
    return json.dumps(document, separators=(",", ":")) + "\n"


def _table(stored: Any, name: str, shape: tuple[int, int]) -> Floats:
    """One table of weights. Features that the file does not name get none."""
    rows: Any = slice(None)
    if name in _INPUTS:
        places = {feature: place for place, feature in enumerate(_INPUTS[name])}
        if unknown := [feature for feature in stored["features"][name] if feature not in places]:
            raise ValueError(f"it weighs a feature that this respgraph lacks: {unknown[0]!s:.60}")
        rows = [places[feature] for feature in stored["features"][name]]
    given, table = np.array(stored["weights"][name], np.float64), np.zeros(shape, np.float32)
    if given.shape != table[rows].shape or not (np.abs(given) < 1e3).all():
        raise ValueError(f"the weights '{name}' are damaged")
    table[rows] = given
    return table


def _checked(kind: type[BaseModel], stored: Any, key: str) -> Any:
    try:
        return kind.model_validate(stored[key])
    except ValidationError as error:
        raise ValueError(f"its {key} are damaged at {list(error.errors()[0]['loc'])!s:.60}") from None


def read_model(path: Path) -> Model:
    with stored_model(path, "breathing", MODEL_VERSION, "default") as found:
        stored = found if found["version"] == MODEL_VERSION else converted(found)
        settings = _checked(Settings, stored, "settings")
        return Model(
            {name: _table(stored, name, shape) for name, shape in shapes_of(settings).items()},
            settings,
            {
                False: _checked(Thresholds, stored, "thresholds"),
                True: _checked(Thresholds, stored, "hindsight_thresholds"),
            },
        )


@cache
def _shipped_model() -> Model:
    return read_model(MODEL_PATH)


@lru_cache(maxsize=4)
def _unchanged_model(path: Path, *stamp: int) -> Model:
    return read_model(path)


def load_model(path: str = "") -> Model:
    """The model in the file at `path`, or the shipped one. Several nodes ask for it, and it is read once."""
    if not path:
        return _shipped_model()
    try:
        stat = Path(path).stat()
    except (OSError, ValueError):
        return read_model(Path(path))  # which says what is wrong
    return _unchanged_model(Path(path), stat.st_ino, stat.st_size, stat.st_ctime_ns)
