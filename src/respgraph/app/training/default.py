"""`respgraph train default`: rebuilds the breathing model of the default graph."""

import json
import logging
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import compress
from pathlib import Path
from typing import Annotated

import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.training.breathing_model import recordings as inputs
from respgraph.app.training.breathing_model.recordings import Recording
from respgraph.app.training.breathing_model.stages import Fold, Training
from respgraph.io.output import json_kind, reserve, write_whole
from respgraph.nodes.learned.breathing.model import Model, model_text
from respgraph.nodes.learned.stored import model_kind

INDEX_VERSION = 1
MODEL = model_kind("weights")
INDEX = json_kind("the index of models", lambda stored: stored.keys() == {"version", "models"})


def _make_folder(folder: Path | None, flag: str) -> None:
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"{folder}: {error.strerror}. Give {flag} another folder.") from None


def _write_left_out(folder: Path, models: dict[Fold, Model], records: Sequence[Recording]) -> None:
    for fold in {record.fold for record in records}:
        write_whole(folder / f"fold{fold + 1}.json", model_text(models[fold]))
    index = {"version": INDEX_VERSION, "models": {r.name: f"fold{r.fold + 1}.json" for r in records}}
    write_whole(folder / "index.json", json.dumps(index, indent=1) + "\n")


def command(
    data: Annotated[
        Path,
        typer.Option(help="Folder of recordings with references, a subfolder for each set, and nstdb."),
    ],
    out: Annotated[Path, typer.Option(help="Where to write.")] = Path("default.model.json"),
    left_out: Annotated[
        Path | None, typer.Option(help="Folder for the models that each left some people out, for scoring.")
    ] = None,
    one_subject: Annotated[
        str, typer.Option(help="Sets whose records all come from one person, separated by commas.")
    ] = "esp32,hexoskin",
    weak: Annotated[
        str,
        typer.Option(help="Sets whose marks are poor, which teach only when to refuse, separated by commas."),
    ] = "harlab,cough",
    effort: Annotated[float, typer.Option(min=0.001, max=4, help="Scales the examples and steps.")] = 1.0,
    cache: Annotated[
        Path | None,
        typer.Option(
            help="Folder of your own in which each stage is kept. Delete a stage's file to redo it."
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Fit the default graph's breathing model (about 40 minutes on two cores, and 12 GB).

    Example: respgraph train default --data recordings --out mine.json --left-out folds
    """
    if not all(map(find_spec, ("jax", "optax", "sklearn"))):
        raise UserError("Training needs the 'train' extra. In the checkout, run: pip install '.[train]'")
    outputs = [(out, MODEL)]
    if left_out and left_out.is_dir():
        outputs += [(left_out / f"fold{fold + 1}.json", MODEL) for fold in range(inputs.FOLDS)]
        outputs += [(left_out / "index.json", INDEX)]
    reserve(outputs, (path for path in data.rglob("*") if path.suffix != ".json"), force)
    records = inputs.labelled_records(data) if any(data.glob("[!.]*")) else []
    folds = inputs.assign_folds([record.name for record in records], one_subject.split(","))
    marked = [one.breaths_file and inputs.set_of(one.name) not in weak.split(",") for one in records]
    if len(set(compress(folds, marked))) < 2:
        raise UserError(f"{data}: it needs {inputs.NEEDS}.")
    # Thousands of runs would each introduce themselves.
    logging.getLogger("respgraph").setLevel(logging.WARNING)
    noises = inputs.read_noises(data)
    recordings = inputs.read_recordings(records, one_subject.split(","), weak.split(","))
    _make_folder(left_out, "--left-out")
    _make_folder(cache, "--cache")
    models = Training(recordings, noises, effort, cache).models()
    write_whole(out, model_text(models[None]))
    if left_out:
        _write_left_out(left_out, models, recordings)
    typer.echo(f"Fitted on {len(records)} records. Wrote {out}. To use it: --set pace.model={out}")
