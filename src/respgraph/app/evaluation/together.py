"""Running several graphs on one input in a single pass, so that a node that they share is computed once."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from respgraph import Events, Rates, Signal
from respgraph.app.branches import breathing_waveforms, possible_waveforms
from respgraph.app.evaluation.waveform import SlowTrace
from respgraph.engine.graph import Graph, NodeSpec
from respgraph.engine.node import params_model
from respgraph.engine.scheduler import Scheduler, Streams
from respgraph.engine.spec import StreamName
from respgraph.engine.streams import Array

MOST_AT_ONCE = 32  # graphs; each may hold a tick of every one of its streams
_KEPT = {"rates": Rates, "beats": Events, "pauses": Events}


class Found(NamedTuple):
    """A graph's rates, beats and pauses as far as it gives them, and its breathing waveforms by name."""

    outputs: dict[str, Any]
    waveforms: dict[str, Array]


class _Merger:
    """Gives two nodes the same name if they have the same type, parameters and inputs."""

    def __init__(self) -> None:
        self.nodes: dict[object, NodeSpec] = {}

    def add(self, graph: Graph) -> dict[StreamName, StreamName]:
        """The name that each of the graph's streams has in the merged one."""
        names: dict[StreamName, StreamName] = {}
        for spec in graph.nodes:
            inputs = {port: [names[stream] for stream in streams] for port, streams in spec.inputs.items()}
            defaults = {name: field.default for name, field in params_model(spec.type).model_fields.items()}
            params = {name: value for name, value in spec.params.items() if not _same(value, defaults[name])}
            key = spec.type, spec.optional, json.dumps([params, inputs], sort_keys=True, default=repr)
            shared = self.nodes.setdefault(key, replace(spec, name=f"{len(self.nodes):06}", inputs=inputs))
            names.update(zip(spec.streams, shared.streams, strict=True))
        return names


def _same(value: object, default: object) -> bool:
    return isinstance(value, str | int | float) and value == default


def run_together(
    graphs: Mapping[str, Graph], with_waveforms: bool
) -> Iterator[tuple[str, Found | Exception]]:
    """What each graph gives, or why it fails. The graphs have one source each, and no sinks."""
    merger = _Merger()
    streams = {label: list(merger.add(graph).values()) for label, graph in graphs.items()}
    # In this order, neighbours share the most. Only graphs with the same source can run in one pass.
    for _, group in groupby(sorted(graphs, key=streams.__getitem__), key=lambda label: streams[label][0]):
        labels = list(group)
        for first in range(0, len(labels), MOST_AT_ONCE):
            yield from _isolating(
                [(one, graphs[one]) for one in labels[first:][:MOST_AT_ONCE]], with_waveforms
            )


def _isolating(graphs: list[tuple[str, Graph]], with_waveforms: bool) -> list[tuple[str, Found | Exception]]:
    """One graph's failure must not count against the others, so a pass that fails is run again in halves."""
    try:
        return list(_run(dict(graphs), with_waveforms).items())
    except Exception as error:
        if len(graphs) == 1:
            return [(graphs[0][0], error)]
    half = len(graphs) // 2
    return _isolating(graphs[:half], with_waveforms) + _isolating(graphs[half:], with_waveforms)


def _merge(graphs: Mapping[str, Graph]) -> tuple[Graph, dict[str, dict[StreamName, StreamName]]]:
    """One graph that does the work of all, and by label the name that each stream has in it."""
    if len(graphs) == 1:  # as it is, so that a message names its nodes
        [(label, graph)] = graphs.items()
        return graph, {label: {stream: stream for spec in graph.nodes for stream in spec.streams}}
    merger = _Merger()
    names = {label: merger.add(graph) for label, graph in graphs.items()}
    rates = {
        f"rates of {label}": names[label][graph.outputs["rates"]]
        for label, graph in graphs.items()
        if "rates" in graph.outputs
    }
    return Graph("merged", "", tuple(merger.nodes.values()), rates, required=tuple(rates)), names


def _run(graphs: Mapping[str, Graph], with_waveforms: bool) -> dict[str, Found]:
    merged, names = _merge(graphs)
    collectors: dict[str, _Collector] = {}
    keep = [
        names[label][stream] for label, graph in graphs.items() for stream in _watched(graph, with_waveforms)
    ]
    with Scheduler(merged, keep=keep) as scheduler:
        for streams in scheduler.ticks():
            for label, graph in graphs.items():
                own = {name: streams[shared] for name, shared in names[label].items() if shared in streams}
                if label not in collectors:
                    collectors[label] = _Collector(graph, own, with_waveforms)
                collectors[label].add(own)
    return {label: collector.found() for label, collector in collectors.items()}


def _watched(graph: Graph, with_waveforms: bool) -> list[StreamName]:
    return [*graph.outputs.values(), *(possible_waveforms(graph) if with_waveforms else ())]


class _Collector:
    def __init__(self, graph: Graph, first: Streams, with_waveforms: bool) -> None:
        self._parts: dict[str, tuple[StreamName, list[Any]]] = {
            name: (stream, [])
            for name, stream in graph.outputs.items()
            if name in _KEPT and isinstance(first.get(stream), _KEPT[name])
        }
        waveforms = _waveform_streams(graph, first) if with_waveforms and "rates" in graph.outputs else {}
        self._traces = {name: (stream, SlowTrace(first[stream])) for name, stream in waveforms.items()}

    def add(self, streams: Streams) -> None:
        for stream, chunks in self._parts.values():
            chunks.append(streams[stream])
        for stream, trace in self._traces.values():
            trace.add(streams[stream])

    def found(self) -> Found:
        waveforms = {
            name if len(trace.channels) == 1 else f"{name}[{channel}]": column
            for name, (_, trace) in self._traces.items()
            for channel, column in zip(trace.channels, trace.columns(), strict=True)
        }
        return Found({name: chunks[0].concat(chunks) for name, (_, chunks) in self._parts.items()}, waveforms)


def _waveform_streams(graph: Graph, streams: Streams) -> dict[str, StreamName]:
    if (declared := graph.outputs.get("waveform")) and isinstance(streams.get(declared), Signal):
        return {"waveform": declared}
    return breathing_waveforms(graph, streams)
