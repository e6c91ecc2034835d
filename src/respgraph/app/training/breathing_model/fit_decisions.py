"""Fitting the quality and the thresholds, on what the networks make of people whom they never saw."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from respgraph import Progress, Rates
from respgraph.app.evaluation.reference import FIRST_S
from respgraph.app.training.breathing_model.examples import Reference
from respgraph.app.training.breathing_model.fit_rhythm import SETTINGS
from respgraph.app.training.breathing_model.flow_examples import FlowExample, Recorded
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.estimates import Estimates, Estimator, padded
from respgraph.nodes.learned.breathing.flow import as_rates
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD
from respgraph.nodes.learned.breathing.layers import Weights
from respgraph.nodes.learned.breathing.model import Model
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.pauses import SHORTEST_S, PauseTracker
from respgraph.nodes.learned.breathing.quality import QUALITY_TABLES, quality_of
from respgraph.nodes.learned.breathing.rate_gate import CONDITIONS, MIN_QUALITY, Evidence, Gate, passes
from respgraph.nodes.learned.breathing.settings import Thresholds
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM, Mask
from respgraph.nodes.learned.breathing.traces import LAG_S, RATE_HZ, STEP_S
from respgraph.statuses import OK

SIMULATED, COMPOSED, AUGMENTED, BREATHLESS = "simulated", "composed", "augmented", "breathless"
_MADE = (SIMULATED, COMPOSED, AUGMENTED, BREATHLESS)
_SHARES = {SIMULATED: 0.1, COMPOSED: 0.05, AUGMENTED: 0.15}
"""How much the rates of each source count, where those of all the recordings count 1."""
_WARM_UP = 0.15  # the same, of the recordings' first minutes
_POOR = 0.3  # of a set with poor marks, against another of its size
_RIGHT, _OFF, _FAR_OFF = 1, -0.1, -1.5
"""What a rate is worth against no estimate: within 2 breaths/min, within 5, and further off."""
_ROUGHLY = (0.3, -4)
"""The last two against a rough reference, which may itself be 5 off. Those are of sport, full of traps."""
_INVENTED = {SIMULATED: -0.3, BREATHLESS: -0.25, "stopped": -0.1}
"""The same for giving rates to all the rows without breathing: simulated, in real beats, and in a pause."""
_EVER_INVENTED = {SIMULATED: -0.7, BREATHLESS: -0.1}
"""And for giving at least one to every example without breathing."""
_FALSE_PAUSE = -0.25  # for one an hour in the recordings, where finding all pauses is worth 1
_CAUTION = 0.5  # in logits, since a wrong rate shown with confidence is the worst failure

# Before there is any evidence the breathing logit is about 1.6, which must not be enough for a rate.
_RATE_RANGES = {
    "start_quality": (0.2, 0.6),
    "at_once": (4, 8),
    "twice": (2, 4),
    "steady": (-2, 1),
    "surely_near": (-7, -3),
    "faint": (-1, 3),
    "stop": (-5, -1),
    **{f"appears_{condition}": (-4, 0) for condition in CONDITIONS},
    **{f"stays_{condition}": (-3.5, 0.5) for condition in CONDITIONS},
}
_PAUSE_RANGES = {"pause_begins": (-1, 3), "pause": (-1.5, 0.5), "pause_lasts": (-4, -2), "clear": (0, 4)}
_ALIAS_RANGE = {"alias": (-3, 1)}
_STEPS = 9


class Estimated(NamedTuple):
    """One example's rows, without or with hindsight."""

    source: str
    """The set of a recording as it is, or else one of _MADE."""
    hindsight: bool
    estimates: Estimates
    truth: Array
    reference: Reference
    stillness: Array

    def rates(self, quality: Weights) -> Rates:
        times = STEP_S * np.arange(1.0, len(self.truth) + 1)
        found = quality_of(self.estimates.quality_features, quality, self.hindsight)
        return as_rates(times, self.estimates, found, Progress())


def _estimated(weights: Weights, examples: Sequence[FlowExample], source: str) -> Iterator[Estimated]:
    for example in examples:
        for hindsight in (False, True):
            truth, inputs = example.targets.rates, padded(example.inputs(), ROWS_AHEAD * hindsight)
            found = Estimator(weights, SETTINGS, hindsight)(*inputs)
            unused = found._replace(pace=found.rate, swings=found.rate)  # they would only fill the memory
            found = Estimates._make(part[-len(truth) :] for part in unused)
            yield Estimated(
                source, hindsight, found, truth.astype(float), example.reference, example.stillness
            )


