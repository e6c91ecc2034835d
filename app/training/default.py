"""`respgraph train default`: rebuilds the pace network of the default graph."""

import json
import logging
import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from respgraph import UserError
from respgraph.app.training.pace_examples import (
    Case,
    Example,
    Record,
    breathless_case,
    example_of,
    made_up_case,
    one_path_case,
    outrun_case,
    read_noises,
    read_record,
    recorded_twins,
    restless_case,
)
from respgraph.app.training.pace_fit import calibrated, fit, judged_rows, random_weights
from respgraph.app.training.rhythm_fit import clue_rows, fit_rhythm
from respgraph.nodes.estimators.pace_model import MODEL_PATH, Weights, model_text
from respgraph.streams import Array

FOLDS = 3
PEOPLE, STRETCHES_PER_RECORD = 3700, 45
FIRST_STEPS, SECOND_STEPS = 5000, 1500
HARD_PEOPLE = {breathless_case: 1400, one_path_case: 400, restless_case: 500, outrun_case: 250}
_MOST_OF_A_KIND = 600
INDEX_VERSION = 1


def assign_folds(marks: Sequence[Path], one_subject: Sequence[str]) -> list[int]:
    """A fold for each record. Neighbours stay together, as data sets number a person's records in a row."""
    folders = [path.parent for path in marks]
    single = sorted({folder for folder in folders if folder.name in one_subject})
    return [
        single.index(folder) % FOLDS
        if folder in single
        else folders[:index].count(folder) * FOLDS // folders.count(folder)
        for index, folder in enumerate(folders)
    ]


def _scaled(count: int, effort: float) -> int:
    return max(2, round(effort * count))


def learn_basics(noises: Sequence[Array], effort: float) -> tuple[Weights, list[Example]]:
    """A network fitted to simulated people alone, and their examples."""
    rng = np.random.default_rng(0)
    people = [example_of(made_up_case(rng, noises)) for _ in range(_scaled(PEOPLE, effort))]

    def draw() -> list[Example]:
        return [people[index] for index in rng.integers(len(people), size=4)]

    return fit(random_weights(rng), draw, _scaled(FIRST_STEPS, effort), 5e-3), people


def learn_from_records(
    basics: Weights,
    people: Sequence[Example],
    records: Sequence[Record],
    noises: Sequence[Array],
    effort: float,
) -> tuple[Weights, dict[int, Weights]]:
    """The model fitted on everyone, and for each fold one that never saw its records."""
    rng = np.random.default_rng(1)
    hard = {
        make: [make(rng, noises) for _ in range(_scaled(count, effort))]
        for make, count in HARD_PEOPLE.items()
    }
    hard_examples = [example_of(case) for cases in hard.values() for case in cases[:_MOST_OF_A_KIND]]
    strangers = [made_up_case(rng, noises) for _ in range(_scaled(PEOPLE // 4, effort))]
    stretches = [
        (record.fold, recorded_twins(rng, record))
        for record in records
        for _ in range(_scaled(min(len(record.versions[0]) // 60, STRETCHES_PER_RECORD), effort))
    ]

    def fitted(without: int | None) -> Weights:
        typer.echo("Fitting to all recordings" if without is None else f"Fitting without fold {without + 1}")
        recorded = [twins for fold, twins in stretches if fold != without]

        def draw() -> list[Example]:
            pools = (people, hard_examples if rng.random() < 0.8 else people)
            made_up = [pool[int(rng.integers(len(pool)))] for pool in pools]
            return made_up + recorded[rng.integers(len(recorded))]

        return fit(basics, draw, _scaled(SECOND_STEPS, effort), 2.5e-3, twins=True)

    everyone = fitted(None)
    networks = {fold: fitted(fold) for fold in sorted({record.fold for record in records})}

    def cases_of(fold: int) -> list[Case]:
        return [Case(traces, r.breaths, False) for r in records if r.fold == fold for traces in r.versions]

    unseen = {fold: judged_rows(network, cases_of(fold)) for fold, network in networks.items()}
    # The clues come from the network that knows no recording, so that a left-out person stays unseen.
    made_up_clues = clue_rows(basics, [*strangers, *(case for cases in hard.values() for case in cases)])
    clues = {fold: clue_rows(basics, cases_of(fold)) for fold in networks}

    def completed(network: Weights, without: int | None) -> Weights:
        others = [fold for fold in networks if fold != without]
        rhythm = fit_rhythm(np.vstack([made_up_clues, *(clues[fold] for fold in others)]))
        rows = [
            judged_rows(network, strangers[: len(strangers) // 5 + 1]),
            *(unseen[fold] for fold in others),
        ]
        return calibrated({**network, **rhythm}, np.vstack(rows))

    return completed(everyone, None), {fold: completed(one, fold) for fold, one in networks.items()}


def _write_left_out(folder: Path, models: dict[int, Weights], records: Sequence[Record]) -> None:
    for fold, weights in models.items():
        (folder / f"fold{fold + 1}.json").write_text(model_text(weights), encoding="utf-8")
    index = {"version": INDEX_VERSION, "models": {r.name: f"fold{r.fold + 1}.json" for r in records}}
    (folder / "index.json").write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")


def command(
    data: Annotated[
        Path, typer.Option(help="Folder of data sets: SET/NAME.edf with NAME.breaths.csv, and nstdb/.")
    ],
    out: Annotated[Path, typer.Option(help="Where to write.", show_default="the shipped model")] = MODEL_PATH,
    left_out: Annotated[
        Path | None, typer.Option(help="Folder for the models that each left some people out, for scoring.")
    ] = None,
    one_subject: Annotated[
        str, typer.Option(help="Sets whose records all come from one person, separated by commas.")
    ] = "esp32,hexoskin",
    effort: Annotated[float, typer.Option(min=0.001, max=4, help="Scales the examples and steps.")] = 1.0,
) -> None:
    """Rebuild the default graph's breathing model (about 30 minutes and 4 GB)."""
    if not all(map(find_spec, ("jax", "optax", "sklearn"))):
        raise UserError("Training needs the 'train' extra. In the checkout, run: pip install '.[train]'")
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise UserError(f"{out}: cannot write there. Give --out a file in a folder that you can write to.")
    marks = sorted(data.glob("*/*.breaths.csv"))
    folds = assign_folds(marks, one_subject.split(","))
    if len(set(folds)) < 2:
        raise UserError(
            f"{data}: it needs recordings of two or more people, as SET/NAME.edf with SET/NAME.breaths.csv."
        )
    logging.getLogger("respgraph").setLevel(
        logging.WARNING
    )  # thousands of runs would each introduce themselves
    noises, rng = read_noises(data / "nstdb"), np.random.default_rng(0)
    records = [read_record(rng, path, fold, noises) for path, fold in zip(marks, folds, strict=True)]
    if left_out:
        try:
            left_out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"{left_out}: {error.strerror}. Give --left-out another folder.") from None
    typer.echo("Fitting to simulated people")
    everyone, models = learn_from_records(*learn_basics(noises, effort), records, noises, effort)
    out.write_text(model_text(everyone), encoding="utf-8")
    if left_out:
        _write_left_out(left_out, models, records)
    typer.echo(f"Fitted on {len(records)} records. Wrote {out}")
