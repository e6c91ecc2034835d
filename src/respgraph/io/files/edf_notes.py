"""What EDF+ annotations say: when each record begins, named marks, and the gaps that our export notes."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph import UserError
from respgraph.io.tracks import Block, Floats, Recording, check_paused, gap_blocks, stored_reason
from respgraph.statuses import NOT_RECORDED

PADDING = "BAD end of recording"
_SECONDS = rb"\d{1,12}(?:\.\d{0,30})?"
_ONSET = re.compile(rb"[+-]%b(?=\x14)" % _SECONDS)
_NOTE = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14\x14?([^\0\x14][^\0]*)" % (_SECONDS, _SECONDS))
_GAP = re.compile(r"BAD ((?:ECG|Accel|Resp)(?: [^:]{1,12})?): ([ -~]{1,60})")


class _NotedGap(NamedTuple):
    start_s: float
    end_s: float
    label: str
    """One channel's label, or the first word of all that the gap concerns."""
    reason: str


class Annotations:
    """The annotation signals of one file, which lie at `places` in each record."""

    def __init__(self, recording: Recording, places: Sequence[slice]) -> None:
        self.recording = recording
        self.origin_s = 0.0
        self._places = places
        self._records_marked = 0

    def onset(self, record: NDArray[np.uint8]) -> float | None:
        found = _ONSET.match(record[self._places[0]].tobytes())
        return float(found[0]) - self.origin_s if found else None

    def gaps(self, records: NDArray[np.uint8], first: int) -> list[_NotedGap]:
        """The gaps noted in records from number `first` on. The first to ask also gets the marks noted."""
        gaps, is_new = [], first >= self._records_marked
        self._records_marked = max(self._records_marked, first + len(records))
        for place in self._places:
            for onset, length, texts in _NOTE.findall(records[:, place].tobytes()):
                start = float(onset) - self.origin_s
                for text in filter(None, texts.decode(errors="replace").split("\x14")):
                    if length and (gap := _GAP.fullmatch(text)):
                        gaps.append(_NotedGap(start, start + float(length), gap[1], stored_reason(gap[2])))
                    elif is_new and text != PADDING:
                        self.recording.mark(start, text)
        return gaps


class Timeline:
    """Puts the records of some channels at their times. A gap is noted no later than its first record."""

    def __init__(
        self, notes: Annotations, labels: Sequence[str], per_record: int, record_s: float, discontinuous: bool
    ) -> None:
        self._notes, self._labels, self._discontinuous = notes, labels, discontinuous
        self._per_record, self._rate = per_record, per_record / record_s
        self._records = self._position = self._paused = 0
        self._spans: list[tuple[int, int, list[int], str]] = []

    def place(self, values: Floats, records: NDArray[np.uint8]) -> Iterator[Block]:
        for start_s, end_s, label, reason in self._notes.gaps(records, self._records):
            if columns := [i for i, one in enumerate(self._labels) if label in (one, one.partition(" ")[0])]:
                self._spans.append((round(start_s * self._rate), round(end_s * self._rate), columns, reason))
        self._spans.sort()
        self._records += len(records)
        missing = self._missing_before(records) if self._discontinuous else [0]
        for first, stop in pairwise(sorted({0, *np.flatnonzero(missing), len(records)})):
            reasons = (why for start, end, _, why in self._spans if start <= self._position < end)
            yield from gap_blocks(missing[first], len(self._labels), next(reasons, NOT_RECORDED))
            self._position += missing[first]
            yield from self._blanked(values[first * self._per_record : stop * self._per_record])

    def _missing_before(self, records: NDArray[np.uint8]) -> list[int]:
        missing, position = [], self._position
        for record in records:
            if (onset := self._notes.onset(record)) is None:
                raise UserError(f"the EDF+D record after {position / self._rate:g} s has no onset time.")
            missing.append(max(0, round(onset * self._rate) - position))
            position += missing[-1] + self._per_record
        self._paused += sum(missing)
        check_paused(self._paused / self._rate)
        return missing

    def _blanked(self, values: Floats) -> Iterator[Block]:
        cuts, done = [], 0
        for start, end, columns, reason in self._spans:
            first, stop = (min(max(index - self._position, 0), len(values)) for index in (start, end))
            values[first:stop, columns] = np.nan
            if stop > max(first, done) and len(columns) == len(self._labels):
                cuts.append(Block(values[done:stop], reason))
                done = stop
        self._position += len(values)
        self._spans = [span for span in self._spans if span[1] > self._position]
        yield from (*cuts, Block(values[done:]))
