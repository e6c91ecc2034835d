"""Finding the streams inside a graph that reports, scores and the monitor show."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from respgraph import Signal
from respgraph.engine.graph import Graph
from respgraph.engine.spec import StreamName

MAX_WAVEFORM_HZ = 30.0


def possible_waveforms(graph: Graph) -> dict[StreamName, str]:
    """The labels of derived streams that are outputs or feed an estimator."""
    labels = {stream: name for name, stream in graph.outputs.items()}
    for spec in graph.nodes:
        if spec.streams and Signal not in spec.streams.values():
            labels |= {stream: stream.label for stream in spec.reads if stream not in labels}
    sources = {spec.name for spec in graph.sources}
    return {stream: label for stream, label in labels.items() if stream.node not in sources}


def breathing_waveforms(graph: Graph, streams: Mapping[StreamName, Any]) -> dict[str, StreamName]:
    """Those of `possible_waveforms` that are slow signals, by label."""
    return {
        label: stream
        for stream, label in possible_waveforms(graph).items()
        if isinstance(chunk := streams.get(stream), Signal) and chunk.rate <= MAX_WAVEFORM_HZ
    }


def sensor_branches(graph: Graph) -> dict[StreamName, list[StreamName]]:
    """For each stream of a source that feeds the rates, the last streams that come from it alone."""
    flow: nx.DiGraph[StreamName] = nx.DiGraph()
    flow.add_nodes_from(stream for spec in graph.nodes for stream in spec.streams)
    flow.add_edges_from((read, made) for spec in graph.nodes for read in spec.reads for made in spec.streams)
    fed = {raw: {raw, *nx.descendants(flow, raw)} for spec in graph.sources for raw in spec.streams}
    branches: dict[StreamName, list[StreamName]] = {}
    waiting = [graph.outputs["rates"]] if "rates" in graph.outputs else []
    for stream in waiting:
        if len(sensors := [raw for raw in fed if stream in fed[raw]]) == 1:
            branches.setdefault(sensors[0], []).append(stream)
        else:
            waiting += [other for other in flow.predecessors(stream) if other not in waiting]
    return branches
