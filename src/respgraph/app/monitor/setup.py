"""What the monitor runs: a graph's file, an input, and the parameter values that are laid over the file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from respgraph import UserError
from respgraph.app import options
from respgraph.app.graph_text import dotted
from respgraph.app.runs import with_tables
from respgraph.engine.flatten import PLACEHOLDER, Flattener, Scope, resolved
from respgraph.engine.graph import Graph, NodeSpec, load_graph
from respgraph.engine.graph_file import open_graph
from respgraph.engine.node import params_model
from respgraph.engine.registry import node_types
from respgraph.inputs import parse_input, protect


@dataclass(frozen=True)
class Setup:
    """Values go by NODE.PARAM or VARIABLE. Of `settings`, `edits` and `input_edits`, the later wins."""

    graph: str
    inputs: tuple[str, ...] = ()
    plugins: tuple[Any, ...] = ()
    force: bool = False
    flags: Mapping[str, Any] = field(default_factory=dict)
    """--fs, --ecg and --accel, by the name of the source's parameter."""
    described: tuple[str, ...] = ()
    """The input that the command line named. What it says of that one would be wrong for another."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    edits: Mapping[str, Any] = field(default_factory=dict)
    """Changes made in the window and not yet saved."""
    input_edits: Mapping[str, Any] = field(default_factory=dict)
    """Changes that hold for this input alone, such as its baud rate, and have no place in the file."""

    @staticmethod
    def of(
        words: Sequence[str] | None,
        settings: Iterable[str] | None = None,
        plugins: Sequence[Any] | None = None,
        force: bool = False,
        **flags: Any,
    ) -> "Setup":
        """From the command's [GRAPH] INPUT... and its options."""
        graph, inputs = options.graph_and_inputs(words, plugins)
        given = {name: value for name, value in flags.items() if value is not None}
        values = options.parse_settings(settings)
        return Setup(graph, tuple(inputs), tuple(plugins or ()), force, given, tuple(inputs), values)

    def load(self) -> "Loaded":
        flat = Flattener(node_types(self.plugins))
        flat.expand(Scope(open_graph(self.graph, flat.faults)), optional=False)
        written = flat.variables() | {
            dotted(f"{spec.name}.{name}"): resolved(spec.params.get(name, declared.default))
            for spec in flat.specs.values()
            for name, declared in params_model(spec.type).model_fields.items()
        }
        source = flat.placeholder or next(iter(flat.sources()), None)
        waiting = not self.inputs and source is flat.placeholder
        given = self._command_line(dotted(f"{source.name}.") if source else ".", waiting)
        values = given | dict(self.edits) | dict(self.input_edits)
        graph = with_tables(load_graph(self.graph, values, self.plugins, self.source()), [], self.force)
        if (count := len(graph.sources)) != 1:
            raise UserError(f"{graph.name}: it has {count} sources, and the monitor shows exactly one.")
        protect(graph, inputs=self.plugin_files)
        return Loaded(self, graph, written, given)

    def source(self) -> tuple[str, dict[str, Any]] | None:
        """The type and parameters that the input gives the source. The simulator runs until it is stopped."""
        if not self.inputs:
            return None
        kind, params = parse_input(self.inputs, None, self.plugins)
        return kind, ({"duration_s": None} if kind == "sim" else {}) | params

    @property
    def plugin_files(self) -> list[Path]:
        return [plugin for plugin in self.plugins if isinstance(plugin, Path)]

    def _command_line(self, source_prefix: str, waiting: bool) -> dict[str, Any]:
        settings = {dotted(key): value for key, value in self.settings.items()}
        if waiting or self.described not in ((), self.inputs):
            return {key: value for key, value in settings.items() if not key.startswith(source_prefix)}
        if not self.described and (source := self.source()) and source[0] == "sim":
            return settings
        return {source_prefix + name: value for name, value in self.flags.items()} | settings


class Loaded(NamedTuple):
    setup: Setup
    graph: Graph
    written: Mapping[str, Any]
    """Every parameter and variable that the file can hold, as the file alone would have it."""
    given: Mapping[str, Any]
    """What the command line lays over that."""

    @property
    def has_input(self) -> bool:
        return self.graph.source.type.type_name != PLACEHOLDER

    def value(self, key: str) -> Any:
        """The value in use."""
        if key in self.graph.variables:
            return self.graph.variables[key]
        node, _, name = key.rpartition(".")
        spec = next(spec for spec in self.graph.nodes if dotted(spec.name) == node)
        return spec.params.get(name, params_model(spec.type).model_fields[name].default)

    def source_key(self, name: str) -> str:
        return dotted(f"{self.graph.source.name}.{name}")


def key_of(spec: NodeSpec, name: str) -> str:
    """What a change to a parameter sets: the variable that it takes, or else NODE.PARAM."""
    return spec.variables[name][-1] if name in spec.variables else dotted(f"{spec.name}.{name}")
