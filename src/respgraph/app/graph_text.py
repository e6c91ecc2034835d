"""Changing parameters in a graph's file while every other character stays as its author wrote it."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from respgraph import UserError
from respgraph.engine.graph_file import escaped, shipped_folder
from respgraph.io.output import check, json_kind, replacing

GRAPH = json_kind("a graph", lambda document: False)  # an earlier one is someone's work, so it is protected
_DECODER = json.JSONDecoder()
_BETWEEN = re.compile(r"[\s,:]*")


class _Member(NamedTuple):
    """One entry of a JSON object, and its places in the text."""

    key: str
    key_start: int
    start: int
    end: int


def is_shipped(path: Path) -> bool:
    return shipped_folder().resolve() in path.resolve().parents


def dotted(key: str) -> str:
    """NODE.PARAM in one spelling, since a subgraph's node may be written outer/inner or outer.inner."""
    return key.replace("/", ".")


def save_params(
    source: Path, values: Mapping[str, Any], target: Path, force: bool = False, inputs: Iterable[Path] = ()
) -> None:
    """Write the graph in `source` to `target`, which may be the same file, with `values` as settings."""
    if is_shipped(target):
        raise UserError(f"{target} is among the shipped graphs, which stay as they are. Save it elsewhere.")
    check([(target, None if target == source else GRAPH)], inputs, force)
    try:
        raw = source.read_bytes()
        encoding = json.detect_encoding(raw)
        text = with_params(raw.decode(encoding, "surrogateescape"), values)
    except (OSError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise UserError(f"{source} cannot be read as a graph in UTF-8 ({error}). Nothing is saved.") from None
    with replacing(target) as file:
        file.write(text.encode(encoding, "surrogateescape"))


def with_params(text: str, values: Mapping[str, Any]) -> str:
    """A parameter inside a subgraph is set on the node that uses it, so that its other users keep theirs."""
    for key in sorted(values, key=lambda key: "." in dotted(key)):  # a parameter overrules its variable
        document = json.loads(text)
        place, value = _place_of(document, dotted(key)), values[key]
        is_plain = place[0] == "variables" or document.get("version", 1) == 1
        text = with_value(text, place, value if is_plain else escaped(value))
    return text


def _place_of(document: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """Raises KeyError if the file has lost the node or variable."""
    node, _, name = key.partition(".")
    if not name:
        document["variables"][key]
        return "variables", key
    old = {dotted(one): value for one, value in document["nodes"][node].get("params", {}).items()}.get(name)
    written = [value for other in document["nodes"].values() for value in other.get("params", {}).values()]
    for variable in document.get("variables", ()):
        # Without its last user, the variable would be a fault.
        if old == f"${variable}" and written.count(old) == 1:
            return "variables", variable
    return "nodes", node, "params", name


def with_value(text: str, keys: Sequence[str], value: Any, start: int = 0) -> str:
    """Set a nested value in the first object from `start` on."""
    brace = text.index("{", start)
    members = _members(text, brace)
    if found := [member for member in members if dotted(member.key) == keys[0]]:
        if keys[1:]:
            return with_value(text, keys[1:], value, found[-1].start)
        return text[: found[-1].start] + json.dumps(value) + text[found[-1].end :]
    for key in reversed(keys):
        value = {key: value}
    entry = json.dumps(value)[1:-1]
    if not members:
        return text[: brace + 1] + entry + text[brace + 1 :]
    before = text[: members[-1].key_start]
    indent = before[len(before.rstrip()) :]
    return f"{text[: members[-1].end]},{indent if indent.strip(' ') else ' '}{entry}{text[members[-1].end :]}"


def _members(text: str, brace: int) -> list[_Member]:
    def skip(position: int) -> int:
        between = _BETWEEN.match(text, position)
        return between.end() if between else position

    members, end = [], brace + 1
    while text[key_start := skip(end)] != "}":
        key, key_end = _DECODER.raw_decode(text, key_start)
        end = _DECODER.raw_decode(text, skip(key_end))[1]
        members.append(_Member(key, key_start, skip(key_end), end))
    return members
