"""`respgraph train beats`: rebuild the model of the `qrs` and `heartbeat_gate` nodes."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from numpy.random import Generator

from respgraph import UserError
from respgraph.app import options
from respgraph.app.training.beat_model.examples import (
    Example,
    Record,
    read_record,
    real_heart,
    synthetic_heart,
    untested_noise,
)
from respgraph.app.training.beat_model.noise import no_heart, spoil
from respgraph.io.output import reserve, write_whole
from respgraph.nodes.learned.beats.features import find_candidates, plausible_in_context, shape_features
from respgraph.nodes.learned.beats.heartbeat_features import WINDOW_S, heartbeat_features
from respgraph.nodes.learned.beats.model import BeatModel, Network
from respgraph.nodes.learned.beats.qrs import choose_beats
from respgraph.nodes.learned.beats.waves import Floats, Indices, Waves, around, make_waves
from respgraph.nodes.learned.stored import model_kind

EXAMPLES = 12_000
_UNCLEAR = -1
_EPOCHS = 12
_NOISE_SHARES = {"em": 3, "ma": 1, "bw": 1}

Labelled = tuple[Floats, Floats]


def _examples(
    rng: Generator, records: Sequence[Record], noise: Sequence[Floats], count: int, heartless: float
) -> Iterator[tuple[Example, Waves]]:
    for _ in range(count):
        if rng.random() < heartless:
            example = no_heart(rng, noise)
        elif rng.random() < 0.27:
            example = spoil(rng, synthetic_heart(rng), noise)
        else:
            example = spoil(rng, real_heart(rng, records[int(rng.integers(len(records)))]), noise)
        yield example, make_waves(example.ecg, example.rate)


def _label_candidates(waves: Waves, at: Indices, beats: Floats) -> Floats:
    """1 for the best candidate of each beat, unclear for others on the same complex, and 0 for the rest."""
    labels = np.zeros(len(at))
    if len(at) and len(beats):
        distance = np.abs(waves.seconds(at)[:, None] - beats)
        merit = np.where(distance < 0.12, waves.envelope[at, None] * np.exp(-((distance / 0.07) ** 2)), 0)
        labels[(distance < 0.1).any(axis=1)] = _UNCLEAR
        labels[merit.argmax(axis=0)[merit.max(axis=0) > 0]] = 1
    return labels


def _label_windows(marks: Floats, beats: Floats, ends: Floats) -> Floats:
    """1 where nearly all marks of a window are beats, 0 where half are not or the heart has gone."""
    early = beats - marks[:, None]
    right = (np.abs(early) < 0.15).any(axis=1)
    # Marks that keep to the P wave are misplaced, but they do follow a heart.
    following = ((early > -0.15) & (early < 0.27)).any(axis=1)
    age = ends[:, None] - marks
    inside = (age > 0) & (age <= WINDOW_S)
    share, loose_share = (inside.astype(float) @ np.array([right, following]).T).T / (
        inside.sum(axis=1) + 1e-9
    )
    beating = ((ends[:, None] > beats) & (ends[:, None] - beats < 3.5)).any(axis=1)
    return np.where(~beating | (loose_share <= 0.5), 0.0, np.where(share > 0.79, 1.0, _UNCLEAR))


def _threshold_marks(rng: Generator, waves: Waves) -> Indices:
    """Marks as a detector with an adaptive threshold sets them: it finds some in any noise."""
    at = find_candidates(waves)
    height = waves.envelope[at]
    tallest = height >= around(waves.crest, at, steps := int(rng.integers(2, 5)), steps, 9).max(axis=1)
    threshold = rng.uniform(0.25, 0.6) * around(waves.crest, at, 18, 4, 9).max(axis=1)
    return np.asarray(at[tallest & (height > threshold)])


def _fit(parts: Iterable[Labelled], hidden: tuple[int, ...]) -> Network:
    from sklearn.neural_network import MLPClassifier

    clear = [(rows[labels >= 0].astype(np.float32), labels[labels >= 0]) for rows, labels in parts]
    features, labels = (np.concatenate(column) for column in zip(*clear, strict=True))
    del clear
    mean, scale = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float) + 1e-2
    features -= mean
    features /= scale
    learner = MLPClassifier(hidden, batch_size=min(512, len(labels)), alpha=0.01, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # each call stops after one pass, on purpose
        for epoch in range(_EPOCHS):
            step = 4e-3 * (1 - epoch / _EPOCHS) ** 2
            learner.set_params(max_iter=1, warm_start=True, learning_rate_init=step, random_state=epoch)
            learner.fit(features, labels)
    (first, bias), *rest = (
        # Weights that decayed to almost nothing would be slow to multiply by.
        (np.where(np.abs(weights) < 1e-6, 0, weights).astype(float), biases.astype(float))
        for weights, biases in zip(learner.coefs_, learner.intercepts_, strict=True)
    )
    return Network(((first / scale[:, None], bias - (mean / scale) @ first), *rest))


def train(records: Sequence[Record], noise: Sequence[Floats], count: int = EXAMPLES) -> BeatModel:
    """Fit the three networks in turn, each on `count` fresh examples of 40 s."""
    rng = np.random.default_rng(0)

    def shapes() -> Iterator[Labelled]:
        for example, waves in _examples(rng, records, noise, count, heartless=0.04):
            at = find_candidates(waves)
            yield shape_features(waves, at), _label_candidates(waves, at, example.beats)

    def contexts() -> Iterator[Labelled]:
        for example, waves in _examples(rng, records, noise, count, heartless=0.04):
            at, features = plausible_in_context(waves, shape)
            yield features, _label_candidates(waves, at, example.beats)

    def windows() -> Iterator[Labelled]:
        for example, waves in _examples(rng, records, noise, count, heartless=0.5):
            length_s = len(example.ecg) / example.rate
            ends = np.arange(1.0, length_s - 1)
            for at in (choose_beats(waves, shape, context), _threshold_marks(rng, waves)):
                marks = waves.seconds(at)
                marks = marks[(marks > 0) & (marks < length_s)]
                yield (
                    heartbeat_features(waves, marks, ends, shape)[0],
                    _label_windows(marks, example.beats, ends),
                )

    shape = _fit(shapes(), (48, 16))
    context = _fit(contexts(), (48, 16))
    return BeatModel(shape, context, _fit(windows(), (24, 12)))


def read_training_data(data: Path) -> tuple[list[Record], list[Floats]]:
    """The annotated records in `data`/mitdb, and the noise in `data`/nstdb that no stress test uses."""
    headers = sorted(path.with_suffix(".hea") for path in (data / "mitdb").glob("*.atr"))
    noise_headers = {name: data / "nstdb" / f"{name}.hea" for name in _NOISE_SHARES}
    if not headers or not all(path.exists() for path in noise_headers.values()):
        raise UserError(
            f"{data}: training needs annotated records in mitdb/, and the records bw, em and ma in nstdb/. "
            "Download both databases from PhysioNet into that folder."
        )
    noise = [
        stretch
        for name, share in _NOISE_SHARES.items()
        for stretch in untested_noise(read_record(noise_headers[name])) * share
    ]
    return [read_record(header) for header in headers], noise


def command(
    data: Annotated[Path, typer.Option(help="Folder that holds mitdb/ and nstdb/ from PhysioNet.")],
    out: Annotated[Path, typer.Option(help="Where to write.")] = Path("beats.model.json"),
    examples: Annotated[
        int, typer.Option(min=20, max=100_000, help="Examples of 40 s per network.")
    ] = EXAMPLES,
    force: options.Force = False,
) -> None:
    """Fit the model that finds beats and tells a heartbeat from noise (4 to 8 minutes).

    Example: respgraph train beats --data physionet --out beats.json
    """
    if find_spec("sklearn") is None:
        raise UserError("Training needs scikit-learn. In the checkout, run: pip install '.[train]'")
    reserve([(out, model_kind("networks"))], data.glob("*/*"), force)
    records, noise = read_training_data(data)
    write_whole(out, train(records, noise, examples).to_json())
    typer.echo(f"Fitted on {len(records)} records. Wrote {out}")
