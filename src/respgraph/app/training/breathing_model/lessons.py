"""What the pace network makes of people who were new to it, beside the truth. Its judges learn from that."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from respgraph.app.evaluation.reference import mean_rate
from respgraph.app.training.breathing_model.bodies import LENGTH_S
from respgraph.app.training.breathing_model.cases import Case
from respgraph.app.training.breathing_model.crowd import scaled
from respgraph.app.training.breathing_model.fit_pace import variation
from respgraph.app.training.breathing_model.labels import paused_seconds, row_times, samples_of, slot_paces
from respgraph.app.training.breathing_model.records import Versions
from respgraph.app.training.breathing_model.variations import with_leads
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.flow import Flow
from respgraph.nodes.learned.breathing.model import Model
from respgraph.nodes.learned.breathing.network import Weights
from respgraph.nodes.learned.breathing.reading import read_rate
from respgraph.nodes.learned.breathing.spectra import GRID_OF_PACES, Floats, Mask
from respgraph.nodes.learned.breathing.traces import PER_LEAD, STEP_S
from respgraph.nodes.learned.breathing.tracker import PaceTracker, Tracked
from respgraph.statuses import OK, WARMING_UP

Halves = NDArray[np.float16]
_ROWS = round(LENGTH_S / STEP_S)
_ALTERATIONS = 70  # of a record of five minutes


class Lesson(NamedTuple):
    """Consecutive rows."""

    strands: Halves
    mix: Halves
    clues: Halves
    odds: Halves
    """The logarithm of the pace network's chances."""
    paused: Halves
    seen: Mask
    ready: Mask
    rate: Floats
    """By the pace network alone."""
    paces: Floats
    truth: Floats
    """0 where nobody breathes, NaN where not known."""
    exact: Mask
    """Whether the truth is good enough to fit the rate to."""

    def tracked(self) -> Tracked:
        strands, mix, clues, odds = (part.astype(np.float32) for part in self[:4])
        return Tracked(
            np.exp(odds), self.seen, np.where(self.ready, OK, WARMING_UP), clues, Flow(strands, mix)
        )


class Lessons(NamedTuple):
    plain: list[Lesson]
    """Recordings as they are, whole and lead by lead."""
    altered: list[Lesson]
    remade: list[Lesson]
    """Their heartbeats with no breathing, or with made-up breathing."""


def lesson_of(network: Weights, case: Case, exact: bool = True, times: Array | None = None) -> Lesson:
    """`times`, if given, are the only ones at which the breaths give a true rate."""
    case = case.filled()
    pace, seen, status, clues, flow = PaceTracker(Model(network), case.leads)(samples_of(case))
    assert flow
    at, reading = row_times(case), read_rate(pace, seen, GRID_OF_PACES)
    truth = mean_rate(case.breaths, at) if len(case.breaths) else 0 * at
    if times is not None:
        truth[~np.isin(at, times)] = np.nan
    halves = (part.astype(np.float16) for part in (*flow, clues, np.log(pace + 1e-9), paused_seconds(case)))
    rates = np.where(reading.enough, reading.rate, np.nan), np.where(exact, slot_paces(case), np.nan), truth
    singles = (part.astype(np.float32) for part in rates)
    return Lesson(*halves, seen, status == OK, *singles, np.full(len(at), exact))  # type: ignore[call-arg,arg-type]


def _cut_up(lesson: Lesson) -> list[Lesson]:
    rows = len(lesson.rate)
    starts = np.linspace(0, rows - _ROWS, -(-rows // _ROWS)).astype(int)
    return [Lesson._make(part[start : start + _ROWS] for part in lesson) for start in starts]


def lessons_of(rng: Generator, network: Weights, record: Versions, effort: float) -> Lessons:
    whole, leads = record.traces[0], record.traces[0].shape[1] // PER_LEAD
    plain = [whole, *(with_leads(whole, [lead]) for lead in range(leads if leads > 1 else 0))]
    seen = [
        lesson_of(network, Case(own, record.breaths, None), not record.weak, record.times) for own in plain
    ]
    count = 0 if record.weak else scaled(_ALTERATIONS * record.weight, effort)
    return Lessons(
        [piece for lesson in seen for piece in _cut_up(lesson)],
        [lesson_of(network, variation(rng, record, leads)) for _ in range(count)],
        [lesson_of(network, case) for case in (*record.breathless, *record.revived)],
    )
