"""The small networks that score beats, and the JSON file that holds them."""

import json
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from respgraph.nodes.learned.stored import stored_model

MODEL_VERSION = 1
MODEL_PATH = Path(__file__).with_name("weights.json")
# The features belong to the version: changing them means raising it.
_SHAPE_INPUTS, _CONTEXT_INPUTS, _HEARTBEAT_INPUTS = 60, 41, 23


@dataclass(frozen=True)
class Network:
    """A perceptron with rectified hidden layers and one output, in logits."""

    layers: tuple[tuple[NDArray[np.float64], NDArray[np.float64]], ...]
    """Weights [inputs, outputs] and biases of each layer."""

    def hidden(self, features: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the last hidden layer makes of each row."""
        for weights, biases in self.layers[:-1]:
            features = features @ weights
            features += biases
            np.maximum(features, 0, out=features)
        return features

    def logits(self, hidden: NDArray[np.float64]) -> NDArray[np.float64]:
        weights, biases = self.layers[-1]
        return np.asarray(hidden @ weights[:, 0] + biases[0])

    def __call__(self, features: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.logits(self.hidden(features))


@dataclass(frozen=True)
class BeatModel:
    shape: Network
    """Does this candidate look like a QRS complex?"""
    context: Network
    """Is it a beat, given the candidates around it?"""
    heartbeat: Network
    """Do these few seconds of marks come from a heart?"""

    def to_json(self) -> str:
        def rounded(values: NDArray[np.float64]) -> object:
            return np.vectorize(lambda value: float(f"{value:.5g}"))(values).tolist()

        networks = {
            field.name: [
                {"weights": rounded(weights), "biases": rounded(biases)}
                for weights, biases in getattr(self, field.name).layers
            ]
            for field in fields(self)
        }
        return json.dumps({"version": MODEL_VERSION, "networks": networks}, separators=(",", ":")) + "\n"


def _network(stored: list[dict[str, object]], width: int) -> Network:
    layers = tuple((np.array(layer["weights"], float), np.array(layer["biases"], float)) for layer in stored)
    for weights, biases in layers:
        if (
            weights.shape != (width, len(biases))
            or biases.ndim != 1
            or not np.isfinite(weights + biases).all()
        ):
            raise ValueError("a layer has the wrong size or a value that is not a number")
        width = len(biases)
    if width != 1:
        raise ValueError("a network does not end in one output")
    return Network(layers)


def read_model(path: Path) -> BeatModel:
    with stored_model(path, "beat", MODEL_VERSION, "beats") as stored:
        networks = stored["networks"]
        shape = _network(networks["shape"], _SHAPE_INPUTS)
        context = _network(networks["context"], _CONTEXT_INPUTS + len(shape.layers[-1][0]))
        return BeatModel(shape, context, _network(networks["heartbeat"], _HEARTBEAT_INPUTS))


@cache
def _shipped_model() -> BeatModel:
    return read_model(MODEL_PATH)


def load_model(path: str = "") -> BeatModel:
    """The model in the file at `path`, or the shipped one."""
    return read_model(Path(path)) if path else _shipped_model()