def estimate_record(weights: Weights, record: Recorded, set_name: str) -> list[Estimated]:
    """`weights` must have been fitted without this record's person."""
    sources = {f"set {set_name}": record.plain[:1], AUGMENTED: [*record.plain[1:], *record.augmented[::10]]}
    sources |= {COMPOSED: record.composed[::8], BREATHLESS: record.breathless[::2]}
    return [one for source, examples in sources.items() for one in _estimated(weights, examples, source)]


def estimate_person(weights: Weights, person: FlowExample) -> list[Estimated]:
    return list(_estimated(weights, [person], SIMULATED))


def calibrated(networks: Weights, estimated: Sequence[Estimated]) -> Model:
    """The whole model, from its networks and the estimates of people who were new to networks like them."""
    weights, thresholds = dict(networks), {}
    for hindsight in (False, True):
        examples = [one for one in estimated if one.hindsight == hindsight]
        rows = _Rows(examples)
        weights |= rows.fit_quality(QUALITY_TABLES[hindsight])
        rates = [one.rates(weights) for one in examples]
        ranges = _RATE_RANGES | _PAUSE_RANGES | _ALIAS_RANGE
        limits = Thresholds(
            waiting_rows=0 if hindsight else 1, **{name: sum(ends) / 2 for name, ends in ranges.items()}
        )
        limits = _search(limits, _RATE_RANGES, rows.worth_of_rates(Rates.concat(rates)), rounds=2)
        limits = _search(limits, _ALIAS_RANGE, rows.worth_of_statuses(Rates.concat(rates)))
        thresholds[hindsight] = _search(limits, _PAUSE_RANGES, _worth_of_pauses(examples, rates, limits))
    return Model(weights, SETTINGS, thresholds)


