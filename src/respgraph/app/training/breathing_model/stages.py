"""The stages of training in their order. Each has a seed of its own, and its result can be kept on disk."""

import logging
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import chain, cycle, repeat
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import typer

from respgraph.app.training.breathing_model import fit_decisions, fit_flow, fit_rhythm, flow_examples
from respgraph.app.training.breathing_model.examples import Example, Reference, scaled
from respgraph.app.training.breathing_model.fit_decisions import Estimated
from respgraph.app.training.breathing_model.fit_rhythm import RhythmExample
from respgraph.app.training.breathing_model.flow_examples import FlowExample, Recorded, flow_example
from respgraph.app.training.breathing_model.optimiser import THREADS
from respgraph.app.training.breathing_model.recordings import Recording, set_of
from respgraph.app.training.breathing_model.simulated import KINDS
from respgraph.app.training.breathing_model.versions import Versions, versions_of
from respgraph.engine.streams import Array
from respgraph.io.output import replacing
from respgraph.nodes.learned.breathing.layers import Weights
from respgraph.nodes.learned.breathing.model import MODEL_VERSION, Model

T = TypeVar("T")
Fold = int | None
"""The people whom a model never saw; None for the one fitted on everyone."""
_PEOPLE_AT_ONCE = 50
_VALIDATION = 0.25  # so many further simulated people, as a share, are kept for the thresholds


def _quiet() -> None:
    """Thousands of runs would each introduce themselves."""
    logging.getLogger("respgraph").setLevel(logging.WARNING)


@cache
def _workers() -> ProcessPoolExecutor:
    """Spawned, since a fork would trip over JAX's threads."""
    return ProcessPoolExecutor(THREADS, get_context("spawn"), _quiet)


def _in_parallel(function: Callable[..., T], *arguments: Any, at_once: int = 1) -> list[T]:
    return list(_workers().map(function, *arguments, chunksize=at_once))


def _seeds(*stage: int) -> Any:
    """Endless generators, one for each piece of a stage's work."""
    return (np.random.default_rng([*stage, number]) for number in range(2**31))


def _without(fold: Fold, folds: Sequence[int], parts: Sequence[Sequence[T]]) -> list[T]:
    return [one for own, part in zip(folds, parts, strict=True) if own != fold for one in part]


