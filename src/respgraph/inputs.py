"""What the word INPUT means, and keeping a run from writing over one."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from respgraph import Chunk, Signal, Source, UserError
from respgraph.engine.graph import Graph, Text, load_graph
from respgraph.engine.node import params_model
from respgraph.engine.registry import Plugin, by_prefix, node_types
from respgraph.engine.scheduler import Scheduler
from respgraph.io.claims import COMMAND, Claims
from respgraph.io.files.parts import files_of
from respgraph.io.output import Kind, check

ONLY_SOURCE = {"version": 1, "nodes": {"in": {"type": "source"}}}
Input = str | Path | Sequence[str | Path]


def source_for(text: str | Path, plugins: Iterable[Plugin] = ()) -> type[Source] | None:
    """The source whose prefix this input has. None for a file."""
    prefix, colon, _ = text.partition(":") if isinstance(text, str) else ("", "", "")
    return by_prefix(node_types(plugins)).get(prefix) if colon or prefix in ("sim", "serial") else None


def expand_wildcards(words: Iterable[str], plugins: Iterable[Plugin] = ()) -> list[str]:
    """Each pattern such as *.edf as the files that it matches: the shells of Windows leave that to us."""
    found = []
    for word in words:
        is_pattern = re.search(r"[*?]", word) and not (source_for(word, plugins) or os.path.lexists(word))
        pattern = os.path.expanduser(word).replace("[", "[[]")  # noqa: PTH111 (never raises)
        found += (sorted(glob.glob(pattern)) if is_pattern else []) or [word]  # noqa: PTH207 (takes any path)
    return found


def parse_input(
    given: Input, duration: float | None = None, plugins: Iterable[Plugin] = (), **options: Any
) -> tuple[str, dict[str, Any]]:
    """The source type and parameters for the files of one recording, or for an input with a prefix.

    `options` are further parameters; those that are None are left out. A source with the parameter
    `duration_s`, as the simulator has, runs for `duration`.
    """
    params = {name: value for name, value in options.items() if value is not None}
    text, *more = [given] if isinstance(given, str | Path) else given
    if more and (others := [name for name in (text, *more) if source_for(name, plugins)]):
        raise UserError(f"{others[0]} must be the only input. Only files can be parts of one recording.")
    if not (source := source_for(text, plugins)):
        return "file", {"path": str(text), **({"parts": list(map(str, more))} if more else {}), **params}
    (prefix, _, rest), declared = str(text).partition(":"), params_model(source).model_fields
    if duration and "duration_s" in declared:
        params.setdefault("duration_s", duration)
    if name := source.input_param:
        if not rest and name in declared and declared[name].is_required():
            raise UserError(
                f"'{prefix}:' needs its {name}, as in {prefix}:{name.upper()}. {declared[name].description}"
            )
        return source.type_name, ({name: Text(rest)} if rest else {}) | params
    for setting in filter(None, re.split(r",(?=\s*[A-Za-z_]\w*\s*=)", rest)):
        name, equals, value = setting.partition("=")
        if not equals:
            names = f"`respgraph nodes {source.type_name}` lists the names."
            raise UserError(f"'{text}': write {prefix}:NAME=VALUE,... {names}")
        params[name.strip()] = Text(value.strip())
    return source.type_name, params


def protect(
    graph: Graph,
    outputs: Iterable[tuple[str | Path | None, Kind | None]] = (),
    inputs: Iterable[Path] = (),
    force: bool = False,
    claims: Claims | None = COMMAND,
) -> None:
    """Refuse a run whose sinks or further `outputs` would replace a file that it reads, or each other.

    So is one with an output that another run has claimed.
    """
    read, written = [*inputs, *graph.files], list(outputs)
    for spec in graph.nodes:
        for path in spec.paths("read"):
            read += files_of(path) if spec.is_source else [path]
        written += [(path, None) for path in spec.paths("write")]  # the node knows its own kind
    check(written, read, force, claims)


def open_input(text: Input, **options: Any) -> Iterator[Mapping[str, Chunk]]:
    """The raw chunks of an input by port, as `Source.read` yields them."""
    graph = load_graph(ONLY_SOURCE, source=parse_input(text, **options))
    with closing(graph.source.make()) as source:
        yield from source.read()


def read_input(
    text: Input,
    duration: float | None = None,
    start: float = 0.0,
    plugins: Sequence[Plugin] = (),
    **options: Any,
) -> dict[str, Signal]:
    """The signals of an input, whole and in memory, by port."""
    source = parse_input(text, duration and start + duration, plugins, **options)
    parts: dict[str, list[Signal]] = {}
    with Scheduler(load_graph(ONLY_SOURCE, None, plugins, source), start=start) as scheduler:
        for streams in scheduler.ticks(duration=duration):
            for name, chunk in streams.items():
                if isinstance(chunk, Signal):
                    parts.setdefault(name.port, []).append(chunk)
    return {port: Signal.concat(chunks) for port, chunks in parts.items()}
