"""The immutable chunks that flow between nodes. Times are seconds from the first input sample."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from respgraph.engine import plotting
from respgraph.engine.errors import UserError
from respgraph.statuses import NO_SIGNAL, OK

Array = NDArray[np.float64]

TOLERANCE_S = 1e-9  # absorbs rounding in `count / rate`
RATE_COLUMNS = ("time_s", "rate_bpm", "quality", "heart_rate_bpm", "status")
"""What every table of rates begins with."""


class Gap(NamedTuple):
    """A span without usable data. One gap may arrive as several adjoining pieces."""

    start: float
    end: float
    reason: str = NO_SIGNAL


class Mark(NamedTuple):
    """A named moment, in seconds from the first sample."""

    time_s: float
    name: str


class Progress(NamedTuple):
    """How far a stream has come, told by every chunk, even an empty one.

    `now` is how much input has been read. `lag` is constant: the stream has delivered every item and gap
    before `until`, which is `now - lag`. `gaps` are those that are new with this chunk.
    """

    now: float = 0.0
    lag: float = 0.0
    gaps: tuple[Gap, ...] = ()
    final: bool = False

    @property
    def until(self) -> float:
        """The time before which the stream is complete."""
        return self.now - self.lag

    def delayed(self, seconds: float, gaps: Iterable[Gap] = ()) -> "Progress":
        """The progress of a node that holds data back for up to `seconds`, with any gaps that it adds."""
        return Progress(self.now, self.lag + seconds, (*self.gaps, *gaps), self.final)

    def shifted(self, seconds: float) -> "Progress":
        gaps = tuple(Gap(gap.start + seconds, gap.end + seconds, gap.reason) for gap in self.gaps)
        return Progress(self.now + seconds, self.lag, gaps, self.final)

    @staticmethod
    def join(*chunks: "Chunk") -> "Progress":
        """The progress of a node that waits for all of `chunks`."""
        if len(chunks) == 1:
            return chunks[0].progress
        nows, lags, gaps, finals = zip(*[chunk.progress for chunk in chunks], strict=True)
        return Progress(min(nows), max(lags), tuple(dict.fromkeys(sum(gaps, ()))), all(finals))


class Chunk:
    """A piece of a stream, or a whole one. `Signal`, `Events`, `Spectra` and `Rates` all have these methods.

    Chunks never change. Each carries a `progress`, which lists its gaps. As a port's annotation, `Chunk`
    accepts a stream of any kind.
    """

    __slots__ = ()
    progress: Progress

    def __len__(self) -> int:
        raise NotImplementedError

    def columns(self) -> dict[str, NDArray[Any]]:
        """The items as named columns, `time_s` first."""
        raise NotImplementedError

    def column_names(self) -> list[str]:
        """The header of this stream's table."""
        return list(self.columns())

    def to_pandas(self) -> Any:
        """A DataFrame with the columns that the stream has as CSV. The values are not rounded."""
        import pandas

        return pandas.DataFrame(self.columns()).reindex(columns=self.column_names())

    def plot(self, ax: Any = None) -> Any:
        """Draw the stream against time with matplotlib, on `ax` or in a new figure. Returns the axes."""
        self._draw(axes := plotting.new_axes() if ax is None else ax)
        plotting.gaps(axes, self.progress.gaps)
        return axes

    def _draw(self, axes: Any) -> None:
        pass

    def _described(self, *facts: str) -> str:
        gaps = _count(len(self.progress.gaps), "gap") if self.progress.gaps else ""
        return f"<{type(self).__name__}: {', '.join(filter(None, [*facts, gaps]))}>"

    def count_before(self, time: float) -> int:
        """How many items a stream that is complete until `time` must have delivered."""
        raise NotImplementedError

    def take(self, first: int, stop: int, progress: Progress | None = None) -> Self:
        """Items `first` up to `stop`, with this chunk's progress unless another is given."""
        raise NotImplementedError

    def shifted(self, seconds: float) -> Self:
        """The same items, that much later."""
        raise NotImplementedError

    @classmethod
    def _stack(cls, chunks: Sequence[Self], progress: Progress) -> Self:
        raise NotImplementedError

    @classmethod
    def concat(cls, chunks: Sequence[Self]) -> Self:
        """Consecutive chunks of one stream as a single chunk."""
        gaps = merge_gaps(gap for chunk in chunks for gap in chunk.progress.gaps)
        return cls._stack(chunks, chunks[-1].progress._replace(gaps=gaps))

    def between(self, start: float, end: float) -> Self:
        """The items from `start` up to `end`, in seconds."""
        return self.take(self.count_before(start), self.count_before(end))

    def split(self, now: float) -> tuple[Self, Self]:
        """The least that the stream must have delivered when the input reached `now`, and the rest."""
        lag, gaps = self.progress.lag, self.progress.gaps
        cut, count = now - lag, self.count_before(now - lag)
        early = tuple(gap._replace(end=min(gap.end, cut)) for gap in gaps if gap.start < cut)
        late = tuple(gap._replace(start=max(gap.start, cut)) for gap in gaps if gap.end > cut)
        head = self.take(0, count, Progress(min(now, self.progress.now), lag, early))
        return head, self.take(count, len(self), self.progress._replace(gaps=late))

    def idle(self, final: bool = False) -> Self:
        """The empty chunk that follows this one."""
        return self.take(len(self), len(self), Progress(self.progress.now, self.progress.lag, (), final))


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Signal(Chunk):
    """Evenly sampled `data[sample, channel]`. Sample `i` of the stream is at `i / rate`; NaN is a gap.

    `start` is the stream's index of this chunk's first sample. Streams begin at 0 and skip no index.
    """

    data: Array
    rate: float
    start: int
    channels: tuple[str, ...]
    unit: str
    progress: Progress

    def __post_init__(self) -> None:
        self.data.setflags(write=False)  # several nodes may read the same chunk

    @staticmethod
    def of(
        data: ArrayLike,
        rate: float,
        unit: str = "",
        channels: Sequence[str] = (),
        start: int = 0,
        reason: str = NO_SIGNAL,
    ) -> "Signal":
        """Raw samples as a chunk; each run of NaN in all channels becomes a gap with `reason`."""
        values = np.array(data, dtype=np.float64)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not values.shape[1] or len(channels) not in (0, values.shape[1]):
            raise UserError(f"Samples of shape {values.shape} do not fit: give one column per channel.")
        if not 0 < rate < math.inf:
            raise UserError(f"The sampling rate is {rate}: give it in Hz, above 0.")
        gaps: tuple[Gap, ...] = ()
        if not (finite := np.isfinite(values)).all():
            values[~finite] = np.nan
            spans = runs(np.asarray(~finite.any(axis=1)))
            gaps = tuple(Gap((start + a) / rate, (start + b) / rate, reason) for a, b in spans)
        names = tuple(channels) or tuple(str(number + 1) for number in range(values.shape[1]))
        return Signal(values, rate, start, names, unit, Progress((start + len(values)) / rate, 0.0, gaps))

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        span = f"{self.start / self.rate:g} to {self.stop / self.rate:g} s"
        unit = f" in {self.unit}" if self.unit else ""
        return self._described(span, f"{self.rate:g} Hz", _listed("channel", self.channels) + unit)

    def _draw(self, axes: Any) -> None:
        plotting.signal(axes, self.times, self.data, self.channels, self.unit)

    @property
    def stop(self) -> int:
        """The index in the stream that follows this chunk's last sample."""
        return self.start + len(self.data)

    @property
    def times(self) -> Array:
        """The time of each sample, in seconds."""
        return np.arange(self.start, self.stop) / self.rate

    def with_data(self, data: Array, channels: Sequence[str] = (), unit: str | None = None) -> "Signal":
        """New values for the same samples."""
        data = data[:, None] if data.ndim == 1 else data
        unit = self.unit if unit is None else unit
        return Signal(data, self.rate, self.start, tuple(channels) or self.channels, unit, self.progress)

    def silence(self, now: float, reason: str = NO_SIGNAL) -> "Signal":
        """The chunk that follows this one if nothing arrives until `now`."""
        stop = max(self.stop, samples_before(now, self.rate))
        missing = np.broadcast_to(np.nan, (stop - self.stop, len(self.channels)))  # takes no memory
        gaps = (Gap(self.stop / self.rate, stop / self.rate, reason),) if len(missing) else ()
        return replace(self, data=missing, start=self.stop, progress=Progress(stop / self.rate, 0.0, gaps))

    def shifted(self, seconds: float) -> Self:
        samples = samples_in(seconds, self.rate)
        progress = self.progress.shifted(samples / self.rate)._replace(now=self.progress.now + seconds)
        return replace(self, start=self.start + samples, progress=progress)

    def columns(self) -> dict[str, NDArray[Any]]:
        return _named(self.times, self.channels, self.data)

    def count_before(self, time: float) -> int:
        if time * self.rate >= self.stop:
            return len(self.data)
        return max(0, samples_before(time, self.rate) - self.start)

    def take(self, first: int, stop: int, progress: Progress | None = None) -> Self:
        progress = progress or self.progress
        return type(self)(
            self.data[first:stop], self.rate, self.start + first, self.channels, self.unit, progress
        )

    @classmethod
    def _stack(cls, chunks: Sequence[Self], progress: Progress) -> Self:
        return replace(chunks[0], data=np.concatenate([chunk.data for chunk in chunks]), progress=progress)


