"""Discarding the stretches of an ECG that are too noisy to give a breathing rate."""

import json
import math
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from respgraph import Gap, History, Node, Signal, param
from respgraph.engine.streams import Array
from respgraph.nodes.learned.artifacts.features import FEATURES, SEGMENT_S, artifact_features
from respgraph.nodes.learned.stored import stored_model
from respgraph.statuses import NOISE

MODEL_VERSION = 1
MODEL_PATH = Path(__file__).with_name("weights.json")


@dataclass(frozen=True)
class ArtifactModel:
    """A support vector machine with the kernel `exp(-distance ** 2)`, on features scaled to suit it."""

    mean: Array
    scale: Array
    vectors: Array
    weights: Array
    bias: Array

    def score(self, features: Array) -> Array:
        """Per row of `features`: above 0 for a usable segment, below for an artifact."""
        points = (features - self.mean) / self.scale
        distances = (
            (points**2).sum(axis=1)[:, None] - 2 * points @ self.vectors.T + (self.vectors**2).sum(axis=1)
        )
        return np.asarray(np.exp(-distances) @ self.weights + self.bias)

    def to_json(self) -> str:
        arrays = {field.name: np.round(getattr(self, field.name), 5).tolist() for field in fields(self)}
        return (
            json.dumps({"version": MODEL_VERSION, "features": FEATURES, **arrays}, separators=(",", ":"))
            + "\n"
        )


def read_model(path: Path) -> ArtifactModel:
    with stored_model(path, "artifact", MODEL_VERSION, "artifacts") as stored:
        arrays = {
            field.name: np.array(stored[field.name], dtype=np.float64) for field in fields(ArtifactModel)
        }
        model, width = ArtifactModel(**arrays), len(FEATURES)
        shapes = [(width,), (width,), (len(model.weights), width), (len(model.weights),), ()]
        if [array.shape for array in arrays.values()] != shapes:
            raise ValueError("its arrays have the wrong sizes")
        if not all(np.isfinite(array).all() for array in arrays.values()) or (model.scale <= 0).any():
            raise ValueError("it holds impossible numbers")
        return model


class ArtifactSvm(Node, type="artifact_svm"):
    """Blanks each lead of a 3-25 Hz ECG where an SVM finds it unusable for breathing rate.

    The features are those of Lazaro et al. (IEEE TBME, 2020). Their SVM learnt whether beats can be found;
    this one, as they propose, whether the QRS slopes still give the right rate. Where every lead is blanked
    there is a gap, "noise". Departure: a 10 s segment is judged every 5 s and decides for its newer half,
    which halves the lag.
    """

    model: str = param(
        "", "A file from `respgraph train artifacts`, in place of the shipped model.", path="read"
    )
    min_score: float = param(0.0, "Least score that passes: 0.5 is stricter, and -100 lets everything pass.")

    def start(self, ecg: Signal) -> None:
        self._model = read_model(Path(self.model) if self.model else MODEL_PATH)
        self._step = math.ceil(SEGMENT_S / 2 * ecg.rate)
        self._history: History[Signal] = History()
        self._next = 0

    def process(self, ecg: Signal) -> Signal:
        self._history.add(ecg)
        first, pieces, gaps = self._next, [ecg.data[:0]], []
        while ecg.stop - self._next >= (1 if ecg.progress.final else self._step):
            held, stop = self._history.held, min(self._next + self._step, ecg.stop)
            segment = held.data[max(0, self._next - self._step - held.start) : stop - held.start]
            features = np.array([artifact_features(lead, ecg.rate) for lead in segment.T])
            # A flat or missing lead has no score. It passes, so that its gap keeps the more exact reason.
            spoilt = self._model.score(features) < self.min_score
            pieces.append(np.where(spoilt, np.nan, segment[self._next - stop :]))
            if spoilt.any() and (spoilt | np.isnan(features[:, 0])).all():
                gaps.append(Gap(self._next / ecg.rate, stop / ecg.rate, NOISE))
            self._next = stop
        if self._next > first:
            self._history.drop_before((self._next - self._step) / ecg.rate)
        progress = ecg.progress.delayed(self._step / ecg.rate, gaps)
        return Signal(np.concatenate(pieces), ecg.rate, first, ecg.channels, ecg.unit, progress)
