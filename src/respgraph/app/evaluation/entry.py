"""A graph as it is evaluated: cut down to the scored outputs, without sinks, and blind to the reference."""

import re
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from respgraph import Rates, UserError
from respgraph.app.batch.recipe import Recipe
from respgraph.engine.errors import suggest
from respgraph.engine.graph import Graph
from respgraph.engine.graph_file import GraphFile, open_graph
from respgraph.engine.registry import Plugin
from respgraph.engine.spec import StreamName
from respgraph.io.channels import role_of
from respgraph.io.tracks import Recording
from respgraph.nodes.sources.file import FileSource

SCORED_OUTPUTS = ("rates", "beats", "waveform", "pauses")


class _FileWithoutBelt(FileSource):
    def open(self) -> Recording:
        recording = super().open()
        belt = recording.tracks.pop("resp", None)
        for port, track in recording.tracks.items():
            for name in track.names:
                if role_of(name) == "resp" or (belt and name in belt.names):
                    raise UserError(f"{name!r} is the reference belt, so it cannot be the {port} signal.")
        return recording


@dataclass(frozen=True)
class Entry:
    """`output` names the stream of rates to score, if that is not the graph's own."""

    label: str
    recipe: Recipe = field(compare=False)
    output: str = ""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells a worker that it has loaded this entry before."""

    @property
    def whole(self) -> Graph:
        return _loaded(self)

    @property
    def files(self) -> list[Path]:
        """The graph's own files, and its plugins and models."""
        return [*self.whole.files, *self.recipe.files_used(self.whole.without_sinks())]

    def graph(self, path: Path, wanted: Iterable[str] = SCORED_OUTPUTS) -> Graph:
        """The nodes that give the `wanted` outputs. The belt is withheld unless it is all that they read."""
        graph = self.whole
        outputs = {"rates": self._chosen(graph)} if self.output else graph.outputs
        outputs = {name: outputs[name] for name in wanted if name in outputs}
        graph = graph.pruned(outputs).with_source(params=graph.source.params | {"path": str(path)})
        return graph if reads_belt_only(graph) else graph.with_source(type=_FileWithoutBelt)

    def _chosen(self, graph: Graph) -> StreamName:
        streams = [stream for spec in graph.nodes for stream, kind in spec.streams.items() if kind is Rates]
        known = {stream.label: stream for stream in streams}
        known |= {name: stream for name, stream in graph.outputs.items() if stream in streams}
        if (named := graph.streams.get(self.output)) and named in streams:  # such as a subgraph's output
            known.setdefault(self.output, named)
        if self.output not in known:
            raise UserError(
                f"{graph.name}: no output or node '{self.output}' gives rates. {suggest(self.output, known)}"
            )
        return known[self.output]


@lru_cache(maxsize=2048)
def _loaded(entry: Entry) -> Graph:
    entry.recipe.verify()
    return entry.recipe.load()


def reads_belt_only(graph: Graph) -> bool:
    read = {*graph.outputs.values(), *(stream for spec in graph.nodes for stream in spec.reads)}
    return {stream.port for stream in read & graph.source.streams.keys()} == {"resp"}


def make_entries(
    graphs: Mapping[str, str | Mapping[str, Any]],
    settings: Mapping[str, Any],
    plugins: Iterable[Plugin],
    source_options: Mapping[str, Any],
) -> list[Entry]:
    """Check each `GRAPH`, `GRAPH:OUTPUT` or dict. A setting goes to each graph with its node or variable."""
    parts = {label: split_name(one) if isinstance(one, str) else (one, "") for label, one in graphs.items()}
    files = {label: open_graph(graph, []) for label, (graph, _) in parts.items()}
    loaded = tuple(plugin if isinstance(plugin, type) else Path(plugin) for plugin in plugins)
    entries = []
    for label, (graph, output) in parts.items():
        own = {
            key: value
            for key, value in settings.items()
            # One that fits no graph goes to all, so that loading explains the fault.
            if _takes(files[label], key) or not any(_takes(other, key) for other in files.values())
        }
        entry = Entry(label, Recipe(graph, own, loaded, source_options).sealed(), output)
        if not entry.graph(Path("input"), ("rates", "beats")).outputs:
            raise UserError(f"{label}: it has no rates or beats output, so there is nothing to score.")
        entries.append(entry)
    return entries


def split_name(name: str) -> tuple[str, str]:
    graph, _, output = name.rpartition(":")
    is_output = len(graph) > 1 and re.fullmatch(r"[A-Za-z][\w/.-]*", output) and not output.endswith(".json")
    return (graph, output) if is_output else (name, "")  # one letter before the colon is a Windows drive


def _takes(file: GraphFile, setting: str) -> bool:
    name, *inner = re.split(r"[./]", setting)
    return name in (file.nodes if inner else file.variables)