class _Timed(Chunk):
    """Chunks whose items carry their own times, in rising order."""

    __slots__ = ()
    times: Array
    _ARRAYS: ClassVar[tuple[str, ...]]
    _MARGIN_S: ClassVar[float] = TOLERANCE_S  # a row stamped t is due at t, whereas an event at t is not

    def __post_init__(self) -> None:
        for name in self._ARRAYS:
            getattr(self, name).setflags(write=False)

    def __len__(self) -> int:
        return len(self.times)

    def _extent(self, item: str) -> str:
        return _count(len(self), item) + (
            f" from {self.times[0]:g} to {self.times[-1]:g} s" if len(self) else ""
        )

    def count_before(self, time: float) -> int:
        return int(self.times.searchsorted(time + self._MARGIN_S))

    def take(self, first: int, stop: int, progress: Progress | None = None) -> Self:
        return self.select(slice(first, stop), progress)

    def shifted(self, seconds: float) -> Self:
        return replace(self, times=self.times + seconds, progress=self.progress.shifted(seconds))  # type: ignore[type-var]

    def select(self, which: slice | NDArray[Any], progress: Progress | None = None) -> Self:
        """The items picked by a slice, a mask or indices."""
        arrays = {name: getattr(self, name)[which] for name in self._ARRAYS}
        return replace(self, **arrays, progress=progress or self.progress)  # type: ignore[type-var]

    @classmethod
    def _stack(cls, chunks: Sequence[Self], progress: Progress) -> Self:
        arrays = {name: np.concatenate([getattr(chunk, name) for chunk in chunks]) for name in cls._ARRAYS}
        return replace(chunks[0], **arrays, progress=progress)  # type: ignore[type-var]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Events(_Timed):
    """Moments such as beats or breaths, with `values[event, name]`. NaN is a value that is not known.

    Values named `start_s`, `end_s` or `trough_s` are moments too, on the same clock as `times`.
    """

    times: Array
    values: Array
    names: tuple[str, ...]
    unit: str
    progress: Progress
    _ARRAYS = ("times", "values")
    _MARGIN_S = -TOLERANCE_S

    @staticmethod
    def of(times: ArrayLike, progress: Progress, unit: str = "", **values: ArrayLike) -> "Events":
        """Events from their times, and one array for each named value."""
        moments = np.array(times, dtype=np.float64)
        table = np.array(list(values.values()), dtype=np.float64).reshape(len(values), len(moments)).T
        return Events(moments, table, tuple(values), unit, progress)

    def __repr__(self) -> str:
        return self._described(self._extent("event"), _listed("value", self.names) if self.names else "")

    def _draw(self, axes: Any) -> None:
        plotting.events(axes, self.times, self.values, self.names, self.unit, self.progress.now)

    def shifted(self, seconds: float) -> Self:
        moments = [name in ("start_s", "end_s", "trough_s") for name in self.names]
        return replace(_Timed.shifted(self, seconds), values=self.values + seconds * np.array(moments))

    def columns(self) -> dict[str, NDArray[Any]]:
        return _named(self.times, self.names, self.values)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Spectra(_Timed):
    """Rows of `power[row, channel, frequency]`, each stamped with the moment at which it was known.

    `status` is "ok", or says why the row is NaN. Frequencies are in Hz.
    """

    times: Array
    power: Array
    status: NDArray[np.str_]
    frequencies: Array
    channels: tuple[str, ...]
    progress: Progress
    _ARRAYS = ("times", "power", "status")

    def __repr__(self) -> str:
        band = f"{self.frequencies[0]:g} to {self.frequencies[-1]:g} Hz" if len(self.frequencies) else ""
        return self._described(self._extent("row"), band, _listed("channel", self.channels))

    def _draw(self, axes: Any) -> None:
        plotting.spectra(axes, self.times, self.frequencies, self.power)

    def columns(self) -> dict[str, NDArray[Any]]:
        names = [f"{channel}@{hz:g}Hz" for channel in self.channels for hz in self.frequencies]
        flat = self.power.reshape(len(self), len(names))
        return {"time_s": self.times, "status": self.status, **dict(zip(names, flat.T, strict=True))}


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Rates(_Timed):
    """Rows of estimates per minute, each stamped with the moment at which it was known.

    `quality` runs from 0 to 1. `status` is "ok", or says why `rate` is NaN. `extra` holds further columns.
    """

    times: Array
    rate: Array
    quality: Array
    status: NDArray[np.str_]
    progress: Progress
    extra: Mapping[str, Array] = field(default_factory=dict)
    _ARRAYS = ("times", "rate", "quality", "status")

    @staticmethod
    def of(
        times: ArrayLike,
        rate: ArrayLike,
        quality: ArrayLike,
        why_not: ArrayLike,
        progress: Progress,
        extra: Mapping[str, Array] | None = None,
    ) -> "Rates":
        """Rows from estimates that may be NaN; those get quality 0 and `why_not` as their status."""
        rates = np.array(rate, dtype=np.float64)
        given = np.isfinite(rates)
        return Rates(
            np.array(times, dtype=np.float64),
            np.where(given, rates, np.nan),
            np.where(given, np.asarray(quality, dtype=np.float64), 0.0),
            np.where(given, OK, np.asarray(why_not, dtype=np.str_)),
            Progress(progress.now, final=progress.final),
            extra or {},
        )

    def __repr__(self) -> str:
        given = self.rate[np.isfinite(self.rate)]
        median = f"median {np.median(given):.1f}/min" if len(given) else ""
        return self._described(self._extent("row"), f"{len(given)} with a rate", median)

    def _draw(self, axes: Any) -> None:
        plotting.rates(axes, self.times, self.rate, self.quality)

    def column_names(self) -> list[str]:
        return list(dict.fromkeys([*RATE_COLUMNS, *self.columns()]))

    def with_extra(self, **columns: Array) -> "Rates":
        """The same rows with further columns."""
        return replace(self, extra={**self.extra, **columns})

    def columns(self) -> dict[str, NDArray[Any]]:
        own = {"time_s": self.times, "rate_bpm": self.rate, "quality": self.quality}
        return {**own, "status": self.status, **self.extra}

    def select(self, which: slice | NDArray[Any], progress: Progress | None = None) -> Self:
        arrays = self.times[which], self.rate[which], self.quality[which], self.status[which]
        extra = {name: column[which] for name, column in self.extra.items()}
        return type(self)(*arrays, progress or self.progress, extra)

    @classmethod
    def _stack(cls, chunks: Sequence[Self], progress: Progress) -> Self:
        arrays = {name: np.concatenate([getattr(chunk, name) for chunk in chunks]) for name in cls._ARRAYS}
        extra = {name: np.concatenate([chunk.extra[name] for chunk in chunks]) for name in chunks[0].extra}
        return cls(**arrays, progress=progress, extra=extra)


