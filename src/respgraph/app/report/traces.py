"""What a report keeps of a run, within a budget however long the run is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from respgraph import Events, Rates, Signal, Source, Spectra
from respgraph.app.evaluation.scores import pause_spans
from respgraph.app.report.packing import PackedRows, PackedSignal, Spans
from respgraph.engine.graph import Graph
from respgraph.engine.streams import Array

BUDGET_BYTES = 9_800_000
"""For all streams together. As text they take a third more, which keeps a page under 15 MB."""
MAX_WAVEFORM_HZ = 30.0
MAX_WAVEFORMS = 6
SENSOR_TITLES = {"ecg": "ECG", "accel": "Accelerometer", "resp": "Belt"}
_KINDS = (Signal, Events, Rates, Spectra)


def breathing_waveforms(graph: Graph, streams: Mapping[str, Any]) -> dict[str, str]:
    """Derived breathing signals by label: slow signals that are outputs or feed an estimator."""
    raw = {stream for spec in graph.nodes if issubclass(spec.type, Source) for stream in spec.streams}
    labels = {stream: name for name, stream in graph.outputs.items()}
    for spec in graph.nodes:
        if spec.streams and Signal not in spec.streams.values():
            for stream in (stream for port in spec.inputs.values() for stream in port):
                labels.setdefault(stream, stream.removesuffix(".out"))
    return {
        label: stream
        for stream, label in labels.items()
        if stream not in raw
        and isinstance(chunk := streams.get(stream), Signal)
        and chunk.rate <= MAX_WAVEFORM_HZ
    }


def sensor_branches(graph: Graph) -> dict[str, list[str]]:
    """For each port of a source that feeds the rates, the last streams that come from it alone."""
    rates = graph.outputs.get("rates")
    ports: dict[str, set[str]] = {}
    reads: dict[str, list[str]] = {}
    for spec in graph.nodes:
        read = [stream for port in spec.inputs.values() for stream in port]
        for stream in spec.streams:
            own = {stream} if issubclass(spec.type, Source) else set()
            ports[stream], reads[stream] = own.union(*(ports[other] for other in read)), read
    branches: dict[str, list[str]] = {}
    waiting = [rates] if rates else []
    for stream in waiting:
        if len(ports[stream]) == 1:
            branches.setdefault(min(ports[stream]), []).append(stream)
        else:
            waiting += [other for other in dict.fromkeys(reads[stream]) if other not in waiting]
    return branches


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
        self.branches: dict[str, list[str]] = {}
        sources = [spec.name for spec in graph.nodes if issubclass(spec.type, Source)]
        self._sensors = {f"{name}.{port}": title for name in sources for port, title in SENSOR_TITLES.items()}
        self._rates: list[Rates] = []
        self._pauses: list[Array] = []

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

    def add(self, streams: Mapping[str, Any]) -> None:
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

    def _choose(self, streams: Mapping[str, Any]) -> None:
        graph, outputs = self.graph, self.graph.outputs
        named = [(outputs.get("rates"), "Breathing rate"), (outputs.get("waveform"), "Breathing waveform")]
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
