"""The recent past of every stream, written by the analysis thread and read by the window."""

import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from respgraph import History, Rates

RAW_S = 180.0
"""A reloaded graph is run over this much past input, so that it need not warm up again."""
DERIVED_S = 65.0
TREND_S = 600.0
_TRIM_EVERY_S = 5.0


class Row(NamedTuple):
    time: float
    rate: float
    quality: float
    heart_rate: float
    status: str


class Past:
    """Streams by name, each for a bounded time."""

    def __init__(self, seconds: float) -> None:
        self.histories: dict[str, History[Any]] = {}
        self._seconds, self._trimmed = seconds, 0.0

    def add(self, streams: Mapping[str, Any]) -> None:
        now = 0.0
        for name, chunk in streams.items():
            if chunk is not None:
                self.histories.setdefault(name, History()).add(chunk)
                now = chunk.progress.now
        if now - self._trimmed >= _TRIM_EVERY_S:
            self._trimmed = now
            for history in self.histories.values():
                history.drop_before(now - self._seconds)

    def get(self, name: str) -> Any:
        """All that is held of a stream, as one chunk with its gaps; None if there is no such stream."""
        if (history := self.histories.get(name)) is None:
            return None
        held = history.held
        return held.take(0, len(held), history.progress._replace(gaps=history.gaps.gaps))


class Scope:
    """Raw signals go by their port, and the graph's streams by "node.port"."""

    def __init__(self) -> None:
        self.now = 0.0
        self.updated_at = -float("inf")
        self.revision = 0
        self._raw, self._derived = Past(RAW_S), Past(DERIVED_S)
        self._trend: deque[Row] = deque(maxlen=6000)
        self._lock = threading.Lock()

    def add(
        self, now: float, raw: Mapping[str, Any], streams: Mapping[str, Any], rates: Rates | None
    ) -> None:
        with self._lock:
            self._raw.add(raw)
            self._derived.add(streams)
            self._add_rows(rates)
            self.now, self.updated_at, self.revision = now, time.monotonic(), self.revision + 1

    def replace_graph(self, past: Past, rates: str) -> None:
        """Take over what a new graph made of the past. Of the trend, only the newest row is redone."""
        with self._lock:
            self._derived = past
            if (rows := past.get(rates)) is not None and len(rows):
                while self._trend and self._trend[-1].time >= rows.times[-1]:
                    self._trend.pop()
                self._add_rows(rows.take(len(rows) - 1, len(rows)))
            else:
                self._trend.append(Row(self.now, np.nan, 0.0, np.nan, "warming up"))
            self.revision += 1

    def raw(self) -> dict[str, Any]:
        with self._lock:
            return {port: self._raw.get(port) for port in self._raw.histories}

    def stream(self, name: str) -> Any:
        with self._lock:
            return self._derived.get(name)

    def trend(self) -> list[Row]:
        with self._lock:
            return list(self._trend)

    def _add_rows(self, rates: Rates | None) -> None:
        if rates is not None and len(rates):
            heart = rates.extra.get("heart_rate_bpm", np.full(len(rates), np.nan))
            columns = (rates.times, rates.rate, rates.quality, heart, rates.status)
            self._trend.extend(map(Row, *(column.tolist() for column in columns)))
            while self._trend[0].time < self._trend[-1].time - TREND_S:
                self._trend.popleft()
