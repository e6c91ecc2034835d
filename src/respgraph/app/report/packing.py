"""Streams as a page holds them: compressed as they arrive, and thinned when there is too much.

assets/streams.js reads what this module writes.
"""

import base64
import zlib
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from respgraph import Events, Gap, Rates, Signal, Spectra
from respgraph.engine.streams import TOLERANCE_S, Array, merge_gaps
from respgraph.statuses import OK

BLOCK = 512
"""Points that share a scale. Each is rounded to one of 255 levels between the block's extremes."""
MISSING = 255
PIECE_VALUES = 1 << 18
MAX_CHANNELS = 32
MAX_FREQUENCIES = 256
MAX_GAPS = 4000
_LEAST_BYTES_A_POINT = 0.6  # a flat line takes no room in the file, but the browser must still unpack it
_BYTES_A_GAP = 32


def _deflate(*arrays: NDArray[Any]) -> bytes:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return b"".join([*(packer.compress(array.tobytes()) for array in arrays), packer.flush()])


def _text(packed: bytes) -> str:
    return base64.b64encode(packed).decode()


def halve(points: Array) -> Array:
    """The lowest and the highest of every four of `points[channel, point]`, in their order."""
    fours = points.reshape(len(points), -1, 4)
    if (missing := np.isnan(fours)).all():
        return points[:, ::2]
    lowest, highest = np.where(missing, np.inf, fours).argmin(2), np.where(missing, -np.inf, fours).argmax(2)
    kept = np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], axis=2)
    return np.take_along_axis(fours, kept, axis=2).reshape(len(points), -1)


def _pack(points: Array) -> bytes:
    """Each block's lowest value and step as float32, then the differences of the levels as bytes."""
    padded = np.pad(points, ((0, 0), (0, -points.shape[1] % BLOCK)), constant_values=np.nan)
    blocks = padded.reshape(-1, BLOCK).clip(-1e37, 1e37)
    low = np.fmin.reduce(blocks, axis=1, keepdims=True)
    step = (np.fmax.reduce(blocks, axis=1, keepdims=True) - low) / (MISSING - 1)
    levels = np.nan_to_num(np.rint((blocks - low) / np.where(step > 0, step, 1)), nan=MISSING)
    differences = np.diff(levels.astype(np.uint8).ravel(), prepend=np.uint8(0))
    return _deflate(low.astype("<f4"), step.astype("<f4"), differences)


def _unpack(piece: bytes, channels: int) -> Array:
    raw = zlib.decompress(piece)
    count = len(raw) // (BLOCK + 8)
    low, step = np.frombuffer(raw, "<f4", 2 * count).astype(np.float64).reshape(2, count, 1)
    levels = np.frombuffer(raw, np.uint8, offset=8 * count).cumsum(dtype=np.uint8).reshape(count, BLOCK)
    return np.asarray(np.where(levels == MISSING, np.nan, low + step * levels).reshape(channels, -1))


class PackedSignal:
    """A signal's samples. Each thinning halves the points and keeps the peaks."""

    def __init__(self, first: Signal) -> None:
        self._first = first.take(0, 0)
        self.channels = first.channels[:MAX_CHANNELS]
        self._piece = PIECE_VALUES // len(self.channels) // BLOCK * BLOCK
        self._pieces: list[bytes] = []
        self._bytes = self._count = 0
        self._loose: list[Array] = []  # points that do not yet fill a piece
        self._rests: list[Array] = []  # for each thinning, the points that do not yet make four

    @property
    def size(self) -> float:
        loose = (self._count - len(self._pieces) * self._piece) * len(self.channels)
        return max(self._bytes + loose, _LEAST_BYTES_A_POINT * self._count * len(self.channels))

    @property
    def thinning(self) -> str:
        if not self._rests:
            return ""
        rate, kept = self._first.rate, 2 ** (len(self._rests) + 1)
        return f"the lowest and highest of every {kept} samples ({2 * rate / kept:.3g} of {rate:g} a second)"

    def add(self, signal: Signal) -> None:
        if len(signal):
            self._first = self._first if self._count or self._rests else signal.take(0, 0)
            self._push(signal.data[:, :MAX_CHANNELS].T, 0)

    def thin(self) -> None:
        pieces, loose, self._pieces, self._loose = self._pieces, self._loose, [], []
        self._bytes = self._count = 0
        self._rests.append(np.empty((len(self.channels), 0)))
        for piece in pieces:
            self._push(_unpack(piece, len(self.channels)), len(self._rests) - 1)
        for points in loose:
            self._push(points, len(self._rests) - 1)

    def _push(self, points: Array, level: int) -> None:
        for index in range(level, len(self._rests)):
            points = np.concatenate([self._rests[index], points], axis=1)
            whole = points.shape[1] // 4 * 4
            self._rests[index], points = points[:, whole:].copy(), halve(points[:, :whole])
        self._loose.append(points)
        self._count += points.shape[1]
        if self._count >= (len(self._pieces) + 1) * self._piece:
            points = np.concatenate(self._loose, axis=1)
            whole = points.shape[1] // self._piece * self._piece
            for first in range(0, whole, self._piece):
                self._pieces.append(_pack(points[:, first : first + self._piece]))
                self._bytes += len(self._pieces[-1])
            self._loose = [points[:, whole:].copy()]

    def as_json(self) -> dict[str, Any]:
        loose = np.concatenate([np.empty((len(self.channels), 0)), *self._loose], axis=1)
        every, first = 2 ** len(self._rests), self._first
        return {
            "kind": "signal",
            "names": self.channels,
            "unit": first.unit,
            "first": (first.start + (every - 1) / 2) / first.rate,
            "step": every / first.rate,
            "count": self._count,
            "pieces": [_text(piece) for piece in [*self._pieces, *([_pack(loose)] if loose.size else [])]],
        }


