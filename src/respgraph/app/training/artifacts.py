"""`respgraph train artifacts`: refit the SVM of the `artifact_svm` node."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.evaluation.reference import load_reference
from respgraph.app.records import Record, find_records
from respgraph.app.training.artifact_model.examples import Examples, make_examples, read_noise
from respgraph.engine.streams import Array
from respgraph.inputs import read_input
from respgraph.io.output import reserve, write_whole
from respgraph.nodes.learned.artifacts.artifact_svm import ArtifactModel
from respgraph.nodes.learned.stored import model_kind

HELD_OUT = 3  # every third record
MOST_PER_CLASS, FEWEST_PER_CLASS = 900, 10
GAMMA, PENALTY = 0.02, 1.0
LENIENCE = 0.6  # added to the bias: an odd but clean ECG that is blanked throughout never gets a rate
log = logging.getLogger("respgraph")


def split_records(records: Sequence[Record]) -> tuple[list[Record], list[Record]]:
    """The records to fit on, and those held out. Each record must be a different subject."""
    held_out = list(records[HELD_OUT - 1 :: HELD_OUT])
    return [record for record in records if record not in held_out], held_out


def gather(records: Sequence[Record], noise: Array, passes: int, what: str) -> Examples:
    rng, parts = np.random.default_rng(0), []
    for number, record in enumerate(records, 1):
        log.info("Records %s: %d of %d", what, number, len(records))
        reference, signals = load_reference(record), read_input(record.path)
        if reference is not None and len(reference.times) and "ecg" in signals:
            parts.append(make_examples(rng, signals["ecg"], reference, noise, passes))
    usable = np.concatenate([[], *(part.usable for part in parts)])
    if min(usable.sum(), (1 - usable).sum()) < FEWEST_PER_CLASS:
        raise UserError(
            f"the {len(records)} records {what} give too few examples. Give three or more subjects with "
            "minutes of ECG and a breathing reference as for `respgraph eval`, or raise --passes."
        )
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def fit(examples: Examples) -> ArtifactModel:
    """An RBF-kernel SVM on equal classes, biased towards keeping a segment."""
    from sklearn.svm import SVC

    rng = np.random.default_rng(0)
    classes = [np.flatnonzero(examples.usable == label) for label in (0, 1)]
    count = min(MOST_PER_CLASS, *map(len, classes))
    chosen = np.concatenate([rng.choice(members, count, replace=False) for members in classes])
    features = examples.features[chosen]
    mean, scale = features.mean(axis=0), (features.std(axis=0) + 1e-3) / np.sqrt(GAMMA)
    svm = SVC(C=PENALTY, gamma=1.0).fit((features - mean) / scale, examples.usable[chosen])
    bias = np.array(svm.intercept_[0] + LENIENCE)
    return ArtifactModel(mean, scale, svm.support_vectors_, svm.dual_coef_[0], bias)


def describe(model: ArtifactModel, examples: Examples) -> str:
    passed, usable = model.score(examples.features) >= 0, examples.usable == 1
    return (
        f"{len(passed)} segments, accuracy {np.mean(passed == usable):.1%}: "
        f"{np.mean(~passed[~usable]):.1%} of the unusable caught, {np.mean(passed[usable]):.1%} of the "
        f"usable kept, {np.mean(passed[examples.untouched == 1]):.1%} of those without added noise kept."
    )


def command(
    data: Annotated[
        list[Path],
        typer.Option(help="Folder of ECG records with a breathing reference, one per subject. Repeatable."),
    ],
    noise: Annotated[Path, typer.Option(help="Folder with the records em, ma and bw of PhysioNet's nstdb.")],
    out: Annotated[Path, typer.Option(help="Where to write the model, for the node's `model` parameter.")],
    passes: Annotated[int, typer.Option(min=1, max=100, help="Noisy copies of each record.")] = 6,
    force: options.Force = False,
) -> None:
    """Refit the SVM that finds ECG too noisy for a breathing rate, and test it on every third subject.

    Example: respgraph train artifacts --data bidmc --noise nstdb --out artifacts.json
    """
    if find_spec("sklearn") is None:
        raise UserError("Training needs scikit-learn. In the checkout, run: pip install '.[train]'")
    records = [record for folder in dict.fromkeys(map(Path.resolve, data)) for record in find_records(folder)]
    inputs = [*(path for record in records for path in record.files), *noise.glob("*")]
    reserve([(out, model_kind("vectors"))], inputs, force)
    noises = read_noise(noise)
    fitted, held_out = split_records(records)
    testing = gather(held_out, noises.test, passes, "held out")
    training = gather(fitted, noises.fit, passes, "to fit on")
    model = fit(training)
    write_whole(out, model.to_json())
    typer.echo(f"Fitted on {len(fitted)} records: {describe(model, training)}")
    typer.echo(f"Held out {len(held_out)} records: {describe(model, testing)}")
    typer.echo(f"Wrote {out}, with {len(model.weights)} support vectors.")
