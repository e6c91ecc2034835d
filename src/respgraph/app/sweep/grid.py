"""From `--vary NODE.PARAM=A,B,C` to a checked graph for each combination of values."""

import json
import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from respgraph import UserError
from respgraph.app.evaluation.entry import Entry, make_entries
from respgraph.app.graph_text import dotted
from respgraph.engine.errors import suggest
from respgraph.engine.graph import Graph, NodeSpec, Text

log = logging.getLogger("respgraph")
MAX_COMBINATIONS = 1000
_FORM = "NODE.PARAM=A,B,C or VARIABLE=A,B,C, as in --vary rate.window_s=30,45,60"


class Candidate(NamedTuple):
    """One combination. The first candidate is always the graph as it is, with its own values."""

    entry: Entry
    values: dict[str, Any]


def parse_varied(options: Iterable[str]) -> dict[str, list[Text]]:
    varied: dict[str, list[Text]] = {}
    for option in options:
        key, _, text = option.partition("=")
        key, values = dotted(key.strip()), _split(text)
        if not key or not all(values):
            raise UserError(f"--vary {option}: write {_FORM}.")
        if key in varied:
            raise UserError(f"--vary {key} is given twice. List all of its values in one.")
        varied[key] = list(map(Text, dict.fromkeys(values)))
    if (count := math.prod(map(len, varied.values()))) > MAX_COMBINATIONS:
        raise UserError(f"That makes {count} combinations, and the limit is {MAX_COMBINATIONS}. Give fewer.")
    return varied


def _split(text: str) -> list[str]:
    """Cut at each comma outside brackets and double quotes, so that a value may be a list."""
    values, depth = [""], 0
    for token in re.findall(r'"(?:\\.|[^"\\])*"|.', text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def make_candidates(
    name: str,
    varied: Mapping[str, Sequence[Text]],
    settings: Mapping[str, Any],
    plugins: Sequence[Path],
    source_options: Mapping[str, Any],
) -> list[Candidate]:
    """A combination that the graph refuses is left out, unless one of its values works in no other."""

    def candidate(label: str, values: Mapping[str, Text]) -> Candidate:
        [entry] = make_entries({label: name}, {**settings, **values}, plugins, source_options)
        return Candidate(entry, {key: value_of(entry.whole, key) for key in values})

    first = candidate(name, {})
    graph = first.entry.whole
    for key in varied:
        if "." not in key and key not in graph.variables:
            hint = suggest(key, graph.variables)
            raise UserError(f"--vary {key}: {graph.name} has no such variable. {hint} (Write {_FORM}.)")
    candidates, faults, unused = [], {}, {(key, value) for key in varied for value in varied[key]}
    for combination in product(*varied.values()):
        values = dict(zip(varied, combination, strict=True))
        try:
            candidates.append(candidate(" ".join(f"{key}={value}" for key, value in values.items()), values))
            unused -= values.items()
        except UserError as error:
            faults[tuple(values.items())] = str(error)
    for pairs, fault in faults.items():
        if hopeless := [f"--vary {key}={value}" for key, value in pairs if (key, value) in unused]:
            raise UserError(f"{' '.join(hopeless)}: {fault}")
    for pairs, fault in faults.items():
        log.warning("%s is left out: %s", " ".join(map("=".join, pairs)), fault)
    first.values.update({key: value_of(graph, key) for key in varied})
    scored = {spec.name for spec in first.entry.graph(Path("input"), ("rates", "beats")).nodes}
    for key in varied:
        if scored.isdisjoint(spec.name for spec in _users(graph, key)):
            log.warning("%s cannot change the scores: its node feeds neither the rates nor the beats.", key)
    return [first, *(other for other in candidates if other.values != first.values)]


def value_of(graph: Graph, key: str) -> Any:
    """What NODE.PARAM or a variable is in a loaded graph, as JSON would hold it."""
    if key in graph.variables:
        value = graph.variables[key]
    else:
        value = getattr(_users(graph, key)[0].make(), key.rpartition(".")[2])
    return json.loads(json.dumps(value, default=str))


def _users(graph: Graph, key: str) -> list[NodeSpec]:
    """The nodes that a setting reaches. A subgraph's `source` stands for the outer one."""
    if key in graph.variables:
        return [spec for spec in graph.nodes if any(key in keys for keys in spec.variables.values())]
    name = key.rpartition(".")[0].replace(".", "/")
    return [spec for spec in graph.nodes if spec.name == name] or [graph.source]
