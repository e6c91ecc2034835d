"""What a graph's streams hold while its nodes are stopped: no values, and rows that say why."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from respgraph.engine.chain import Streams
from respgraph.engine.spec import StreamName
from respgraph.engine.streams import TOLERANCE_S, Chunk, Gap, Progress, Rates, Signal, Spectra, merge_gaps


class Blanks:
    """Show it what the nodes give with `note`, and when they stop, `begin`."""

    def __init__(self) -> None:
        self.edges: dict[StreamName, float] = {}
        """The time up to which each stream has been blank."""
        self._last: dict[StreamName, Any] = {}
        self._rows: dict[StreamName, Any] = {}  # the last two

    @property
    def reason(self) -> str:
        return self._gaps[-1].reason

    @property
    def period_s(self) -> int:
        """The fewest whole minutes after which every stream's rows fall on the same times again."""
        return math.lcm(60, *(step.numerator for step in self._steps.values()))

    def note(self, streams: Streams) -> None:
        for name, chunk in streams.items():
            if isinstance(chunk, Rates | Spectra) and len(chunk):
                both: list[Any] = [self._rows.get(name, chunk.idle()), chunk]
                rows = chunk.concat(both)
                self._rows[name] = rows.select(np.arange(len(rows))[-2:], Progress())

    def begin(self, final: Streams, now: float) -> Streams:
        """Take the nodes' final chunks, and return them as those of streams that go on."""
        self._last = {
            name: chunk.take(0, chunk.count_before(now), chunk.progress._replace(final=False))
            for name, chunk in final.items()
        }
        self.edges, self._gaps = dict.fromkeys(final, now), merge_gaps([Gap(now, now)])
        steps = {
            name: Fraction(np.ptp(rows.times)).limit_denominator(1000) for name, rows in self._rows.items()
        }
        # Rows that have ceased, as those for each breath do, stay away.
        self._steps = {
            name: step
            for name, step in steps.items()
            if step and self._rows[name].times[-1] + step > now - final[name].progress.lag
        }
        return self._last

    def through(self, silence: Streams) -> Streams:
        """The streams that go with a tick in which all signals are missing."""
        progress = Progress.join(*silence.values())
        recent = [gap for gap in self._gaps if gap.end >= min(self.edges.values())] or self._gaps[-1:]
        self._gaps = merge_gaps([*recent, *next(iter(silence.values())).progress.gaps])
        self._last = {name: self._blank(name, progress.now, progress.final) for name in self._last}
        return self._last

    def _blank(self, name: StreamName, now: float, final: bool) -> Chunk:
        last, since = self._last[name], self.edges[name]
        until = self.edges[name] = max(since, now if final else now - last.progress.lag)
        gaps = (Gap(max(start, since), min(end, until), why) for start, end, why in self._gaps)
        progress = Progress(now, last.progress.lag, tuple(gap for gap in gaps if gap.start < gap.end), final)
        if isinstance(last, Signal):
            return replace(last.silence(until), progress=progress)
        if name not in self._steps:
            return last.take(0, 0, progress)  # type: ignore[no-any-return]
        rows, step = self._rows[name], float(self._steps[name])
        done, due = ((time + TOLERANCE_S - rows.times[-1]) // step for time in (since, until))
        times = rows.times[-1] + step * np.arange(done + 1, due + 1)
        starts, _, reasons = zip(*self._gaps, strict=True)
        status = np.array(reasons)[np.maximum(0, np.searchsorted(starts, times) - 1)]
        progress = progress._replace(gaps=())
        if isinstance(rows, Spectra):
            power = np.broadcast_to(np.nan, (len(times), *rows.power.shape[1:]))
            return replace(rows, times=times, power=power, status=status, progress=progress)
        # A column that says "none" with 0, as `apnea_s` does, goes on saying so.
        extra = {key: np.full(len(times), 0.0 if not one[-1] else np.nan) for key, one in rows.extra.items()}
        return Rates(times, np.full(len(times), np.nan), np.zeros(len(times)), status, progress, extra)