class PackedRows:
    """Events, rates or spectra. Each thinning keeps every second one."""

    def __init__(self, first: Events | Rates | Spectra) -> None:
        self._first = first.take(0, 0)
        self.channels = self._names()[:MAX_CHANNELS]
        self._times: list[Array] = []
        self._values: list[NDArray[Any]] = []
        self._seen, self._every, self.size = 0, 1, 0.0
        self._keep(self._first)

    @property
    def thinning(self) -> str:
        return f"one in {self._every}" if self._every > 1 else ""

    def add(self, chunk: Events | Rates | Spectra) -> None:
        if len(chunk):
            self._keep(chunk.select(slice(-self._seen % self._every, None, self._every)))
            self._seen += len(chunk)

    def thin(self) -> None:
        self._times, self._values = (
            [np.concatenate(parts)[::2].copy()] for parts in (self._times, self._values)
        )
        self._every, self.size = 2 * self._every, self._times[0].nbytes + self._values[0].nbytes

    def _names(self) -> tuple[str, ...]:
        if isinstance(self._first, Rates):
            return ("rate_bpm", "quality", *self._first.extra)
        return self._first.names if isinstance(self._first, Events) else ()

    def _keep(self, chunk: Events | Rates | Spectra) -> None:
        if isinstance(chunk, Spectra):
            values = _brightness(chunk)
        else:
            table = (
                chunk.values
                if isinstance(chunk, Events)
                else np.array([chunk.rate, chunk.quality, *chunk.extra.values()]).T
            )
            values = table[:, :MAX_CHANNELS].clip(-1e37, 1e37).astype("<f4")
        self._times.append(chunk.times.astype("<f8"))
        self._values.append(values)
        self.size += self._times[-1].nbytes + values.nbytes

    def as_json(self) -> dict[str, Any]:
        first, values = self._first, np.concatenate(self._values)
        described = {
            "kind": type(first).__name__.lower(),
            "names": self.channels,
            "unit": first.unit if isinstance(first, Events) else "",
            "times": _text(_deflate(np.concatenate(self._times))),
            "values": _text(_deflate(values.T)),
        }
        if isinstance(first, Spectra) and len(first.frequencies):
            described |= {"band": (60 * first.frequencies[[0, -1]]).tolist(), "bins": values.shape[1]}
        return described


def _brightness(spectra: Spectra) -> NDArray[np.uint8]:
    """The channels' mean on an even grid of frequencies, with each row's peak at 255."""
    hz, power = spectra.frequencies, np.nansum(np.abs(spectra.power), axis=1)
    if not len(hz):
        return np.zeros((len(spectra), 0), np.uint8)
    even = np.allclose(np.diff(hz, 2), 0)
    grid = np.linspace(hz[0], hz[-1], min(len(hz), MAX_FREQUENCIES) if even else MAX_FREQUENCIES)
    edges = hz.searchsorted(grid - (hz[-1] - hz[0]) / (2 * len(grid))).clip(0, len(hz) - 1)
    power = np.maximum.reduceat(np.nan_to_num(power), edges, axis=1)
    peaks = power.max(axis=1, keepdims=True)
    return np.asarray(np.rint(255 * (power / np.where(peaks > 0, peaks, 1))), dtype=np.uint8)


class Spans:
    """Where a stream has nothing to give, and why. Past a limit, the shortest spans are forgotten."""

    def __init__(self, start: float) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.shortest_s = 0.0
        """Spans up to this long may have been forgotten."""
        self._gaps: list[Gap] = []
        self._last_row, self._has_rows = start, False

    @property
    def size(self) -> int:
        return _BYTES_A_GAP * len(self._gaps)

    @property
    def gaps(self) -> tuple[Gap, ...]:
        return merge_gaps(self._gaps)

    def add(self, chunk: Signal | Events | Rates | Spectra) -> None:
        if isinstance(chunk, Signal | Events):
            new = list(chunk.progress.gaps)
        else:  # a row speaks for the time since the one before it
            edges = [self._last_row, *chunk.times.tolist()]
            new = [Gap(*row) for row in zip(edges, edges[1:], chunk.status.tolist(), strict=False)]
            self._last_row, self._has_rows = edges[-1], True
        for gap in new:
            self.seconds[gap.reason] += gap.end - gap.start
        self._gaps += [gap for gap in new if gap.reason != OK and gap.end - gap.start > TOLERANCE_S]
        if len(self._gaps) > 2 * MAX_GAPS:
            longest = sorted(self.gaps, key=lambda gap: gap.start - gap.end)
            self._gaps = longest[:MAX_GAPS]
            self.shortest_s = max([self.shortest_s, *(gap.end - gap.start for gap in longest[MAX_GAPS:])])

    def share(self, ends: Array, window_s: float) -> Array:
        """How much of the window before each of `ends` lies in a span. A row has had its own window."""
        window_s = 1e-3 if self._has_rows else window_s
        gaps = merge_gaps(gap._replace(reason="") for gap in self._gaps)
        edges = np.array([edge for gap in gaps for edge in gap[:2]])
        if not len(edges):
            return np.zeros(len(ends))
        lost = np.append(0, np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0)).cumsum()
        return np.asarray((np.interp(ends, edges, lost) - np.interp(ends - window_s, edges, lost)) / window_s)
