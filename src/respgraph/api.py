"""Reading an input and running a graph from Python, on whole arrays or chunk by chunk."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from respgraph.engine.errors import UserError, suggest
from respgraph.engine.feed import cut_for, tick_time
from respgraph.engine.graph import PLACEHOLDER, Graph, load_graph
from respgraph.engine.registry import Plugin
from respgraph.engine.scheduler import Scheduler, Streams
from respgraph.engine.streams import Gap, Progress, Signal
from respgraph.inputs import protect, read_input, source_for
from respgraph.io.claims import Claims

GraphLike = str | Path | Mapping[str, Any]
Samples = Signal | ArrayLike | tuple[ArrayLike, float]
BLOCK_SAMPLES = 2**17
MAX_SKEW_S = 600.0


class Pipeline:
    """A graph that is fed chunk by chunk, as from a device of your own. The arguments are those of `run`.

    Use it in a `with` block, which closes the graph's sinks however the block ends. `push` never waits for a
    network sink, which drops its oldest rows instead. To feed a recording with no loss, give `live=False`.

        with respgraph.Pipeline("default") as pipeline:
            new_rows = pipeline.push(ecg=samples, fs=250)["rates"]
    """

    def __init__(
        self,
        graph: GraphLike,
        settings: Mapping[str, Any] | None = None,
        plugins: Iterable[Plugin] = (),
        *,
        taps: Iterable[str] = (),
        live: bool = True,
    ) -> None:
        self._graph = _load(graph, settings, plugins, taps, source=(PLACEHOLDER, {}))
        protect(self._graph, claims=None)  # the outputs are claimed at the first push
        self._source = next(spec for spec in self._graph.nodes if spec.type.type_name == PLACEHOLDER)
        self._scheduler = Scheduler(self._graph, source=self._source.make())
        self._scheduler.source.is_live = live
        self._last: dict[str, Signal] = {}
        self._claims, self._closed = Claims(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._closed = True
        with closing(self._claims):
            self._scheduler.close(error)

    def push(self, *, fs: float | None = None, **signals: Samples) -> dict[str, Any]:
        """Take the next samples of each signal, and return what is new on each of the graph's outputs."""
        self._require_open()
        given = _as_signals(signals, fs, self._source.ports)
        if self._last and _shapes(given) != _shapes(self._last):
            raise UserError(
                f"Every push needs the signals, rates and channels of the first: {_shapes(self._last)}."
            )
        tick = {name: _placed(signal, self._last.get(name)) for name, signal in given.items()}
        if max(signal.progress.now for signal in tick.values()) - tick_time(tick) > MAX_SKEW_S:
            raise UserError(
                f"One signal is over {MAX_SKEW_S:g} s behind another. Push NaN for missing samples."
            )
        if not self._last:
            protect(self._graph, claims=self._claims)
        self._last = tick
        named = {self._source.stream(name): signal for name, signal in tick.items()}
        return _outputs(self._graph, self._scheduler.push(named))

    def finish(self) -> dict[str, Any]:
        """End the input, close the sinks, and return what the nodes still held back."""
        self._require_open()
        with self:
            if not self._last:
                raise UserError("Nothing was pushed, so there is nothing to finish.")
            return _outputs(self._graph, self._scheduler.finish())

    def _require_open(self) -> None:
        if self._closed:
            raise UserError("This pipeline has finished. Make a new one.")


def read(
    *inputs: str | Path,
    start: float = 0.0,
    duration: float | None = None,
    plugins: Sequence[Plugin] = (),
    **options: Any,
) -> dict[str, Signal]:
    """The signals of an input, whole and in memory: `ecg`, `accel` and `resp`, as far as it has them.

    It takes what the command line takes as INPUT: a file, a folder, a zip, several files of one recording,
    or `sim`. A live input needs a `duration`. `start` and `duration` are in seconds, and times still count
    from the first sample. `options` are the parameters of the source, such as `fs=250` or `ecg="II"`.
    `plugins` may add sources with prefixes of their own.

        signals = respgraph.read("sim", duration=120)
        found = respgraph.run("default", **signals)
    """
    names = [name for given in inputs for name in (given if isinstance(given, list | tuple) else [given])]
    if not names:
        raise UserError('No input was given. Write, for example, respgraph.read("night.edf").')
    if not 0 <= start < np.inf or not (duration is None or 0 < duration < np.inf):
        raise UserError("Give start as 0 seconds or more, and duration as more than 0.")
    if duration is None and (source := source_for(names[0], plugins)) and source.is_live:
        raise UserError(f"{names[0]} never ends. Give a duration in seconds.")
    for port in ("ecg", "accel", "resp"):
        if isinstance(channels := options.get(port), int | list | tuple):
            options[port] = ",".join(map(str, np.atleast_1d(channels)))
    return read_input(names, duration, start, plugins, **options)


