"""The recent past of every stream, written by the analysis thread and read by the window."""

import threading
import time
from collections.abc import Mapping
from typing import Any

from respgraph import History, Rates

HELD_S = 180.0
"""How far back one can scroll. A changed graph is run over this much input, so that it need not warm up."""
TREND_S = 600.0
"""Rates are held for longer."""
_TRIM_EVERY_S = 5.0


class Past:
    """Streams by name, each for a bounded time."""

    def __init__(self) -> None:
        self.histories: dict[str, History[Any]] = {}
        self._trimmed = 0.0

    def add(self, streams: Mapping[Any, Any]) -> None:
        now = 0.0
        for name, chunk in streams.items():
            self.histories.setdefault(name, History()).add(chunk)
            now = chunk.progress.now
        if now - self._trimmed >= _TRIM_EVERY_S:
            self._trimmed = now
            for history in self.histories.values():
                history.drop_before(now - (TREND_S if isinstance(history.held, Rates) else HELD_S))

    def get(self, name: str) -> Any:
        """All that is held of a stream, as one chunk with its gaps; None if there is no such stream."""
        if (history := self.histories.get(name)) is None:
            return None
        held = history.held
        return held.take(0, len(held), history.progress._replace(gaps=history.gaps.gaps))

    def all(self) -> dict[str, Any]:
        return {name: self.get(name) for name in self.histories}


class Scope:
    """Raw signals go by their port, and the graph's streams by "node.port"."""

    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        self.updated_at = -float("inf")
        self.graphs = 0
        """How many graphs have given the streams, one after the other."""
        self._raw, self._derived = Past(), Past()
        self._lock = threading.Lock()

    def add(self, now: float, raw: Mapping[str, Any], streams: Mapping[Any, Any]) -> None:
        with self._lock:
            self._raw.add(raw)
            self._derived.add(streams)
            self.now, self.updated_at = now, time.monotonic()

    def replace_streams(self, past: Past) -> None:
        """Take over what a new graph made of the past. Nothing of the old graph stays."""
        with self._lock:
            self._derived, self.graphs = past, self.graphs + 1

    def frozen(self) -> "Scope":
        """A copy to which nothing more is added."""
        copy = Scope()
        with self._lock:
            copy.add(self.now, self._raw.all(), self._derived.all())
            copy.graphs = self.graphs
        return copy

    def raw(self) -> dict[str, Any]:
        with self._lock:
            return self._raw.all()

    def stream(self, name: str) -> Any:
        with self._lock:
            return self._derived.get(name)
