"""What the report of a run opens with: a few facts, and the places that are worth a look."""

from collections import Counter
from itertools import compress
from typing import NamedTuple

import numpy as np

from respgraph import Rates
from respgraph.app.evaluation.reference import WINDOW_S, Reference
from respgraph.app.evaluation.scores import CLOSE_BPM, HOLD_S, score_rates
from respgraph.app.evaluation.tables import figure
from respgraph.app.evaluation.trial import as_written
from respgraph.app.report.packing import MAX_CHANNELS
from respgraph.app.report.traces import RunTraces
from respgraph.engine.streams import Array
from respgraph.io.describe import SIGNAL_NAMES
from respgraph.statuses import OK, PAUSE, WARMING_UP

MOST_OF_A_KIND = 50


class Place(NamedTuple):
    start: float
    end: float
    what: str


class Comparison(NamedTuple):
    reference: Reference
    estimate: Array
    origin: str

    @staticmethod
    def of(rates: Rates, reference: Reference, origin: str) -> "Comparison":
        """Each estimate holds as in `eval`, or until the next is due if that is later."""
        hold_s = max(HOLD_S, float(np.diff(rates.times).max(initial=0)))
        return Comparison(reference, as_written(rates, reference.times, hold_s)[0], origin)

    @property
    def errors(self) -> Array:
        return self.estimate - self.reference.rate


def length(seconds: float) -> str:
    hours, minutes, rest = round(seconds) // 3600, round(seconds) // 60 % 60, round(seconds) % 60
    if seconds < 99.5:
        return f"{seconds:.2g} s"
    parts = [(hours, "h"), (minutes, "min"), (rest, "s")]
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def clock(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{int(seconds % 60):02}"


def _percent(part: float, whole: float) -> str:
    """Never rounded to all or nothing."""
    share = 100 * part / whole
    return f"{share if share in (0, 100) else min(max(share, 0.1), 99.9):.3g} %"


def rate_facts(traces: RunTraces, rates: Rates) -> dict[str, str]:
    seconds, given = traces.spans[traces.graph.outputs["rates"]].seconds, rates.select(rates.status == OK)
    facts = {"Breathing rate": "None." if len(rates) else "None: the input ends before the first is due."}
    if len(given):
        low, middle, high = np.percentile(given.rate, [5, 50, 95], method="inverted_cdf")
        facts["Breathing rate"] = f"Median {middle:.1f} breaths/min, mostly {low:.1f} to {high:.1f}."
        share = _percent(seconds[OK], sum(seconds.values()))
        facts["Time with a rate"] = f"{length(seconds[OK])}, which is {share}."
    if lost := sorted(((lost, why) for why, lost in seconds.items() if why != OK), reverse=True):
        facts["Time without"] = "; ".join(f"{why}: {length(time)}" for time, why in lost) + "."
    if len(given) and traces.branches:
        facts["Rate taken from"] = _sensors(traces, given.times)
    heart = rates.extra.get("heart_rate_bpm", np.empty(0))
    if np.isfinite(heart).any():
        median = np.nanpercentile(heart.round(1), 50, method="inverted_cdf")  # as the terminal gives it
        facts["Heart rate"] = f"Median {median:.0f} beats/min."
    return facts


def _sensors(traces: RunTraces, times: Array) -> str:
    """A sensor counts for a rate if a branch from it was at work for half of that rate's window."""
    names = [SIGNAL_NAMES.get(stream.port, stream) for stream in traces.branches]
    if len(names) == 1:
        return f"The {names[0]} alone."
    lost = [
        np.min([np.ones(len(times)), *(traces.spans[one].share(times, WINDOW_S) for one in branch)], axis=0)
        for branch in traces.branches.values()
    ]
    working = np.array(lost) <= np.maximum(0.5, np.min(lost, axis=0))
    counts = Counter(tuple(compress(names, row)) for row in working.T.tolist())
    return (
        "; ".join(
            f"{' and '.join(used)}{' alone' * (len(used) == 1)}: {_percent(count, len(times))}"
            for used, count in counts.most_common()
        )
        + "."
    )


def pause_fact(pauses: Array) -> str:
    if not len(pauses):
        return "None found."
    longest = length(float(np.diff(pauses).max()))
    return f"1, of {longest}." if len(pauses) == 1 else f"{len(pauses)}, the longest of {longest}."


def error_fact(compared: Comparison) -> str:
    scores = score_rates(compared.estimate, compared.reference.rate)
    return (
        f"Within {CLOSE_BPM:g} breaths/min in {scores.within_2:.1f} % of {scores.windows} windows; "
        f"MAE {figure(scores.mae, '{:.2f}')}, bias {figure(scores.bias, '{:+.2f}')}. "
        f"The reference is {compared.origin}."
    )


def thinning(traces: RunTraces, stream: str) -> str:
    """What the page lacks of this stream."""
    kept, shortest = traces.packed[stream].thinning, traces.spans[stream].shortest_s
    lacks = [f"thinned to {kept}"] * bool(kept)
    lacks += [f"only the first {MAX_CHANNELS} channels"] * bool(traces.left_out.get(stream))
    lacks += [f"not every gap of {length(shortest)} or less is shaded"] * bool(shortest)
    return "; ".join(lacks)


def detail_fact(traces: RunTraces) -> str:
    lacks = [
        f"{title}: {lack}." for stream, title in traces.titles.items() if (lack := thinning(traces, stream))
    ]
    if not lacks:
        return "Nothing is thinned: the plots hold every sample."
    return " ".join([*lacks, "For full detail, report on a part with --start and --duration."])


def places(traces: RunTraces, marks: list[Place], compared: Comparison | None) -> tuple[list[Place], int]:
    """In order of time, and how many shorter ones of the same kinds are left out."""
    faults = [
        Place(start, end, f"{title}: {why}")
        for stream, title in traces.sensors.items()
        for start, end, why in traces.spans[stream].gaps
    ]
    pauses = [
        Place(start, end, "Pause") for start, end in (traces.pauses if traces.pauses is not None else ())
    ]
    named = {WARMING_UP, PAUSE, *(why for stream in traces.sensors for why in traces.spans[stream].seconds)}
    rates = traces.spans.get(traces.graph.outputs.get("rates", ""))
    unrated = [
        Place(a, b, f"No rate: {why}") for a, b, why in (rates.gaps if rates else ()) if why not in named
    ]
    kinds = [
        sorted(kind, key=lambda place: place.start - place.end) for kind in (faults, pauses, unrated, marks)
    ]
    shown = [place for kind in kinds for place in kind[:MOST_OF_A_KIND]]
    left_out = sum(map(len, kinds)) - len(shown)
    if compared and (sizes := np.nan_to_num(np.abs(compared.errors))).max() > CLOSE_BPM:
        end, error = compared.reference.times[sizes.argmax()], compared.errors[sizes.argmax()]
        shown.append(
            Place(max(traces.start, end - WINDOW_S), end, f"Largest error: {error:+.1f} breaths/min")
        )
    return sorted(shown), left_out
