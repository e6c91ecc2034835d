"""Reading the recordings to train on, and dividing their people into folds."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from respgraph import Signal, UserError
from respgraph.app.evaluation.marks import read_breath_marks, read_pauses, read_rate_file
from respgraph.app.evaluation.reference import FIRST_S, WINDOW_S, rates_from_marks
from respgraph.app.records import Record, find_records
from respgraph.app.training.breathing_model.examples import Reference, during
from respgraph.dsp.filters import moving_mean
from respgraph.engine.streams import Array, samples_before
from respgraph.inputs import read_input
from respgraph.nodes.learned.breathing.traces import RATE_HZ

FOLDS = 3
NEEDS = (
    "recordings of two or more people with their breaths marked: NAME.breaths.csv beside each (a header "
    "time_s, then one time in seconds a line), or BIDMC as PhysioNet publishes it"
)


class Recording(NamedTuple):
    name: str
    fold: int
    share: float
    """Of its person's recordings: 1 if it is the only one."""
    reference: Reference
    signals: dict[str, Signal]
    breaths: Array
    truth: Array
    """As in an Example."""
    rates: Array
    """[window, time and rate]: the reference that it is scored against."""


def labelled_records(data: Path) -> list[Record]:
    """Those with marked breaths, reference rates or pauses."""
    return [one for one in find_records(data) if one.breaths_file or one.rates_file or one.pauses_file]


def set_of(name: str) -> str:
    return PurePosixPath(name).parent.name


def people_of(names: Sequence[str], one_subject: Collection[str]) -> list[str]:
    """Who is in each record.

    Names that differ only in underscores, or in what follows their number, are one person, also in two
    sets: d17a and d17b, or jog04_4 and jog04_5.
    """
    return [
        set_of(name)
        if set_of(name) in one_subject
        else re.sub(r"(?<=\d)([a-z]|_.*)$|_", "", PurePosixPath(name).name)
        for name in names
    ]


def assign_folds(names: Sequence[str], one_subject: Collection[str]) -> list[int]:
    """A fold for each record. Neighbours stay together, as data sets number a person's records in a row."""
    sets, people = [set_of(name) for name in names], people_of(names, one_subject)
    single, folds = sorted(set(sets) & set(one_subject)), dict[str, int]()
    # The largest sets come first, so that one made of their people does not decide where those go.
    for own, _ in Counter(sets).most_common():
        members = [p for p, s in zip(people, sets, strict=True) if s == own and p not in folds]
        members = list(dict.fromkeys(members))
        for index, person in enumerate(members):
            folds[person] = single.index(own) % FOLDS if own in single else index * FOLDS // len(members)
    return [folds[person] for person in people]


def read_recordings(records: Sequence[Record], one_subject: list[str], weak: list[str]) -> list[Recording]:
    names = [record.name for record in records]
    people = people_of(names, one_subject)
    return [
        read_recording(record, fold, 1 / people.count(person), set_of(record.name) in weak)
        for record, fold, person in zip(records, assign_folds(names, one_subject), people, strict=True)
    ]


def read_recording(record: Record, fold: int, share: float, weak: bool) -> Recording:
    signals = read_input(record.path)
    first, belt = next(iter(signals.values())), signals.pop("resp", None)
    marks = read_breath_marks(record.breaths_file, first.rate) if record.breaths_file else []
    if not signals or (marks and max(map(len, marks)) < 3):
        raise UserError(
            f"{record.path}: training needs an ECG or an accelerometer, and three or more breaths."
        )
    at = np.arange(samples_before(first.progress.now, RATE_HZ)) / RATE_HZ
    rates = np.column_stack(
        read_rate_file(record.rates_file) if record.rates_file else rates_from_marks(marks, at[-1])
    )
    rates = rates[np.isfinite(rates[:, 1])]
    breaths = max(marks, key=len) if marks else _breaths_at(rates, at)
    pauses = read_pauses(record.pauses_file, still_only=True) if record.pauses_file else np.empty((0, 2))
    # Nothing vouches for the marks outside the reference's windows, which begin late and avoid pauses.
    windows = np.column_stack([np.where(rates[:, 0] <= FIRST_S, 0, rates[:, 0] - WINDOW_S), rates[:, 0]])
    around = WINDOW_S if marks else 0
    trusted = during(np.vstack([windows, pauses + np.array([-around, around])]), at)
    still = during(pauses, at)
    if not marks:
        still[(still == 0) & (trusted == 0) & (record.pauses_file is None)] = np.nan
    chest = _at_times(belt, at) if belt and marks and not weak else np.nan * at
    reference = Reference.POOR if weak else Reference.BREATHS if marks else Reference.RATES
    truth = np.column_stack([chest, still, trusted])
    return Recording(record.name, fold, share, reference, signals, breaths, truth, rates)


def _breaths_at(rates: Array, at: Array) -> Array:
    """Even breaths that give these `rates[window, time and rate]`."""
    if not len(rates):
        return np.empty(0)
    count = np.cumsum(np.interp(at + WINDOW_S / 2, *rates.T)) / (60 * RATE_HZ)
    return np.asarray(np.interp(np.arange(1, count[-1]), count, at))


def _at_times(belt: Signal, at: Array) -> Array:
    reach = round(belt.rate / RATE_HZ / 2)
    return np.asarray(np.interp(at, belt.times, moving_mean(belt.data[:, :1], reach, reach)[:, 0]))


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
