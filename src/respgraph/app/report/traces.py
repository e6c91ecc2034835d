"""What a report keeps of a run, within a budget however long the run is."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from respgraph import Events, Rates, Signal, Spectra
from respgraph.app.branches import breathing_waveforms, possible_waveforms, sensor_branches
from respgraph.app.evaluation.scores import pause_spans
from respgraph.app.report.packing import PackedRows, PackedSignal, Spans
from respgraph.engine.graph import Graph
from respgraph.engine.spec import StreamName
from respgraph.engine.streams import Array

BUDGET_BYTES = 9_800_000
"""For all streams together. As text they take a third more, which keeps a page under 15 MB."""
MAX_WAVEFORMS = 6
SENSOR_TITLES = {"ecg": "ECG", "accel": "Accelerometer", "resp": "Belt"}
_KINDS = (Signal, Events, Rates, Spectra)


class RunTraces:
    """The input's signals and the graph's outputs and taps. Call `add` with each tick."""

    def __init__(self, graph: Graph, start: float = 0.0) -> None:
        self.graph, self.start, self.end = graph, start, start
        self.titles: dict[str, str] = {}
        """By stream, in the order in which they are shown."""
        self.packed: dict[str, PackedSignal | PackedRows] = {}
        self.spans: dict[str, Spans] = {}
        self.left_out: dict[str, int] = {}
        """How many of a stream's channels are not kept."""
        self.branches: dict[StreamName, list[StreamName]] = {}
        self._sensors: dict[str, str] = {
            s.stream(port): title for s in graph.sources for port, title in SENSOR_TITLES.items()
        }
        self._rates: list[Rates] = []
        self._pauses: list[Array] = []

    @property
    def needs(self) -> list[StreamName]:
        """The inner streams that `add` may look at."""
        return [*possible_waveforms(self.graph), *chain(*sensor_branches(self.graph).values())]

    @property
    def sensors(self) -> dict[str, str]:
        """The titles of the input's signals, by stream."""
        return {stream: title for stream, title in self._sensors.items() if stream in self.packed}

    @property
    def rates(self) -> Rates | None:
        return Rates.concat(self._rates) if self._rates else None

    @property
    def pauses(self) -> Array | None:
        """A row of start and end for each; None if the graph does not look for them."""
        return np.concatenate(self._pauses) if self._pauses else None

    def add(self, streams: Mapping[Any, Any]) -> None:
        if not self.spans:
            self._choose(streams)
        for stream, spans in self.spans.items():
            spans.add(chunk := streams[stream])
            self.end = max(self.end, chunk.progress.now)
            if stream in self.packed:
                self.packed[stream].add(chunk)
        rates, pauses = (streams.get(self.graph.outputs.get(name, "")) for name in ("rates", "pauses"))
        if rates is not None and (len(rates) or not self._rates):
            self._rates.append(rates)
        if (
            pauses is not None
            and (found := pause_spans(pauses)) is not None
            and (len(found) or not self._pauses)
        ):
            self._pauses.append(found)
        room = max(BUDGET_BYTES - sum(spans.size for spans in self.spans.values()), BUDGET_BYTES / 4)
        while sum(one.size for one in self.packed.values()) > room:
            self.packed[max(self.packed, key=self._bulk)].thin()

    def _bulk(self, stream: str) -> float:
        """The ECG has the most to lose by thinning, and a list of beats would mislead."""
        packed = self.packed[stream]
        precious = self._sensors.get(stream) == "ECG" or isinstance(packed, PackedRows)
        return packed.size / (4 if precious else 1)

    def _choose(self, streams: Mapping[Any, Any]) -> None:
        graph, outputs = self.graph, self.graph.outputs
        named = [
            (outputs.get("rates", ""), "Breathing rate"),
            (outputs.get("waveform", ""), "Breathing waveform"),
        ]
        named += self._sensors.items()
        named += [(outputs[tap], tap) for tap in graph.taps]
        named += [(stream, name) for name, stream in outputs.items()]
        if "waveform" not in outputs:
            named += [(stream, name) for name, stream in breathing_waveforms(graph, streams).items()][
                :MAX_WAVEFORMS
            ]
        for stream, title in named:
            if stream and stream not in self.titles and isinstance(chunk := streams.get(stream), _KINDS):
                self.titles[stream] = title
                packed = self.packed[stream] = (
                    PackedSignal(chunk) if isinstance(chunk, Signal) else PackedRows(chunk)
                )
                if isinstance(chunk, Signal | Events):
                    self.left_out[stream] = len(chunk.columns()) - 1 - len(packed.channels)
        for port, branch in sensor_branches(graph).items():
            if port in streams:
                self.branches[port] = [one for one in branch if isinstance(streams.get(one), _KINDS)]
        watched = [*self.titles, *(stream for branch in self.branches.values() for stream in branch)]
        self.spans = {stream: Spans(self.start) for stream in watched}
