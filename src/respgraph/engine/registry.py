"""Finding node types: through the `respgraph.nodes` entry point group, and in plugin files."""

import importlib
import importlib.util
import logging
import pkgutil
import sys
import traceback
import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from respgraph.engine.errors import UserError
from respgraph.engine.node import Node, Source, input_ports, output_ports

Plugin = str | Path | type[Node]
NodeTypes = dict[str, type[Node]]


def node_types(plugins: Iterable[Plugin] = ()) -> NodeTypes:
    """Every installed node type by name, with those of `plugins`: Python files or node classes."""
    types = dict(_installed())
    for plugin in plugins:
        for node in [plugin] if isinstance(plugin, type) else _load_file(Path(plugin)):
            _add(types, node)
    return dict(sorted(types.items()))


def by_prefix(types: NodeTypes) -> dict[str, type[Source]]:
    """The sources that can be given as an INPUT such as `serial:COM3`."""
    sources = (node for node in types.values() if issubclass(node, Source))
    return {source.input_prefix: source for source in sources if source.input_prefix}


@cache
def _installed() -> NodeTypes:
    types: NodeTypes = {}
    # Ours first, so that another package cannot change what a shipped graph means.
    for entry in sorted(entry_points(group="respgraph.nodes"), key=lambda entry: entry.name != "respgraph"):
        try:
            found = entry.load()
            for node in _walk(found) if isinstance(found, ModuleType) else [found]:
                _add(types, node)
        except Exception as error:
            if entry.name == "respgraph":
                raise
            logging.getLogger("respgraph").warning("Nodes from '%s' are left out: %s", entry.value, error)
    return types


def _add(types: NodeTypes, node: type[Node]) -> None:
    if not node.type_name:
        raise UserError(f'{node.__name__} has no type name. Write `class {node.__name__}(Node, type="...")`.')
    if issubclass(node, Source) and (rival := by_prefix(types).get(node.input_prefix, node)) is not node:
        raise UserError(
            f"{node.__name__}: the prefix '{node.input_prefix}' is taken by the node type "
            f"'{rival.type_name}'. Give it another."
        )
    if (other := types.setdefault(node.type_name, node)) is not node:
        raise UserError(
            f"{node.__name__}: the node type '{node.type_name}' is taken by "
            f"{other.__module__}.{other.__name__}. Give it another name."
        )


def _walk(module: ModuleType) -> Iterator[type[Node]]:
    for value in vars(module).values():
        is_node = isinstance(value, type) and issubclass(value, Node)
        if is_node and value.type_name and value.__module__ == module.__name__:
            yield value
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        yield from _walk(importlib.import_module(f"{module.__name__}.{child.name}"))


def _load_file(path: Path) -> list[type[Node]]:
    name = f"respgraph_plugin_{zlib.crc32(bytes(path.resolve())):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise UserError(f"{path}: no such Python file. A plugin is a .py file that defines nodes.")
    module = sys.modules.get(name)
    try:
        if module is None:
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        nodes = list(_walk(module))
        for node in nodes:
            input_ports(node), output_ports(node)
    except Exception as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == spec.origin]
        raise UserError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error
    if not nodes:
        raise UserError(f'{path} defines no node. Write `class Gain(Node, type="gain")`.')
    return nodes
