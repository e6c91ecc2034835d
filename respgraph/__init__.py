"""Breathing rate from an ECG and a chest accelerometer, by streaming graphs. Not a medical device.

The public API is the names listed here, `respgraph.testing`, and the pytest plugin described in the rig's
manual. Every other module may change between releases.
"""

from respgraph.api import Pipeline, run
from respgraph.buffers import History, RateJoin, SampleJoin, Window, Windows
from respgraph.errors import GraphError, NodeError, UserError
from respgraph.node import Node, Source, param
from respgraph.streams import Chunk, Events, Gap, Progress, Rates, Signal, Spectra

__version__ = "0.1.0"

__all__ = [
    "Chunk",
    "Events",
    "Gap",
    "GraphError",
    "History",
    "Node",
    "NodeError",
    "Pipeline",
    "Progress",
    "RateJoin",
    "Rates",
    "SampleJoin",
    "Signal",
    "Source",
    "Spectra",
    "UserError",
    "Window",
    "Windows",
    "param",
    "run",
]
