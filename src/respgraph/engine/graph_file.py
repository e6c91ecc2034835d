"""Finding and reading one graph file. What its nodes mean is the business of `graph`."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

from respgraph.engine.errors import GraphError, suggest

VERSION = 2
MAX_BYTES = 1_000_000
MAX_JSON_DEPTH = 32
NAME = r"^[^\W\d][\w-]{0,63}$"
REFERENCE = rf"^\${NAME[1:]}"

_GRAPH_KEYS = {
    "$schema": str,
    "version": int,
    "description": str,
    "variables": dict,
    "inputs": list,
    "nodes": dict,
    "outputs": dict,
}
_NODE_KEYS = {"type": str, "graph": str, "in": object, "params": dict, "optional": bool, "description": str}
_JSON_NAMES = {str: "text", int: "a whole number", list: "a list", dict: "an object", bool: "true or false"}
_NAME_RULE = "a name is a letter, then up to 63 letters, digits, '_' or '-'."
_STRINGS_AND_BRACKETS = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[\[\]{}]', re.DOTALL)
_DOLLARS_AND_NAME = re.compile(rf"\$+{NAME[1:]}")


@dataclass(frozen=True)
class Reference:
    """A parameter's value that was written "$name"."""

    name: str


@dataclass
class GraphFile:
    """The well-formed parts of a file. `nodes` maps a malformed node to None."""

    label: str
    path: Path | None
    description: str = ""
    inputs: list[str] = field(default_factory=list)
    nodes: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)


class _Object(dict[str, Any]):
    """A JSON object that remembers which keys it was given twice."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]


def shipped_folder() -> Path:
    return Path(str(resources.files("respgraph.graphs")))


def shipped_graphs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.json")) if path.stem != "schema"}


def find_graph(name: str | Path, folder: Path = Path()) -> Path:
    """A name without `.json` is a shipped graph if there is one; anything else is a path from `folder`."""
    try:
        for path in (shipped_folder() / f"{name}.json", folder / name, folder / f"{name}.json"):
            if path.is_file():
                return path
    except (OSError, ValueError):
        pass  # not a possible file name
    hint = suggest(Path(name).stem, shipped_graphs())
    raise GraphError(f"'{name!s:.200}' is neither a file nor a shipped graph. {hint}")


def open_graph(graph: str | Path | Mapping[str, Any], faults: list[str]) -> GraphFile:
    """Read a shipped graph, a file or a dict."""
    if isinstance(graph, Mapping):
        return parse_graph(json.dumps(graph, default=str), "graph", None, faults)
    return read_graph(find_graph(graph), faults)


def read_graph(path: Path, faults: list[str]) -> GraphFile:
    """Read a file, adding what is wrong with it to `faults`. Raises GraphError if nothing can be read."""
    label = path.name if shipped_folder() in path.parents else str(path)
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise GraphError(f"{label}: cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise GraphError(f"{label}: over {MAX_BYTES:,} bytes, the limit for a graph. Is it a recording?")
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        # Only free text can be affected. In an East Asian code page a second byte may look like a backslash.
        text = re.sub(rb"(?<=[\x80-\xff])\\", b"?", raw).decode("cp1252", errors="replace")
    return parse_graph(text, label, path, faults)


def parse_graph(text: str, label: str, path: Path | None, faults: list[str]) -> GraphFile:
    document = _parse_json(text, label)
    if not isinstance(document, dict):
        raise GraphError(f'{label}: a graph is a JSON object with "version" and "nodes".')
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise GraphError(f"{label}: format version {version} is newer than {VERSION}. Upgrade respgraph.")
    if version not in (1, VERSION) or version is True:
        faults.append(f'{label}: the format version is missing or wrong. Write "version": 1, or {VERSION}.')
    elif version == 1 and "variables" in document:
        faults.append(f'{label}: version 1 has no "variables". Write "version": {VERSION}.')
    _find_repeated_keys(document, label, (), faults)
    parts = _known_keys(document, _GRAPH_KEYS, label, faults)
    graph = GraphFile(label, path, parts.get("description", ""))
    if not parts.get("nodes"):
        faults.append(f'{label}: it has no nodes. Add "nodes": {{"in": {{"type": "source"}}}}.')
    for name, node in parts.get("nodes", {}).items():
        graph.nodes[name] = _read_node(name, node, f"{label}: node '{name:.80}'", faults)
    for name in parts.get("inputs", []):
        if isinstance(name, str) and re.fullmatch(NAME, name) and name not in graph.nodes:
            graph.inputs.append(name)
        else:
            faults.append(f"{label}: input {name!r:.80} must be a name that no node has.")
    for name, stream in parts.get("outputs", {}).items():
        if isinstance(stream, str):
            graph.outputs[name] = stream
        else:
            faults.append(f'{label}: output \'{name}\' must be text, "node" or "node.port".')
    if version == VERSION or "variables" in parts:
        _read_variables(graph, parts.get("variables", {}), faults)
    return graph


def escaped(value: Any) -> Any:
    """A plain value as a parameter of version 2 must hold it, so that it is not taken for a variable."""
    return f"${value}" if isinstance(value, str) and _DOLLARS_AND_NAME.fullmatch(value) else value


def _read_variables(graph: GraphFile, variables: dict[str, Any], faults: list[str]) -> None:
    """Turn each "$name" among the parameters into a `Reference`, and each "$$name" into text."""
    graph.variables, used = variables, set()
    for node, entry in graph.nodes.items():
        params = entry.get("params", {}) if entry else {}
        for key, value in params.items():
            if not (isinstance(value, str) and _DOLLARS_AND_NAME.fullmatch(value)):
                continue
            if (name := value[1:]).startswith("$"):
                params[key] = name
                continue
            params[key] = Reference(name)
            used.add(name)
            if name not in variables:
                faults.append(
                    f"{graph.label}: node '{node}': parameter '{key:.80}': unknown variable '{name}'. "
                    f'{suggest(name, variables)} (Add it to "variables", or write "${value}" for the text.)'
                )
    for name in variables:
        place = f"{graph.label}: variable '{name:.80}'"
        if not re.fullmatch(NAME, name):
            faults.append(f"{place}: {_NAME_RULE}")
        elif name not in used and all(graph.nodes.values()):  # a malformed node may be its user
            faults.append(f'{place}: nothing uses it. Give a parameter the value "${name}", or remove it.')


def _parse_json(text: str, label: str) -> Any:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    depth = 0
    for token in _STRINGS_AND_BRACKETS.findall(text):
        depth += (token in "[{") - (token in "]}")
        if depth > MAX_JSON_DEPTH:
            raise GraphError(f"{label}: brackets nest deeper than {MAX_JSON_DEPTH}, the limit for a graph.")
    try:
        return json.loads(text, object_pairs_hook=_Object, parse_float=_number)
    except json.JSONDecodeError as error:
        place = f"{label}, line {error.lineno}, column {error.colno}"
        raise GraphError(f"{place}: not valid JSON: {error.msg}. {_syntax_hint(text, error.pos)}") from None
    except ValueError:
        raise GraphError(f"{label}: a number has too many digits.") from None


def _number(text: str) -> float:
    """JSON has one kind of number, so an order of 4.0 is a whole number."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _syntax_hint(text: str, position: int) -> str:
    if re.search(r",\s*[}\]]", text[len(text[:position].rstrip()) - 1 : position + 1]):
        return "Remove the comma before the closing bracket."
    if text[position : position + 1] in ("/", "#"):
        return 'JSON has no comments: use a "description" key.'
    if text[position : position + 1] in ("'", "\u201c", "\u201d"):
        return 'Use plain double quotes (").'
    return "Look for a missing comma, quote or bracket there or just before."


