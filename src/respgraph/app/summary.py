"""The few lines that say how a run went."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from respgraph import NodeError, Rates, UserError
from respgraph.engine.graph import Graph
from respgraph.engine.scheduler import Scheduler, Streams
from respgraph.nodes.sources.sim import SimSource
from respgraph.statuses import OK, WARMING_UP

log = logging.getLogger("respgraph")


class RateSummary:
    """Counts of the rows of a run, in constant memory."""

    def __init__(self, start: float = 0.0) -> None:
        self.start, self.seconds = start, 0.0
        self.statuses: Counter[str] = Counter()
        self._tenths: dict[str, Counter[int]] = {"rate_bpm": Counter(), "heart_rate_bpm": Counter()}

    def add(self, rates: Rates) -> None:
        self.seconds = rates.progress.now - self.start
        if len(rates):
            self.statuses.update(rates.status.tolist())
            for name, column in rates.columns().items():
                if name in self._tenths:
                    self._tenths[name].update(np.rint(10 * column[np.isfinite(column)]).astype(int).tolist())

    def watcher(self, graph: Graph) -> Callable[[Streams], None]:
        """Adds the graph's rates from each tick."""
        rates = graph.outputs.get("rates")
        return lambda streams: self.add(streams[rates]) if rates else None

    def announce(self, graph: Graph, interrupted: bool = False) -> None:
        if "rates" not in graph.outputs:
            return
        log.info("%s", self)
        if self.too_short and not interrupted and (needed := warm_up_s(graph)):
            log.warning("%s", too_short(self.seconds, needed))

    def median(self, column: str) -> float | None:
        values, counts = np.array(sorted(self._tenths[column].items())).reshape(-1, 2).T
        return float(values[np.searchsorted(counts.cumsum(), counts.sum() / 2)] / 10) if len(values) else None

    @property
    def too_short(self) -> bool:
        return set(self.statuses) <= {WARMING_UP}

    def __str__(self) -> str:
        rate, heart = self.median("rate_bpm"), self.median("heart_rate_bpm")
        parts = ["no breathing rate" if rate is None else f"median {rate:.1f} breaths/min"]
        parts += [] if heart is None else [f"heart rate {heart:.0f} beats/min"]
        reasons = ", ".join(
            f"{count} {status}" for status, count in self.statuses.most_common() if status != OK
        )
        rows = f"{self.statuses[OK]} of {self.statuses.total()} rows have an estimate"
        return f"{self.seconds:.0f} s: {', '.join(parts)}. {rows}{f' ({reasons})' if reasons else ''}."


def too_short(seconds: float, needed: float) -> str:
    """The length is rounded down, so that it never reads as enough."""
    length = math.floor(10 * seconds + 1e-6) / 10
    return f"{length:g} s is too short for a breathing rate: this graph needs {needed:g} s."


def warm_up_s(graph: Graph) -> float | None:
    """When the graph first stops warming up, found by running it, without its sinks, on the simulator."""
    nodes = [
        replace(spec, type=SimSource, params={"duration_s": 600}) if spec.is_source else spec
        for spec in graph.without_sinks().nodes
    ]
    try:
        with Scheduler(replace(graph, nodes=tuple(nodes), required=())) as scheduler:
            for streams in scheduler.ticks():
                rates = streams[graph.outputs["rates"]]
                if (ready := rates.times[rates.status != WARMING_UP]).size:
                    return float(ready[0])
    except (UserError, NodeError, KeyError):
        pass  # the graph does not suit the simulator
    return None
