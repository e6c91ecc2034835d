"""What the word INPUT means, and keeping a run from writing over one."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from respgraph import Chunk, Signal, Source, UserError
from respgraph.engine.graph import Graph, Text, load_graph
from respgraph.engine.scheduler import Scheduler
from respgraph.io.files.parts import files_of
from respgraph.io.output import Kind, check

ONLY_SOURCE = {"version": 1, "nodes": {"in": {"type": "source"}}}
Input = str | Path | Sequence[str | Path]
# For each type of live source, the parameter that takes the rest of the input, and help if it must.
LIVE = {
    "serial": ("port", "needs a port, as in serial:/dev/ttyACM0. `respgraph ports` lists them."),
    "polar": ("id", ""),
    "lsl_inlet": ("name", "needs the name of a stream, as in lsl:ECG."),
}


def kind_of(text: str | Path) -> str:
    """The type of source that reads this input."""
    kind, colon, _ = text.partition(":") if isinstance(text, str) else ("", "", "")
    kind = {"lsl": "lsl_inlet"}.get(kind, kind)  # the node type `lsl` is the sink
    return kind if kind in ("sim", "serial") or (colon and kind in LIVE) else "file"


def expand_wildcards(words: Iterable[str]) -> list[str]:
    """Each pattern such as *.edf as the files that it matches: the shells of Windows leave that to us."""
    found = []
    for word in words:
        is_pattern = kind_of(word) == "file" and re.search(r"[*?]", word) and not os.path.lexists(word)
        pattern = os.path.expanduser(word).replace("[", "[[]")  # noqa: PTH111 (never raises)
        found += (sorted(glob.glob(pattern)) if is_pattern else []) or [word]  # noqa: PTH207 (takes any path)
    return found


def parse_input(given: Input, duration: float | None = None, **options: Any) -> tuple[str, dict[str, Any]]:
    """The source type and parameters for the files of one recording, a live input, or `sim:NAME=VALUE,...`.

    `options` are further parameters; those that are None are left out. The simulator runs for `duration`.
    """
    params = {name: value for name, value in options.items() if value is not None}
    text, *more = [given] if isinstance(given, str | Path) else given
    if more and (others := [name for name in (text, *more) if kind_of(name) != "file"]):
        raise UserError(f"{others[0]} must be the only input. Only files can be parts of one recording.")
    kind, rest = kind_of(text), str(text).partition(":")[2]
    if kind in LIVE:
        name, needed = LIVE[kind]
        if needed and not rest:
            raise UserError(f"'{str(text).rstrip(':')}:' {needed}")
        return kind, ({name: rest} if rest else {}) | params
    if kind == "sim":
        for setting in filter(None, re.split(r",(?=\s*[A-Za-z_]\w*\s*=)", rest)):
            name, equals, value = setting.partition("=")
            if not equals:
                raise UserError(f"'{text}': write sim:NAME=VALUE,... `respgraph nodes sim` lists the names.")
            params[name.strip()] = Text(value.strip())
        return "sim", ({"duration_s": duration} if duration else {}) | params
    return "file", {"path": str(text), **({"parts": list(map(str, more))} if more else {}), **params}


def protect(
    graph: Graph,
    outputs: Iterable[tuple[str | Path | None, Kind | None]] = (),
    inputs: Iterable[Path] = (),
    force: bool = False,
) -> None:
    """Refuse a run whose sinks or further `outputs` would replace a file that it reads, or each other."""
    read, written = [*inputs, *graph.files], list(outputs)
    for spec in graph.nodes:
        path, model = spec.params.get("path"), spec.params.get("model")
        if isinstance(path, str) and issubclass(spec.type, Source):
            for part in (path, *spec.params.get("parts", ())):
                read += files_of(Path(part).expanduser())
        elif isinstance(path, str) and not spec.streams:
            written.append((path, None))  # the sink knows its own kind
        if model and isinstance(model, str):
            read.append(Path(model).expanduser())
    check(written, read, force)


def open_input(text: Input, **options: Any) -> Iterator[Mapping[str, Chunk]]:
    """The raw chunks of an input by port, as `Source.read` yields them."""
    graph = load_graph(ONLY_SOURCE, source=parse_input(text, **options))
    source = graph.nodes[0].type(**graph.nodes[0].params)
    assert isinstance(source, Source)
    try:
        yield from source.read()
    finally:
        source.close()


def read_input(
    text: Input, duration: float | None = None, start: float = 0.0, **options: Any
) -> dict[str, Signal]:
    """The signals of an input, whole and in memory, by port."""
    graph = load_graph(ONLY_SOURCE, source=parse_input(text, duration and start + duration, **options))
    parts: dict[str, list[Signal]] = {}
    with Scheduler(graph, start=start) as scheduler:
        for streams in scheduler.ticks(duration=duration):
            for name, chunk in streams.items():
                if isinstance(chunk, Signal):
                    parts.setdefault(name.removeprefix("in."), []).append(chunk)
    return {port: Signal.concat(chunks) for port, chunks in parts.items()}
