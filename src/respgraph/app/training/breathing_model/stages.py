"""The stages of training in their order. Each has a seed of its own, and its result can be kept on disk."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import chain, cycle
from pathlib import Path
from typing import TypeVar

import numpy as np
import typer

from respgraph.app.training.breathing_model import crowd, fit_judges, fit_pace
from respgraph.app.training.breathing_model.lessons import Lesson, Lessons, lesson_of, lessons_of
from respgraph.app.training.breathing_model.records import Recording, Versions, versions_of
from respgraph.engine.streams import Array
from respgraph.io.output import replacing
from respgraph.nodes.learned.breathing.network import Weights

T = TypeVar("T")
Models = dict[int | None, Weights]
"""By the fold that each never saw; None for the one fitted on everyone."""


class Training:
    def __init__(
        self,
        recordings: Sequence[Recording],
        noises: Sequence[Array],
        effort: float,
        folder: Path | None = None,
    ) -> None:
        self._recordings, self._noises, self._effort, self._folder = recordings, noises, effort, folder
        self._folds: list[int | None] = [*sorted({recording.fold for recording in recordings}), None]
        self.people = cache(partial(self._stage, "people", partial(crowd.simulate, noises, effort)))
        self.records = cache(partial(self._stage, "records", self._records))

    def _stage(self, name: str, make: Callable[[], T]) -> T:
        path = self._folder / f"{name}.pkl" if self._folder else None
        if path and path.exists():
            with path.open("rb") as stored:
                return pickle.load(stored)  # type: ignore[no-any-return]
        typer.echo(f"Making: {name}")
        made = make()
        if path:
            with replacing(path) as file:
                pickle.dump(made, file, protocol=5)
        return made

    def _each_fold(self, name: str, make: Callable[[int | None], Weights]) -> Models:
        names = {fold: name if fold is None else f"{name}-without-{fold + 1}" for fold in self._folds}
        return {fold: self._stage(names[fold], partial(make, fold)) for fold in self._folds}

    def _records(self) -> list[Versions]:
        """Interference is lent only within a fold, so that a fold left out is left out wholly."""
        walkers = [one for one in self._recordings if one.weak and "ecg" in one.signals]
        return [
            versions_of(
                rng, one, [other for other in walkers if other.fold == one.fold], self._noises, self._effort
            )
            for rng, one in zip(
                np.random.default_rng(6).spawn(len(self._recordings)), self._recordings, strict=True
            )
        ]

    def pace_networks(self) -> Models:
        effort, rng = self._effort, np.random.default_rng(7)
        people = cache(lambda: fit_pace.simulated_pool(self.people()))
        pools = cache(
            lambda: [(r.fold, fit_pace.recorded_pool(rng, r, effort)) for r in self.records() if not r.weak]
        )
        start = self._stage("pace-simulated", lambda: fit_pace.fit_to_simulated(people(), effort))
        hard = cache(lambda: fit_pace.simulated_pool(self.people(), hard=True))
        return self._each_fold(
            "pace",
            lambda fold: fit_pace.fit_to_recorded(start, people(), hard(), _without(fold, pools()), effort),
        )

    def _simulated_rows(self, networks: Models) -> list[Lesson]:
        return list(map(lesson_of, cycle(networks.values()), chain(*self.people())))

    def _lessons(self, networks: Models) -> list[tuple[int, Lessons]]:
        rng = np.random.default_rng(8)
        return [(one.fold, lessons_of(rng, networks[one.fold], one, self._effort)) for one in self.records()]

    def models(self) -> Models:
        effort, networks = self._effort, self.pace_networks()
        people = self._stage("rows-simulated", partial(self._simulated_rows, networks))
        lessons = self._stage("rows-recorded", partial(self._lessons, networks))

        def real(fold: int | None) -> Lessons:
            return Lessons(*(list(chain(*parts)) for parts in zip(*_without(fold, lessons), strict=True)))

        start = self._stage("flow-simulated", partial(fit_judges.fit_flow, people, effort))
        flows = self._each_fold("flow", lambda fold: fit_judges.tune_flow(start, people, real(fold), effort))
        rhythms = self._each_fold("rhythm", lambda fold: fit_judges.fit_rhythm(people, real(fold), effort))
        models: Mapping[int | None, Weights] = {
            k: {**networks[k], **flows[k], **rhythms[k]} for k in self._folds
        }
        judged = [(fold, fit_judges.judged_rows(models[fold], own.plain)) for fold, own in lessons]
        # Recordings decide what quality means. A few simulated rows cover what they lack.
        few = fit_judges.judged_rows(models[None], people[::60])
        return {
            k: {**models[k], **fit_judges.fit_quality(np.vstack([few, *_without(k, judged)]))}
            for k in self._folds
        }


def _without(fold: int | None, parts: Sequence[tuple[int, T]]) -> list[T]:
    return [part for own, part in parts if own != fold]