def _search(
    limits: Thresholds,
    ranges: Mapping[str, tuple[float, float]],
    worth: Callable[[Thresholds], float],
    rounds: int = 1,
) -> Thresholds:
    """Coordinate ascent. A value is judged together with its neighbours, so that none is chosen by luck."""
    for name in [*ranges] * rounds:
        tried = [
            limits.model_copy(update={name: round(v, 3)}) for v in np.linspace(*ranges[name], _STEPS).tolist()
        ]
        smoothed = np.convolve(np.pad([worth(one) for one in tried], 1, "edge"), [1, 2, 1], "valid")
        limits = tried[int(np.argmax(smoothed - 1e-4 * np.abs(np.arange(_STEPS) - _STEPS // 2)))]
    return limits


class _Rows:
    """The rows of all the examples, one after the other, and how much each counts."""

    def __init__(self, examples: Sequence[Estimated]) -> None:
        self._truth = truth = np.concatenate([one.truth for one in examples])
        self._features = np.vstack([one.estimates.quality_features for one in examples])
        self._rate = np.concatenate([one.estimates.rate for one in examples])
        self._error = np.where(truth > 0, np.abs(self._rate - truth), np.inf)
        lengths = [len(one.truth) for one in examples]
        source = np.repeat([one.source for one in examples], lengths)
        breathes = np.repeat([(one.truth > 0).any() for one in examples], lengths)
        self._rough = np.repeat([one.reference != Reference.BREATHS for one in examples], lengths)
        early = np.concatenate([STEP_S * np.arange(1, length + 1) < FIRST_S for length in lengths])

        # A pause that is announced takes the rate away, whatever the thresholds for rates.
        paused = np.concatenate([one.estimates.pause[:, -9:].mean(axis=1) > 1 for one in examples])

        def shared(rows: Mask, total: float) -> Array:
            return np.asarray(rows * total / max(rows.sum(), 1))

        # A large set counts for more than a small one, but not in proportion.
        recorded = (truth > 0) & ~np.isin(source, _MADE)
        sizes = Counter(source[recorded & ~early].tolist())
        poor = {one.source for one in examples if one.reference == Reference.POOR}
        roots = {name: size**0.5 * (_POOR if name in poor else 1) for name, size in sizes.items()}
        self._counts = shared(recorded & early, _WARM_UP)
        for name, root in roots.items():
            self._counts += shared(recorded & ~early & (source == name), root / sum(roots.values()))
        for name, share in _SHARES.items():
            self._counts += shared((truth > 0) & (source == name), share)
        without = {name: (source == name) & ~breathes for name in (SIMULATED, BREATHLESS)} | {
            "stopped": breathes & ~paused
        }
        self._invented = sum(shared((truth == 0) & without[name], cost) for name, cost in _INVENTED.items())
        self._starts = np.cumsum([0, *lengths[:-1]])
        self._ever = sum(shared(without[name][self._starts], cost) for name, cost in _EVER_INVENTED.items())

    def fit_quality(self, table: str) -> Weights:
        from sklearn.linear_model import LogisticRegression

        counts = np.where(self._truth == 0, np.median(self._counts[self._counts > 0]), self._counts)
        rows = (self._rate < FASTEST_BPM) & (counts > 0)
        # One doubtful row of each kind keeps the fit defined when every row was right, or every row wrong.
        features = np.vstack([self._features[rows], np.zeros((2, self._features.shape[1]))])
        right, counts = np.append(self._error[rows] <= 2, [0, 1]), np.append(counts[rows], [1e-4, 1e-4])
        found = LogisticRegression(C=100, max_iter=1000).fit(features, right, counts)
        tables = {table: found.coef_.T, f"{table}_bias": found.intercept_[None] - _CAUTION}
        return {name: values.astype(np.float32) for name, values in tables.items()}

    def _worth(self) -> Array:
        """Of giving each row its rate."""
        off, far_off = np.where(self._rough[:, None], _ROUGHLY, (_OFF, _FAR_OFF)).T
        worth = np.select([self._error <= 2, self._error <= 5], [_RIGHT, off], far_off) * self._counts
        return np.asarray(worth + self._invented)

    def worth_of_rates(self, rates: Rates) -> Callable[[Thresholds], float]:
        evidence, worth = Evidence.of(rates, Past()), self._worth() * (self._truth < FASTEST_BPM)
        worth = np.nan_to_num(worth)

        def total(limits: Thresholds) -> float:
            given = passes(evidence, limits, MIN_QUALITY, False)
            return float(worth @ given + np.sum(self._ever * np.maximum.reduceat(given, self._starts)))

        return total

    def worth_of_statuses(self, rates: Rates) -> Callable[[Thresholds], float]:
        worth = np.nan_to_num(self._worth())
        return lambda limits: float(worth @ (Gate(limits, MIN_QUALITY)(rates).status == OK))


def _worth_of_pauses(
    examples: Sequence[Estimated], rates: Sequence[Rates], chosen: Thresholds
) -> Callable[[Thresholds], float]:
    """The share of pauses that is found, less a price for each report where the chest moved."""
    pairs = list(zip(examples, rates, strict=True))
    kept = [pair for pair in pairs if pair[0].source not in (AUGMENTED, SIMULATED)]
    kept += [pair for pair in pairs if pair[0].source == SIMULATED][::8]  # the search is slow
    sources = [one.source if one.source in _MADE else "recorded" for one, _ in kept]
    pauses, hours = Counter[str](), Counter[str]()
    for source, (one, _) in zip(sources, kept, strict=True):
        pauses[source] += int((np.diff(one.stillness) >= SHORTEST_S).sum())
        hours[source] += len(one.truth) * STEP_S / 3600  # type: ignore[assignment]
    shares = {"recorded": 0.6, COMPOSED: 0.2, SIMULATED: 0.2, BREATHLESS: 0.2}
    likely = [
        (source, one, Gate(chosen, MIN_QUALITY)(own), own)
        for source, (one, own) in zip(sources, kept, strict=True)
        if one.estimates.pause.max() > _PAUSE_RANGES["pause_begins"][0]
    ]

    def worth(limits: Thresholds) -> float:
        total = 0.0
        for source, one, gated, own in likely:
            if one.estimates.pause.max() <= limits.pause_begins:
                continue
            tracker = PauseTracker(limits, LAG_S + 1 / RATE_HZ)
            reports = np.reshape([*tracker(gated, own, one.estimates.pause)[1], *tracker.close()], (-1, 2))
            meets = (reports[:, :1] < one.stillness[:, 1]) & (reports[:, 1:] > one.stillness[:, 0])
            found = (meets.any(axis=0) & (np.diff(one.stillness)[:, 0] >= SHORTEST_S)).sum()
            false = (~meets.any(axis=1)).sum()
            total += shares[source] * (found / max(pauses[source], 1) + _FALSE_PAUSE * false / hours[source])
        return total

    return worth
