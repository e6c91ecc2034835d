"""The contract that every node keeps, as one call for a test: `check_node(MyNode)`."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import chdir, closing
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from respgraph.api import collect, run
from respgraph.engine.buffers import GapLog, Windows
from respgraph.engine.graph import load_graph
from respgraph.engine.node import Node, Source, input_ports, output_ports
from respgraph.engine.streams import Chunk, Events, Progress, Rates, Signal, Spectra
from respgraph.statuses import LEAD_OFF, OK, WARMING_UP

__all__ = ["check_node", "example_streams"]

LENGTH_S, LONG_S = 150.0, 900.0
GAPS = ((20.0, 20.02), (64.3, 76.1))
_BY_KIND = {Signal: "waveform", Events: "features", Spectra: "spectra", Rates: "rates", Chunk: "rates"}
Inputs = Mapping[str, Chunk | list[Chunk]]


@cache
def example_streams(length_s: float = LENGTH_S, gaps: bool = False) -> dict[str, Any]:
    """Simulated streams by name: ecg, accel, resp, beats, features, waveform, breaths, spectra and rates.

    The others are the inner streams of the default graph.
    """
    only_source = {"version": 1, "nodes": {"in": {"type": "source"}}}
    outputs = {"outputs": {port: f"in.{port}" for port in ("ecg", "accel", "resp")}}
    raw = collect(load_graph(only_source | outputs, source=("sim", {"duration_s": length_s, "leads": 3})))
    signals: dict[str, Any] = {name: _holed(signal) if gaps else signal for name, signal in raw.items()}
    streams = run("parts/example_streams", **signals)
    return streams | {"spectra": _spectra(streams["waveform"])}


def check_node(
    node: type[Node], params: Mapping[str, Any] | None = None, inputs: Mapping[str, str] | None = None
) -> None:
    """Raise AssertionError unless the node keeps the contract of the streaming engine.

    Any chunking gives the same output, empty chunks included; nothing comes later than its progress promised;
    cutting the input short changes nothing earlier; output resumes after a gap; and state stays bounded.
    `inputs` maps a port to the name of one of `example_streams()`, where its own name or kind does not do.
    The node runs in a scratch folder, and files that it writes there count as output.
    """
    params = {**node.example_params, **(params or {})}
    if issubclass(node, Source):
        return _check_source(node, params)
    names = {**node.example_inputs, **(inputs or {})}
    random = np.random.default_rng(0)
    for gaps in (False, True):
        streams = _inputs(node, names, LENGTH_S, gaps)
        whole = _Run(node, params, streams, [LENGTH_S])
        steps = random.choice([0, 0.003, 0.11, 0.7, 2.9, 13], 400, p=[0.15, 0.15, 0.2, 0.25, 0.2, 0.05])
        cuts = [*(cut for cut in np.cumsum(steps) if cut < LENGTH_S), LENGTH_S]
        pieces = _Run(node, params, streams, cuts)
        assert whole.files == pieces.files, "the files written depend on the chunking"
        for port, chunk in whole.outputs.items():
            _assert_same(chunk, pieces.outputs[port], f"output '{port}' depends on the chunking")
        for port, chunk in _Run(node, params, streams, [91.3]).outputs.items():
            early = whole.outputs[port].split(91.3)[0]
            _assert_same(early, chunk.split(91.3)[0], f"output '{port}' changes when the input is cut short")
        if not gaps:
            recent = {port: _known_after(chunk, LENGTH_S - 20) for port, chunk in whole.outputs.items()}
        for port, chunk in whole.outputs.items():
            assert _known_after(chunk, LENGTH_S - 20) >= recent[port], (
                f"output '{port}' stays lost after a gap"
            )
    sizes = _Run(node, params, _inputs(node, names, LONG_S, False), np.arange(7.5, LONG_S, 7.5), True).sizes
    early_size, late_size = max(sizes[: len(sizes) // 2]), max(sizes[len(sizes) // 2 :])
    assert late_size <= 1.1 * early_size + 1000, f"state grows: from {early_size} to {late_size} bytes"


class _Run:
    """One life of a node, with each input delivered as late as its own promise allows."""

    def __init__(
        self,
        node: type[Node],
        params: Mapping[str, Any],
        inputs: Inputs,
        cuts: Iterable[float],
        weigh: bool = False,
    ) -> None:
        parts: dict[str, list[Chunk]] = {port: [] for port in output_ports(node)}
        self.sizes: list[int] = []
        with TemporaryDirectory() as folder, chdir(folder):
            instance = node(**params)
            ticks = _ticks(inputs, [0.0, *cuts])
            instance.start(*(first := next(ticks)))
            with closing(instance):
                for arguments in (first, *ticks):
                    result = instance.process(*arguments)
                    results = result if isinstance(result, tuple) else [result]
                    for (port, kind), chunk in zip(output_ports(node).items(), results, strict=False):
                        assert isinstance(chunk, kind), f"output '{port}' is not {kind.__name__}"
                        now = min(one.progress.now for given in arguments for one in _listed(given))
                        assert chunk.progress.now >= now - 1e-6, f"output '{port}' does not pass on progress"
                        parts[port].append(chunk)
                    if weigh:
                        self.sizes.append(_size(instance, set()))
            self.files = {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}
        for port, chunks in parts.items():
            _check_stream(port, chunks)
            assert chunks[-1].progress.final, f"output '{port}' does not pass on the end of the input"
        self.outputs = {port: chunks[0].concat(chunks) for port, chunks in parts.items()}


def _listed(given: Chunk | list[Chunk]) -> list[Chunk]:
    return given if isinstance(given, list) else [given]


def _inputs(node: type[Node], names: Mapping[str, str], length_s: float, gaps: bool) -> Inputs:
    streams, inputs = example_streams(length_s, gaps), {}
    for name, port in input_ports(node).items():
        fallback = name if isinstance(streams.get(name), port.kind) else _BY_KIND[port.kind]
        stream = streams[names.get(name, fallback)]
        inputs[name] = [stream, stream] if port.many else stream
    return inputs


def _ticks(inputs: Inputs, cuts: Sequence[float]) -> Iterator[list[Any]]:
    rests = [list(_listed(given)) for given in inputs.values()]
    for cut in [*cuts, None]:
        heads = []
        for rest in rests:
            parts = [chunk.split(cuts[-1] if cut is None else cut) for chunk in rest]
            rest[:] = [tail for _, tail in parts]
            heads.append([head.idle(final=True) if cut is None else head for head, _ in parts])
        yield [
            head if isinstance(given, list) else head[0]
            for head, given in zip(heads, inputs.values(), strict=True)
        ]


def _check_source(node: type[Source], params: Mapping[str, Any]) -> None:
    with closing(node(**params)) as source:
        ticks = [tick for tick in source.read() if tick]
    assert ticks, "the source gave nothing"
    for port in ticks[0]:
        assert isinstance(ticks[0][port], node.outputs[port]), f"output '{port}' is not of its declared kind"
        assert all(port in tick for tick in ticks), f"output '{port}' is missing from some ticks"
        _check_stream(port, [tick[port] for tick in ticks])


def _check_stream(port: str, chunks: Sequence[Any]) -> None:
    promised, delivered, latest = Progress(lag=chunks[0].progress.lag), 0, -np.inf
    for chunk in chunks:
        progress = chunk.progress
        assert abs(progress.lag - promised.lag) < 1e-9, f"the lag of output '{port}' is not constant"
        assert progress.now >= promised.now, f"the progress of output '{port}' goes back"
        late = promised.until > 0 and (
            chunk.count_before(promised.until - 1e-6)
            or any(g.start < promised.until - 1e-6 for g in progress.gaps)
        )
        assert not late, (
            f"output '{port}' gave data from before {promised.until:.3f} s late: declare more lag"
        )
        if isinstance(chunk, Signal):
            assert chunk.start == delivered, f"output '{port}' skips or repeats samples"
            assert chunk.data.shape[1:] == (len(chunk.channels),), f"output '{port}' misnames its channels"
        elif len(chunk):
            assert (np.diff(chunk.times, prepend=latest) >= 0).all(), f"output '{port}' is out of order"
            latest = chunk.times[-1]
        if isinstance(chunk, Rates):
            assert ((chunk.status == OK) == np.isfinite(chunk.rate)).all(), "a rate and its status disagree"
            assert (chunk.status != "").all(), "a row without an estimate does not say why"
            assert ((chunk.quality >= 0) & (chunk.quality <= 1)).all(), "a quality is not between 0 and 1"
        promised, delivered = progress, delivered + len(chunk)


def _assert_same(expected: Chunk, found: Chunk, message: str) -> None:
    assert len(expected) == len(found), f"{message}: {len(expected)} items against {len(found)}"
    others = found.columns()
    for name, column in expected.columns().items():
        if column.dtype.kind == "f":
            scale = float(np.abs(column[np.isfinite(column)]).max(initial=0.0))
            np.testing.assert_allclose(
                others[name], column, 1e-6, 1e-7 * scale, err_msg=f"{message} ({name})"
            )
        else:
            np.testing.assert_array_equal(others[name], column, err_msg=f"{message} ({name})")
    probes = np.arange(0.005, expected.progress.until, 0.01)
    covered = [GapLog(chunk.progress.gaps).overlaps(probes, probes + 1e-6) for chunk in (expected, found)]
    assert (covered[0] == covered[1]).all(), f"{message} (gaps)"


def _known_after(chunk: Chunk, time: float) -> bool:
    columns = chunk.between(time - chunk.progress.lag, np.inf).columns()
    values = [column for name, column in columns.items() if column.dtype.kind == "f" and name != "quality"]
    return bool(np.isfinite(values[1] if isinstance(chunk, Rates) else values[1:] or values).any())


def _size(value: object, seen: set[int]) -> int:
    """Bytes that a node's state holds on to."""
    if id(value) in seen or isinstance(value, type | type(sys)):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return int(value.nbytes) if value.base is None else _size(value.base, seen)
    if isinstance(value, dict):
        inner: Iterable[object] = [*value.copy().values()]
    elif isinstance(value, list | tuple | set | deque):
        inner = list(value)
    else:
        slots = (getattr(value, name, None) for name in getattr(value, "__slots__", ()))
        inner = [*getattr(value, "__dict__", {}).copy().values(), *slots]
    return sys.getsizeof(value) + sum(_size(item, seen) for item in inner)


def _holed(signal: Signal) -> Signal:
    data = signal.data.copy()
    for start, end in GAPS:
        data[signal.count_before(start) : signal.count_before(end)] = np.nan
    return Signal.of(data, signal.rate, signal.unit, signal.channels, reason=LEAD_OFF)


def _spectra(waveform: Signal) -> Spectra:
    windows = Windows(32.0, 5.0).add(waveform)
    frequencies = np.linspace(0.0, waveform.rate / 2, 257)
    power = np.full((len(windows), 1, len(frequencies)), np.nan)
    for row, window in zip(power, windows, strict=True):
        samples = window.chunks[0].data[:, 0]
        if window.start >= 0:
            row[0] = np.abs(np.fft.rfft((samples - samples.mean()) * np.hanning(len(samples)), 512)) ** 2
    status = np.where(np.isfinite(power[:, 0, 0]), OK, [window.gap or WARMING_UP for window in windows])
    times = np.array([window.time for window in windows])
    progress = Progress(waveform.progress.now, final=True)
    return Spectra(times, power, status, frequencies, waveform.channels, progress)