class Training:
    def __init__(
        self,
        recordings: Sequence[Recording],
        noises: Sequence[Array],
        effort: float,
        folder: Path | None = None,
    ) -> None:
        self._recordings, self._noises, self._effort, self._folder = recordings, noises, effort, folder
        self._of_records = [recording.fold for recording in recordings]
        self._folds: list[Fold] = [*sorted(set(self._of_records)), None]
        self.simulated = cache(partial(self._stage, "simulated", partial(self._simulated, 0, effort)))
        self.recorded = cache(partial(self._stage, "recorded", self._recorded))

    def _stage(self, name: str, make: Callable[[], T]) -> T:
        path = self._folder / f"{name}.v{MODEL_VERSION}.pkl" if self._folder else None
        if path and path.exists():
            with path.open("rb") as stored:
                return pickle.load(stored)  # type: ignore[no-any-return]
        typer.echo(f"Making: {name}")
        made = make()
        if path:
            with replacing(path) as file:
                pickle.dump(made, file, protocol=5)
        return made

    def _each_fold(self, name: str, make: Callable[[Fold], T]) -> dict[Fold, T]:
        names = {fold: name if fold is None else f"{name}-without-{fold + 1}" for fold in self._folds}
        return {fold: self._stage(names[fold], partial(make, fold)) for fold in self._folds}

    def _simulated(self, seed: int, effort: float) -> list[list[Example]]:
        """The people of each of KINDS."""
        return [
            _in_parallel(
                kind.make,
                _seeds(seed, number),
                repeat(self._noises, scaled(kind.number, effort)),
                at_once=_PEOPLE_AT_ONCE,
            )
            for number, kind in enumerate(KINDS)
        ]

    def _recorded(self) -> list[Versions]:
        """Interference is lent only within a fold, so that a fold left out is left out wholly."""
        walkers = [
            one for one in self._recordings if one.reference == Reference.POOR and "ecg" in one.signals
        ]
        lent = [[walker for walker in walkers if walker.fold == fold] for fold in self._of_records]
        arguments = _seeds(1), self._recordings, lent, repeat(self._noises), repeat(self._effort)
        return _in_parallel(versions_of, *arguments, at_once=8)

    def _efforts(self) -> list[float]:
        """For each recording. A large set gives more examples than a small one, but not in proportion."""
        weights = np.array([record.weight for record in self.recorded()])
        sets = np.array([set_of(record.name) for record in self.recorded()])
        gains = ((sets[:, None] == sets) @ weights + 3) ** -0.5
        return list(self._effort * gains * weights.sum() / (gains @ weights))

    def rhythm_networks(self) -> dict[Fold, Weights]:
        @cache
        def people() -> list[RhythmExample]:
            seen = (
                own[: scaled(len(own), kind.share)] for own, kind in zip(self.simulated(), KINDS, strict=True)
            )
            return _in_parallel(fit_rhythm.rhythm_example, chain(*seen), at_once=_PEOPLE_AT_ONCE)

        @cache
        def records() -> list[list[RhythmExample]]:
            return _in_parallel(fit_rhythm.recorded_examples, _seeds(2), self.recorded(), self._efforts())

        def tuned(fold: Fold) -> Weights:
            return fit_rhythm.tune(start, people(), _without(fold, self._of_records, records()), self._effort)

        start = self._stage("rhythm-simulated", lambda: fit_rhythm.fit_to_simulated(people(), self._effort))
        return self._each_fold("rhythm", tuned)

    def _people_examples(self, rhythms: dict[Fold, Weights], kinds: list[list[Example]]) -> list[FlowExample]:
        return _in_parallel(flow_example, cycle(rhythms.values()), chain(*kinds), at_once=_PEOPLE_AT_ONCE)

    def _recorded_examples(self, rhythms: dict[Fold, Weights]) -> list[Recorded]:
        """Each by the rhythm network that never saw its person, as a user's recording will be."""
        arguments = _seeds(3), map(rhythms.get, self._of_records), self.recorded(), self._efforts()
        return _in_parallel(flow_examples.recorded_examples, *arguments)

    def models(self) -> dict[Fold, Model]:
        effort, rhythms = self._effort, self.rhythm_networks()
        people = self._stage("flows-simulated", lambda: self._people_examples(rhythms, self.simulated()))
        records = self._stage("flows-recorded", partial(self._recorded_examples, rhythms))
        unseen = self._stage(
            "flows-validation",
            lambda: self._people_examples(rhythms, self._simulated(4, _VALIDATION * effort)),
        )

        def tuned(fold: Fold) -> Weights:
            real = (_without(fold, self._of_records, parts) for parts in zip(*records, strict=True))
            return fit_flow.tune(start, people, Recorded(*real), effort)

        start = self._stage("flow-simulated", partial(fit_flow.fit_to_simulated, people, effort))
        flows = self._each_fold("flow", tuned)

        def estimated() -> tuple[list[list[Estimated]], list[Estimated]]:
            sets, networks = [set_of(one.name) for one in self._recordings], map(flows.get, self._of_records)
            simulated = _in_parallel(
                fit_decisions.estimate_person, cycle(flows.values()), unseen, at_once=_PEOPLE_AT_ONCE
            )
            return _in_parallel(fit_decisions.estimate_record, networks, records, sets), [*chain(*simulated)]

        real, simulated = self._stage("estimates", estimated)
        typer.echo("Fitting the quality and the thresholds")
        networks = [{**rhythms[fold], **flows[fold]} for fold in self._folds]
        seen = ([*_without(fold, self._of_records, real), *simulated] for fold in self._folds)
        return dict(zip(self._folds, _in_parallel(fit_decisions.calibrated, networks, seen), strict=True))