def _count(number: int, item: str) -> str:
    return f"{number} {item}{'s' * (number != 1)}"


def _listed(item: str, names: Sequence[str]) -> str:
    return f"{_count(len(names), item)} ({', '.join([*names[:6], *['...'] * (len(names) > 6)])})"


def _named(times: Array, names: Sequence[str], values: Array) -> dict[str, NDArray[Any]]:
    columns = {"time_s": times}
    for number, (name, column) in enumerate(zip(names, values.T, strict=True), 1):
        columns[f"{name}_{number}" if name in columns else name] = column
    return columns


def samples_before(time: float, rate: float) -> int:
    """How many samples of a stream at `rate` lie before `time`."""
    return max(0, math.ceil(max(time, 0.0) * rate - 1e-6))


def samples_in(seconds: float, rate: float) -> int:
    """Whole samples, rounded towards 0, so that a shift back undoes a shift forth."""
    return int(seconds * rate + math.copysign(1e-6, seconds))


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """First and stop index of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def merge_gaps(gaps: Iterable[Gap]) -> tuple[Gap, ...]:
    """Gaps in order of their start, with touching pieces of the same reason made one."""
    merged: list[Gap] = []
    for gap in sorted(gaps, key=lambda gap: (gap.reason, gap.start)):
        if merged and merged[-1].reason == gap.reason and gap.start <= merged[-1].end + TOLERANCE_S:
            merged[-1] = merged[-1]._replace(end=max(gap.end, merged[-1].end))
        else:
            merged.append(gap)
    return tuple(sorted(merged))
