"""From the flow network's view of each window to pauses that are announced once, and end once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array, runs
from respgraph.nodes.learned.breathing.flow_network import SECONDS
from respgraph.nodes.learned.breathing.spectra import Floats

SHORTEST_S = 10.0
_SEEN_S = 9
"""The ends of a pause are known to about a second, so one that looks this long counts as SHORTEST_S."""
_SURE_ODDS, _LASTING_ODDS = 2.3, -1.5
"""A pause begins on strong evidence in its clearest seconds, and weak evidence keeps it whole."""
_SETTLED_S, LATEST_S = 3, 15
"""A pause is over once breathing has been seen for the first, and is no news after the second."""


class Pause(NamedTuple):
    start: float
    end: float


class PauseTracker:
    def __init__(self) -> None:
        self._open: Pause | None = None
        self._last_end = 0.0

    def __call__(self, ends: Array, odds: Floats, breathed: NDArray[np.bool_]) -> tuple[Array, list[Pause]]:
        """For each row, the length of the pause that it brings news of, or 0; and the pauses that have ended.

        `odds[row, second]` lead up to `ends`. A pause begins only in a row before which someone `breathed`.
        """
        lengths, ended = np.zeros(len(ends)), []
        for row, likely in enumerate((breathed & (odds[:, -LATEST_S:] > 0).any(axis=1)).tolist()):
            if likely or self._open:
                before, end = self._open, float(ends[row])
                self._open = self._look(end, odds[row])
                if self._open and (not before or self._open.end > before.end + 1):
                    lengths[row] = self._open.end - self._open.start
                if self._open and self._open.end <= end - _SETTLED_S:
                    ended += self.close()
        return lengths, ended

    def close(self) -> list[Pause]:
        """End the pause that is going on, if there is one."""
        pause, self._open = self._open, None
        self._last_end = pause.end if pause else self._last_end
        return [pause] if pause else []

    def _look(self, end: float, odds: Floats) -> Pause | None:
        """The open pause as this window shows it, or else a new one."""
        known, origin = self._open, end - SECONDS
        for first, stop in runs(odds > (_LASTING_ODDS if known else 0)):
            clearest = np.sort(odds[first:stop])[-_SEEN_S:]
            likely = first + np.flatnonzero(odds[first:stop] > 0)
            if not len(likely):
                continue
            seen = Pause(
                max(origin + likely[0], self._last_end),
                origin + (stop if stop == SECONDS else likely[-1] + 1),
            )
            if seen.end < end - LATEST_S:
                continue
            if known and seen.start < known.end and seen.end > known.start:
                start = min(known.start, seen.start)
                return Pause(start, max(seen.end, start + SHORTEST_S))
            if not known and seen.end - seen.start >= _SEEN_S - 1e-6 and clearest.mean() > _SURE_ODDS:
                return Pause(min(seen.start, seen.end - SHORTEST_S), seen.end)
        return known
