"""A graph with its settings and plugins, in a form that can be sent to a worker and told from any other."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import respgraph
import respgraph.nodes
from respgraph import Node, UserError, __version__
from respgraph.engine.graph import Graph, load_graph
from respgraph.engine.graph_file import find_graph, shipped_folder
from respgraph.inputs import parse_input

_plugins_seen: dict[Path, str] = {}


@dataclass(frozen=True)
class Recipe:
    graph: str | Mapping[str, Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    plugins: tuple[Path | type[Node], ...] = ()
    source_options: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: str = ""
    """Of the release, the graph, its plugins and the files that it names, as they were when it was sealed."""

    def load(self, input_name: str | Path = "input") -> Graph:
        """The checked graph with this input, sinks and all."""
        source = parse_input(input_name, None, self.plugins, **self.source_options)
        graph = load_graph(self.graph, self.settings, self.plugins, source)
        if len(sources := graph.sources) > 1:
            raise UserError(
                f"{graph.name}: it has the sources {', '.join(spec.name for spec in sources)}, but here each "
                "recording is the only input. Keep one."
            )
        return graph

    def sealed(self) -> "Recipe":
        """Checked, with its fingerprint, and with paths that hold in any working folder."""
        fingerprint, graph = self._fingerprint(), self.graph
        if isinstance(graph, str) and shipped_folder() not in (path := find_graph(graph)).parents:
            graph = str(path.absolute())
        plugins = tuple(plugin.absolute() if isinstance(plugin, Path) else plugin for plugin in self.plugins)
        return replace(self, graph=graph, plugins=plugins, fingerprint=fingerprint)

    def verify(self) -> None:
        """Make sure that this process would run what was submitted."""
        if self._fingerprint() != self.fingerprint:
            raise UserError(
                "the graph, a plugin, a model or respgraph itself differs from when the command started. "
                "A cluster's workers need the same release and the same files; restart them after an upgrade."
            )

    def files_used(self, graph: Graph) -> set[Path]:
        return {*(plugin for plugin in self.plugins if isinstance(plugin, Path)), *_files_used(graph)}

    def _fingerprint(self) -> str:
        _forget_changed(plugin for plugin in self.plugins if isinstance(plugin, Path))
        graph = self.load().without_sinks()
        nodes = [
            (spec.name, spec.type.type_name, spec.params, spec.inputs, spec.optional) for spec in graph.nodes
        ]
        files = sorted({digest([path]) for path in self.files_used(graph)})
        described = json.dumps([__version__, nodes, dict(graph.outputs), files], sort_keys=True, default=str)
        return hashlib.sha256(described.encode()).hexdigest()


def digest(paths: Iterable[Path]) -> str:
    """A hash of what these files hold."""
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


@cache
def own_code() -> str:
    """A hash of the library, the nodes and their models: a checkout changes without a new version."""
    library, nodes = Path(respgraph.__file__).parent, Path(respgraph.nodes.__file__).parent
    files = {*library.rglob("*.py"), *nodes.rglob("*.py"), *nodes.rglob("*.json")}
    return digest(sorted(files, key=lambda path: (path.is_relative_to(nodes), path.parts)))


def _files_used(graph: Graph) -> Iterator[Path]:
    """The code of other packages' nodes, and each file that a parameter names, such as a model."""
    for spec in (spec for spec in graph.nodes if not spec.is_source):
        code = getattr(sys.modules.get(spec.type.__module__), "__file__", None)  # a notebook has none
        if code and not spec.type.__module__.startswith("respgraph.") and Path(code).is_file():
            yield Path(code)
        yield from filter(os.path.isfile, spec.paths("read"))


def _forget_changed(plugins: Iterable[Path]) -> None:
    """A cluster's worker outlives a command, and would go on using a plugin as it first imported it."""
    for path in (plugin.resolve() for plugin in plugins if plugin.is_file()):
        now = digest([path])
        if _plugins_seen.setdefault(path, now) != now:
            _plugins_seen[path] = now
            for name, module in list(sys.modules.items()):
                if name.startswith("respgraph_plugin_") and Path(module.__file__ or "").resolve() == path:
                    sys.modules.pop(name, None)