def run(
    graph: GraphLike,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[Plugin] = (),
    *,
    taps: Iterable[str] = (),
    fs: float | None = None,
    **signals: Samples,
) -> dict[str, Any]:
    """Run a graph to the end and return each of its outputs whole, by name.

    `graph` is a shipped graph's name, a path or a dict. Give the input as `ecg=` and `accel=`, or not at all
    if the graph names its source. Each is a `Signal`, a pair `(samples, rate)`, or an array whose rate in Hz
    is `fs`. `settings` maps "NODE.PARAM" or "VARIABLE" to values, and `plugins` are node classes or Python
    files. `taps` names further streams to return: NODE or NODE.PORT, also inside subgraphs.

        found = respgraph.run("default", ecg=samples, fs=250, taps=["sense.traces"])
        found["rates"].to_pandas()
    """
    if not signals:
        loaded = _load(graph, settings, plugins, taps)
        with closing(Claims()) as claims:
            protect(loaded, claims=claims)
            return collect(loaded)
    with Pipeline(graph, settings, plugins, taps=taps, live=False) as pipeline:
        given = _as_signals(signals, fs, pipeline._source.ports)
        whole = {name: _placed(signal, None) for name, signal in given.items()}
        end = max(signal.progress.now for signal in whole.values())
        whole = {name: Signal.concat([signal, signal.silence(end)]) for name, signal in whole.items()}
        ticks: Iterable[Any] = cut_for(iter([whole]), len(pipeline._graph.nodes), BLOCK_SAMPLES)
        return _concat([*(pipeline.push(**tick) for tick in ticks), pipeline.finish()])


def collect(graph: Graph, chunk: int | None = None, duration: float | None = None) -> dict[str, Any]:
    """Run a loaded graph on its own sources and return each output whole."""
    with Scheduler(graph) as scheduler:
        return _concat([_outputs(graph, streams) for streams in scheduler.ticks(chunk, duration)])


def _outputs(graph: Graph, streams: Streams) -> dict[str, Any]:
    return {name: streams[stream] for name, stream in graph.outputs.items() if stream in streams}


def _concat(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: first.concat([part[name] for part in parts]) for name, first in parts[0].items()}


def _load(
    graph: GraphLike,
    settings: Mapping[str, Any] | None,
    plugins: Iterable[Plugin],
    taps: Iterable[str],
    source: tuple[str, Mapping[str, Any]] | None = None,
) -> Graph:
    if not isinstance(settings, Mapping | None):
        raise UserError("The second argument is for settings. For a file, write run(GRAPH, **read(FILE)).")
    return load_graph(graph, settings, plugins, source).with_taps([taps] if isinstance(taps, str) else taps)


def _as_signals(given: Mapping[str, Any], fs: float | None, ports: Iterable[str]) -> dict[str, Signal]:
    if not given:
        raise UserError("No signal was given. Write, for example, ecg=samples, fs=250.")
    signals: dict[str, Signal] = {}
    for name, signal in given.items():
        if name not in ports:
            raise UserError(f"The source has no signal '{name}'. {suggest(name, ports)}")
        if not isinstance(signal, Signal):
            is_pair = isinstance(signal, tuple) and [np.ndim(part) > 0 for part in signal] == [True, False]
            samples, rate = signal if is_pair else (signal, fs)
            if rate is None:
                raise UserError(
                    f"'{name}' needs its sampling rate. Add fs=RATE, or write {name}=(samples, rate)."
                )
            if (
                not is_pair
                and name != next(iter(given))
                and len(samples) != len(next(iter(signals.values())))
            ):
                raise UserError(
                    f"'{name}' differs in length, so fs is not its rate. Write {name}=(samples, rate)."
                )
            signal = Signal.of(samples, rate, channels=[str(c) for c in getattr(samples, "columns", ())])
        signals[name] = signal
        if len(signal.channels) > max(len(signal), 64):
            raise UserError(
                f"'{name}' has {len(signal.channels)} channels. Transpose it: one row per sample."
            )
    return signals


def _shapes(signals: Mapping[str, Signal]) -> dict[str, tuple[float, int]]:
    return {name: (signal.rate, len(signal.channels)) for name, signal in signals.items()}


def _placed(signal: Signal, previous: Signal | None) -> Signal:
    """The same samples, numbered so that they follow `previous`."""
    start = previous.stop if previous is not None else 0
    shift = (start - signal.start) / signal.rate
    gaps = tuple(Gap(gap.start + shift, gap.end + shift, gap.reason) for gap in signal.progress.gaps)
    return replace(signal, start=start, progress=Progress((start + len(signal)) / signal.rate, 0.0, gaps))
