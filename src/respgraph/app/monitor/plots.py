"""What to draw for each kind of stream: lanes, one above the other, on the input's clock."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from respgraph import Events, Gap, Rates, Signal, Spectra
from respgraph.app.evaluation.scores import pause_spans
from respgraph.app.monitor import theme
from respgraph.app.monitor.scope import TREND_S
from respgraph.engine.streams import Array, merge_gaps
from respgraph.statuses import OK

FAST_S, SLOW_S = 10.0, 60.0
MOST_LANES = 64
_MOMENTS = ("start_s", "end_s", "trough_s")
Points = tuple[Array, Array]


class Lane(NamedTuple):
    """Any of: a line, dots, a mark at each event, shaded spans, or a heat map."""

    name: str
    colour: str = theme.BREATH
    line: Points | None = None
    dots: Points | None = None
    events: Array | None = None
    spans: Sequence[tuple[float, float]] = ()
    heat: tuple[Array, Array, Array] | None = None
    """Times, frequencies per minute, and the power at each."""
    levels: Sequence[float] = ()
    """Values at which a dashed line runs across."""
    least_range: float = 0.0
    has_scale: bool = True


class Plot(NamedTuple):
    title: str
    lanes: Sequence[Lane] = ()
    span_s: float = SLOW_S
    gaps: Sequence[Gap] = ()


def ecg_plot(ecg: Signal | None, beats: Any) -> Plot:
    if ecg is None:
        return Plot("ECG", span_s=FAST_S)
    lanes = [lane._replace(colour=theme.ECG) for lane in _channels(ecg.channels, ecg.times, ecg.data)]
    lanes[0] = _with_dots(lanes[0], beats)
    return Plot(_titled("ECG", ecg.unit), _unnamed_if_alone(lanes), FAST_S, ecg.progress.gaps)


def breathing_plot(waveforms: Mapping[str, Signal], breaths: Any, pauses: Any) -> Plot:
    """Of each, the first channel with values. Outliers are cut off, or one jolt would flatten a minute."""
    lanes = []
    for number, (name, signal) in enumerate(waveforms.items()):
        channel = int(np.isfinite(signal.data).any(axis=0).argmax())
        values = _centred(signal.data[:, channel])
        known = np.abs(values[np.isfinite(values)])
        size = 1.5 * np.percentile(known, 95) if len(known) else 0.0
        label = signal.channels[channel] if len(signal.channels) > 1 and name != "waveform" else name
        line = signal.times, np.clip(values, -size, size) if size else values
        lane = Lane(label, _colour(number), line, has_scale=False)
        lanes.append(_with_dots(lane, breaths)._replace(spans=_spans(pauses)) if name == "waveform" else lane)
    gaps = waveforms["waveform"].progress.gaps if "waveform" in waveforms else ()
    return Plot("Breathing", _unnamed_if_alone(lanes), SLOW_S, gaps)


def accel_plot(accel: Signal | None) -> Plot:
    """Means over 0.2 s show the chest's slow tilt, which the sensor's noise would hide."""
    if accel is None:
        return Plot("Accelerometer")
    group = max(1, round(accel.rate / 5))
    first = -accel.start % group
    stop = first + max(0, len(accel) - first) // group * group
    means = accel.data[first:stop].reshape(-1, group, len(accel.channels)).mean(axis=1)
    changes = 1e3 * np.column_stack([_centred(axis) for axis in means.T])
    lanes = _channels(accel.channels, accel.times[first:stop:group], changes)
    lanes = [lane._replace(least_range=10) for lane in lanes]
    return Plot("Accelerometer, change in mg", lanes, SLOW_S, accel.progress.gaps)


def trend_plot(rates: Rates | None, levels: Sequence[float]) -> Plot:
    if rates is None:
        return Plot("Breaths per minute", span_s=TREND_S)
    lane = Lane("", line=(rates.times, rates.rate), levels=levels, least_range=8)
    span_s = min(max(2 * SLOW_S, rates.progress.now - rates.times[0] if len(rates) else 0), TREND_S)
    return Plot("Breaths per minute", [lane], span_s, _without_estimate(rates))


def probe_plot(name: str, chunk: Any) -> Plot:
    """Any stream, in the form that suits it. None is one that is not running."""
    plot = Plot(f"{name}: not running")
    if isinstance(chunk, Signal):
        lanes = _channels(chunk.channels, chunk.times, chunk.data)
        title = _titled(name, chunk.unit, f"{chunk.rate:.4g} Hz")
        plot = Plot(title, lanes, FAST_S if chunk.rate >= 100 else SLOW_S, chunk.progress.gaps)
    elif isinstance(chunk, Events):
        lanes = _channels(chunk.names, chunk.times, chunk.values)
        lanes = [lane._replace(dots=lane.line) for lane in lanes if lane.name not in _MOMENTS]
        marks = Lane("events", theme.KINDS["Events"], events=chunk.times, spans=_spans(chunk))
        plot = Plot(_titled(name, chunk.unit), [marks, *lanes], SLOW_S, chunk.progress.gaps)
    elif isinstance(chunk, Spectra):
        lanes = [
            Lane(channel, theme.TEXT, heat=(chunk.times, 60 * chunk.frequencies, chunk.power[:, number]))
            for number, channel in enumerate(chunk.channels)
        ]
        plot = Plot(_titled(name, "cycles per minute"), lanes, 2 * SLOW_S, _without_estimate(chunk))
    elif isinstance(chunk, Rates):
        columns = {"rate_bpm": chunk.rate, "quality": chunk.quality, **chunk.extra}
        lanes = _channels(list(columns), chunk.times, np.column_stack(list(columns.values())))
        lanes = [
            lane._replace(dots=lane.line, least_range=4 if "bpm" in lane.name else 0.2) for lane in lanes
        ]
        plot = Plot(name, lanes, 2 * SLOW_S, _without_estimate(chunk))
    if len(plot.lanes) > MOST_LANES:
        title = _titled(plot.title, f"first {MOST_LANES} of {len(plot.lanes)}")
        return plot._replace(title=title, lanes=plot.lanes[:MOST_LANES])
    return plot


def _titled(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _colour(number: int) -> str:
    return theme.SERIES[number % len(theme.SERIES)]


def _channels(names: Sequence[str], times: Array, values: Array) -> list[Lane]:
    return [Lane(name, _colour(number), (times, values[:, number])) for number, name in enumerate(names)]


def _unnamed_if_alone(lanes: list[Lane]) -> list[Lane]:
    return [lanes[0]._replace(name="")] if len(lanes) == 1 else lanes


def _centred(values: Array) -> Array:
    known = values[np.isfinite(values)]
    return values - np.median(known) if len(known) else values


def _with_dots(lane: Lane, events: Any) -> Lane:
    """A dot on the lane's line at each event."""
    if not isinstance(events, Events) or lane.line is None or not len(times := lane.line[0]):
        return lane
    moments = events.between(times[0], times[-1]).times
    return lane._replace(dots=(moments, lane.line[1][times.searchsorted(moments).clip(max=len(times) - 1)]))


def _spans(events: Any) -> list[tuple[float, float]]:
    """Of events that last a while, such as pauses."""
    if (spans := pause_spans(events)) is None:
        return []
    return [(start, end) for start, end in spans[np.isfinite(spans).all(axis=1)].tolist()]


def _without_estimate(rows: Rates | Spectra) -> Sequence[Gap]:
    """Each status other than ok, over the time since the estimate before."""
    times, status = rows.times.tolist(), rows.status.tolist()
    steps = zip(times[:1] + times, times, status, strict=False)
    return merge_gaps(Gap(start, end, why) for start, end, why in steps if why != OK)
