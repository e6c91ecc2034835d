"""Making a node from a plain function."""

import inspect
import math
from collections.abc import Callable
from typing import Any, get_type_hints

import numpy as np

from respgraph.engine.buffers import Window, Windows
from respgraph.engine.errors import UserError
from respgraph.engine.node import Node, param
from respgraph.engine.streams import Rates, Signal
from respgraph.statuses import NO_PEAK, NO_SIGNAL, WARMING_UP

UNSTATED_QUALITY = 0.5


def estimator(
    function: Callable[..., Any] | None = None, /, *, window_s: float = 45.0, step_s: float = 5.0
) -> Any:
    """Turn `function(samples, fs)` into a node type of the same name that reads a signal and gives rates.

    Every `step_s` seconds the function gets the last `window_s` seconds and their sampling rate in Hz. The
    samples are a flat array for one channel, or have a column per channel. A window with a gap never reaches
    it. It returns breaths per minute, or that and a quality from 0 to 1 (else 0.5), or None for no estimate.
    Further arguments with defaults become parameters of the node, as do `window_s` and `step_s`.

        @respgraph.estimator(window_s=30)
        def crossings(samples, fs):
            above = samples > samples.mean()
            return 60 * np.sum(above[1:] > above[:-1]) / (len(samples) / fs)
    """
    if function is None:
        return lambda function: estimator(function, window_s=window_s, step_s=step_s)
    arguments = list(inspect.signature(function).parameters.values())
    further = {argument.name: argument.default for argument in arguments[2:]}
    if len(arguments) < 2 or any(default is inspect.Parameter.empty for default in further.values()):
        raise UserError(f"{function.__name__} must take (samples, fs). Give any other argument a default.")
    if taken := [name for name in further if hasattr(_FunctionNode, name)]:
        raise UserError(f"{function.__name__}: every node has a '{taken[0]}'. Rename that argument.")
    hints = get_type_hints(function)
    members = {
        "__module__": function.__module__,
        "__doc__": function.__doc__ or f"Rates from the function {function.__name__}.",
        "__annotations__": {name: hints.get(name, _type_of(default)) for name, default in further.items()},
        "function": staticmethod(function),
        "window_s": param(window_s, "Length of the window in seconds.", gt=0, le=3600),
        "step_s": param(step_s, "Seconds between rows.", ge=0.1),
        **{name: param(default, f"The function's argument {name}.") for name, default in further.items()},
        "_further": tuple(further),
    }
    return type(function.__name__, (_FunctionNode,), members, type=function.__name__)


def _type_of(default: object) -> Any:
    if type(default) is int:
        return int | float  # `height=1` seldom means that 0.5 will not do
    return type(default) if isinstance(default, bool | float | str) else Any


class _FunctionNode(Node):
    window_s: float = 0.0
    step_s: float = 0.0
    function: Callable[..., Any]
    _further: tuple[str, ...] = ()

    def start(self, signal: Signal) -> None:
        self._windows = Windows(self.window_s, self.step_s)

    def process(self, signal: Signal) -> Rates:
        windows = self._windows.add(signal)
        rows = [self._row(window) for window in windows]
        rate, quality, why_not = ([row[column] for row in rows] for column in range(3))
        return Rates.of([window.time for window in windows], rate, quality, why_not, signal.progress)

    def _row(self, window: Window) -> tuple[float, float, str]:
        signal: Signal = window.chunks[0]
        if window.gap or window.start < 0 or not np.isfinite(signal.data).all():
            return math.nan, 0.0, window.gap or (WARMING_UP if window.start < 0 else NO_SIGNAL)
        samples = np.array(signal.data[:, 0] if len(signal.channels) == 1 else signal.data)
        found = self.function(samples, signal.rate, **{name: getattr(self, name) for name in self._further})
        rate, quality = found if isinstance(found, tuple) and len(found) == 2 else (found, UNSTATED_QUALITY)
        if rate is None:
            return math.nan, 0.0, NO_PEAK
        if np.ndim(rate) or np.ndim(quality) or not (0 <= quality <= 1 or math.isnan(rate)):
            raise UserError("its function must return a rate, a rate and a quality from 0 to 1, or None.")
        return float(rate), float(quality), NO_PEAK