def _find_repeated_keys(value: Any, label: str, trail: tuple[str, ...], faults: list[str]) -> None:
    if isinstance(value, _Object):
        place = f" in '{'.'.join(trail)}'" if trail else ""
        faults += [f"{label}: duplicate key '{key}'{place}. Rename or remove one." for key in value.repeated]
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            _find_repeated_keys(inner, label, (*trail, str(key)), faults)


def _known_keys(
    given: dict[str, Any], known: dict[str, type], place: str, faults: list[str]
) -> dict[str, Any]:
    kept = {}
    for key, value in given.items():
        if key not in known:
            faults.append(f"{place}: unknown key '{key:.80}'. {suggest(key, known)}")
        elif not isinstance(value, known[key]):
            faults.append(f'{place}: "{key}" must be {_JSON_NAMES[known[key]]}.')
        else:
            kept[key] = value
    return kept


def _read_node(name: str, given: Any, place: str, faults: list[str]) -> dict[str, Any] | None:
    if not re.fullmatch(NAME, name):
        faults.append(f"{place}: {_NAME_RULE}")
        return None
    node = _known_keys(given, _NODE_KEYS, place, faults) if isinstance(given, dict) else {}
    if ("type" in node) == ("graph" in node):
        faults.append(f'{place}: must be an object with either "type" or "graph".')
        return None
    wiring = node.get("in", {})
    for streams in wiring.values() if isinstance(wiring, dict) else [wiring]:
        if not all(
            isinstance(stream, str) for stream in (streams if isinstance(streams, list) else [streams])
        ):
            faults.append(f'{place}: "in" takes "node", "node.port", a list of them, or an object by port.')
            return None
    return node
