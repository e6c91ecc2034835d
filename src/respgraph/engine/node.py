"""The base classes of nodes. Ports, parameters, schema and docs all come from a node's declaration."""

import inspect
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model
from pydantic.fields import FieldInfo

from respgraph.engine.errors import GraphError, UserError, suggest
from respgraph.engine.streams import Chunk, Mark

T = TypeVar("T")
_ODD_BYTE = re.compile("[\udc80-\udcff]")
STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


def param(default: Any, doc: str, *, path: Literal["read", "write"] | None = None, **limits: Any) -> Any:
    """Declare a parameter. A default of `...` makes it required; `limits` are pydantic's (`gt`, `le`).

    With `path` it names a file, or a list of files, that the node reads or writes. No run then writes over
    what it reads, and a batch is done again when such a file changes.
    """
    declared = Field(default, description=doc, **limits)
    declared.metadata += [PathUse(path)] if path else []
    return declared


class PathUse(str):
    """Marks a parameter as a path: "read" or "write"."""


class Port(NamedTuple):
    kind: type[Chunk]
    required: bool = True
    many: bool = False


class Node:
    """A processing stage: `class Gain(Node, type="gain")`.

    The annotations of `process` declare the ports. An argument is an input: `Signal`, `Signal | None = None`
    if it may be left out, or `list[Signal]` for any number. It returns a chunk (the port `out`), a NamedTuple
    of chunks (a port each), or None (a sink). Attributes set with `param` are the parameters.
    """

    type_name: ClassVar[str] = ""
    example_params: ClassVar[Mapping[str, Any]] = {}  # for the contract test, where defaults do not do
    example_inputs: ClassVar[Mapping[str, str]] = {}  # port to example stream, likewise

    recorded_at: datetime | None = None
    """When the input's first sample was taken, if it says. A source sets this, and the others are told."""
    input_length_s: float | None = None
    """How long the input is, if its source knows that beforehand and says so as its `duration_s`."""
    input_is_live: bool = True
    """False if the source can wait, as a file can. A sink must then drop nothing."""
    origin_s: float = 0.0
    """The input's time at this node's time 0, which is later after `--start` or a gap of over an hour.
    Streams are shifted for you; add it to a time that you put in a message."""

    def __init_subclass__(cls, type: str = "") -> None:
        cls.type_name = type

    def __init__(self, /, **params: Any) -> None:
        model = params_model(type(self))
        text = json.dumps(params, default=_as_json, ensure_ascii=False)
        try:
            valid = model.model_validate_json(text.encode(errors="replace"))
        except ValidationError as error:
            # A value that fits none of several forms gets a fault per form; the nearest miss is enough.
            nearest = sorted(error.errors(), key=lambda fault: not fault["type"].endswith("_type"))
            faults = {fault["loc"][:1]: _explain(fault, model) for fault in nearest}
            raise GraphError(*faults.values()) from None
        vars(self).update(valid)
        # A file name need not be Unicode, as JSON must, so it was checked with a stand-in for each odd byte.
        for name, value in json.loads(text).items() if _ODD_BYTE.search(text) else ():
            if _ODD_BYTE.search(json.dumps(value, ensure_ascii=False)) and not isinstance(value, dict):
                setattr(self, name, value)
        self.check()

    def check(self) -> None:
        """Raise UserError if the parameters do not fit together."""

    def start(self, *args: Any, **kwargs: Any) -> None:
        """Set up state. It gets the arguments of `process`, as empty chunks that tell rates and units."""

    def process(self, *args: Any, **kwargs: Any) -> Any:
        """Take one chunk per input, possibly empty, and return one per output."""
        raise NotImplementedError

    def close(self) -> None:
        """Flush and release. Called once if `start` succeeded, however the run ends."""


