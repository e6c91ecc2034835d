"""Breathing rate from an ECG and a chest accelerometer, by streaming graphs. Not a medical device.

The public API is the names listed here, `respgraph.testing`, and the pytest plugin described in the rig's
manual. Every other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from respgraph.api import Pipeline, read, run
    from respgraph.app.evaluation.run import evaluate
    from respgraph.engine.buffers import History, RateJoin, SampleJoin, Window, Windows
    from respgraph.engine.errors import GraphError, NodeError, UserError
    from respgraph.engine.node import Node, Source, param
    from respgraph.engine.streams import Chunk, Events, Gap, Progress, Rates, Signal, Spectra
    from respgraph.functions import estimator
    from respgraph.io.files.format import Format
    from respgraph.io.tracks import Channel, Recording

__version__ = "0.2.0"

__all__ = [
    "Channel",
    "Chunk",
    "Events",
    "Format",
    "Gap",
    "GraphError",
    "History",
    "Node",
    "NodeError",
    "Pipeline",
    "Progress",
    "RateJoin",
    "Rates",
    "Recording",
    "SampleJoin",
    "Signal",
    "Source",
    "Spectra",
    "UserError",
    "Window",
    "Windows",
    "estimator",
    "evaluate",
    "param",
    "read",
    "run",
]

if not TYPE_CHECKING:
    # Loaded on first use: pytest imports this package, for the rig's plugin, in every project.

    _HOMES = (
        "engine.errors",
        "engine.streams",
        "engine.buffers",
        "engine.node",
        "io.tracks",
        "io.files.format",
        "api",
        "functions",
        "app.evaluation.run",
    )

    def __getattr__(name: str) -> Any:
        for module in _HOMES if name in __all__ else ():
            if name in (found := vars(import_module(f"respgraph.{module}"))):
                return globals().setdefault(name, found[name])
        raise AttributeError(f"module 'respgraph' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
