"""The nodes and streams of a flat graph, before it runs."""

import builtins
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from respgraph.engine.node import Node, PathUse, Source, output_ports, params_model
from respgraph.engine.streams import Chunk


class StreamName(str):
    """`node.port`. Inside a subgraph a node's name is `outer/inner`."""

    @property
    def node(self) -> str:
        return self.rpartition(".")[0]

    @property
    def port(self) -> str:
        return self.rpartition(".")[2]

    @property
    def label(self) -> str:
        """As users write it: without the port of a node that has only `out`."""
        return self.removesuffix(".out")


@dataclass
class NodeSpec:
    name: str
    type: builtins.type[Node]
    params: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, list[StreamName]] = field(default_factory=dict)
    optional: bool = False
    file: str = ""
    stands_for: builtins.type[Node] | None = None
    """The placeholder that this source has replaced. Its ports may be wired, though this one lacks some."""
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By parameter, the variables that pass its value in. The last is the outermost, which holds it."""

    @property
    def place(self) -> str:
        return f"{self.file}: node '{self.name}'" if self.file else f"node '{self.name}'"

    @property
    def is_source(self) -> bool:
        return issubclass(self.type, Source)

    @property
    def ports(self) -> dict[str, builtins.type[Chunk]]:
        return output_ports(self.stands_for or self.type) | output_ports(self.type)

    @property
    def streams(self) -> dict[StreamName, builtins.type[Chunk]]:
        """What it gives. A sink gives nothing."""
        return {self.stream(port): kind for port, kind in self.ports.items()}

    @property
    def reads(self) -> list[StreamName]:
        return [stream for streams in self.inputs.values() for stream in streams]

    def stream(self, port: str) -> StreamName:
        return StreamName(f"{self.name}.{port}")

    def make(self) -> Any:
        return self.type(**self.params)

    def paths(self, use: Literal["read", "write"]) -> Iterator[Path]:
        """The files that its parameters name."""
        for name, declared in params_model(self.type).model_fields.items():
            value = self.params.get(name, declared.default)
            for item in value if isinstance(value, list | tuple) else [value]:
                if item and isinstance(item, str | Path) and self._use(name, declared.metadata, item) == use:
                    yield Path(os.path.expanduser(item) if use == "read" else item)  # noqa: PTH111 (never raises)

    def _use(self, name: str, marks: list[Any], value: str | Path) -> str | None:
        declared = next((mark for mark in marks if isinstance(mark, PathUse)), None)
        if declared or self.type.__module__.startswith("respgraph."):
            return declared
        # A plugin that was written for release 0.2.0 could not declare its paths.
        if name == "path" and not self.streams:
            return "write"
        is_usual = name == "model" or (name == "path" and self.is_source)
        return "read" if is_usual or os.path.isfile(value) else None  # noqa: PTH113 (never raises)