class Source(Node):
    """A node without inputs, which drives the run.

    With `class Belt(Source, type="belt", prefix="belt")` it can be given as the INPUT `belt:...`. What
    follows the colon goes to the parameter that `input_param` names, or without one is read as NAME=VALUE,...
    """

    outputs: ClassVar[Mapping[str, type[Chunk]]] = {}
    input_prefix: ClassVar[str] = ""
    input_param: ClassVar[str] = ""

    is_live: bool = False
    """Whether a sensor sets the pace, so that the input can neither wait nor be read again."""
    duration_s: float | None = None
    """How long the input is, if that is known. It may be an estimate."""
    marks: Sequence[Mark] = ()
    """The named moments found so far, each a pair of seconds and a name."""

    def __init_subclass__(cls, type: str = "", prefix: str = "") -> None:
        if prefix and not re.fullmatch(r"[a-z][a-z0-9_]+", prefix):  # a single letter is a drive on Windows
            raise UserError(f"{cls.__name__}: the prefix {prefix!r} must be two or more small letters.")
        super().__init_subclass__(type)
        cls.input_prefix = prefix

    def read(self) -> Iterator[Mapping[str, Chunk]]:
        """Yield a chunk per port until the input ends; release it in a `finally` or `with`.

        The ports in the first non-empty yield are those that this input has, and each later one has them all.
        A live source yields several times a second, `{}` if need be, so that the run can be stopped.
        """
        raise NotImplementedError


def _per_class(function: Callable[[type[Node]], T]) -> Callable[[type[Node]], T]:
    cached: Callable[..., T] = cache(function)  # mypy denies that classes are hashable
    return cached


@_per_class
def params_model(node: type[Node]) -> type[BaseModel]:
    hints = get_type_hints(node, include_extras=True)
    fields: dict[str, Any] = {
        name: (hint, declared)
        for name, hint in hints.items()
        if isinstance(declared := getattr(node, name, None), FieldInfo)
    }
    return create_model(node.__name__, __config__=STRICT, **fields)


@_per_class
def input_ports(node: type[Node]) -> dict[str, Port]:
    if issubclass(node, Source):
        return {}
    hints, ports = get_type_hints(node.process), {}
    for name in list(inspect.signature(node.process).parameters)[1:]:
        hint, required = hints.get(name), True
        if get_origin(hint) in (Union, UnionType) and get_args(hint)[1:] == (NoneType,):
            hint, required = get_args(hint)[0], False
        many = get_origin(hint) is list
        ports[name] = Port(_kind(node, get_args(hint)[0] if many else hint, f"'{name}'"), required, many)
    return ports


@_per_class
def output_ports(node: type[Node]) -> dict[str, type[Chunk]]:
    if issubclass(node, Source):
        return dict(node.outputs)
    hint = get_type_hints(node.process).get("return")
    if hint is NoneType:
        return {}
    if isinstance(hint, type) and issubclass(hint, tuple):
        return {name: _kind(node, kind, f"'{name}'") for name, kind in get_type_hints(hint).items()}
    return {"out": _kind(node, hint, "its result")}


def _kind(node: type[Node], hint: object, what: str) -> type[Chunk]:
    if isinstance(hint, type) and issubclass(hint, Chunk):
        return hint
    raise UserError(f"{node.__name__}.process: annotate {what} as Signal, Events, Spectra or Rates.")


def _as_json(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value.model_dump() if isinstance(value, BaseModel) else str(value)


def _explain(fault: Mapping[str, Any], model: type[BaseModel]) -> str:
    if not fault["loc"]:
        return f'"params" cannot be read: {fault["msg"]}.'
    name, *inner = map(str, fault["loc"])
    if name not in model.model_fields:
        return f"unknown parameter '{name}'. {suggest(name, model.model_fields)}"
    doc = model.model_fields[name].description
    if fault["type"] == "missing" and not inner:
        return f"parameter '{name}' is missing. Add it to \"params\". ({doc})"
    verb = "holds" if len(inner) > 1 else "is"
    return f"parameter '{name}' {verb} {json.dumps(fault['input']):.60}. {fault['msg']}. ({doc})"
