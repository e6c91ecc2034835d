"""Reading the recordings to train on, and dividing their people into folds."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from respgraph import UserError
from respgraph.app.evaluation.marks import read_breath_marks, read_rate_file
from respgraph.app.evaluation.reference import rates_from_marks
from respgraph.app.records import Record, find_records
from respgraph.app.training.breathing_model.records import Recording
from respgraph.engine.streams import Array
from respgraph.inputs import read_input

FOLDS = 3
NEEDS = (
    "recordings of two or more people with their breaths marked: NAME.breaths.csv beside each (a header "
    "time_s, then one time in seconds a line), or BIDMC as PhysioNet publishes it"
)


def marked_records(data: Path) -> list[Record]:
    return [record for record in find_records(data) if record.breaths_file]


def set_of(name: str) -> str:
    return PurePosixPath(name).parent.name


def assign_folds(names: Sequence[str], one_subject: Collection[str]) -> list[int]:
    """A fold for each record. Neighbours stay together, as data sets number a person's records in a row.

    Names that differ only in underscores or in a letter after their number, such as d17a and d17b, are one
    person, also in two sets.
    """
    sets = [set_of(name) for name in names]
    single = sorted(set(sets) & set(one_subject))
    people = [re.sub(r"_|(?<=\d)[a-z]$", "", PurePosixPath(name).name) for name in names]
    folds: dict[str, int] = {}
    for own in dict.fromkeys(sets):
        members = list(
            dict.fromkeys(p for p, s in zip(people, sets, strict=True) if s == own and p not in folds)
        )
        for index, person in enumerate(members):
            folds[person] = single.index(own) % FOLDS if own in single else index * FOLDS // len(members)
    return [folds[person] for person in people]


def read_recording(record: Record, fold: int, weak: bool) -> Recording:
    assert record.breaths_file
    signals = read_input(record.path)
    first = next(iter(signals.values()))
    marks = read_breath_marks(record.breaths_file, first.rate)
    breaths = max(marks, key=len)
    signals.pop("resp", None)
    if len(breaths) < 3 or not signals:
        raise UserError(
            f"{record.path}: training needs an ECG or an accelerometer, and three or more breaths."
        )
    times, rates = (
        read_rate_file(record.rates_file)
        if record.rates_file
        else rates_from_marks(marks, first.progress.now)
    )
    return Recording(record.name, fold, weak, signals, breaths, times[np.isfinite(rates)])


def read_noises(data: Path) -> list[Array]:
    """Both leads of the three noise records of the MIT-BIH Noise Stress Test Database, at unit variance."""
    import wfdb

    names = ("bw", "em", "ma")
    for folder in sorted(
        header.parent for depth in range(4) for header in data.glob("*/" * depth + "em.hea")
    ):
        if all((folder / f"{name}{suffix}").is_file() for name in names for suffix in (".hea", ".dat")):
            return [
                lead / lead.std() for name in names for lead in wfdb.rdrecord(str(folder / name)).p_signal.T
            ]
    raise UserError(
        f"{data}: the noise records bw, em and ma are missing. Download nstdb from PhysioNet into it."
    )
