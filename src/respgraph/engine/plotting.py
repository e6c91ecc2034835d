"""A quick look at a stream with matplotlib, for notebooks."""

from typing import Any

import numpy as np

from respgraph.engine.streams import Chunk, Events, Rates, Signal, Spectra

_MOST_POINTS = 200_000


def plot(stream: Chunk, axes: Any = None) -> Any:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=(10, 3), layout="constrained")[1]
    if isinstance(stream, Signal):
        _signal(stream, axes)
    elif isinstance(stream, Events):
        _events(stream, axes)
    elif isinstance(stream, Spectra):
        _spectra(stream, axes)
    elif isinstance(stream, Rates):
        _rates(stream, axes)
    for gap in stream.progress.gaps[:1000]:
        axes.axvspan(gap.start, gap.end, color="grey", alpha=0.2, linewidth=0)
    axes.set_xlabel("time (s)")
    return axes


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # or it would start a formula


def _legend(axes: Any, lines: list[Any], names: tuple[str, ...]) -> None:
    axes.legend(lines, map(_plain, names), loc="upper right", ncols=6, fontsize="small")


def _signal(signal: Signal, axes: Any) -> None:
    times, data = signal.times, signal.data
    if (width := 2 * len(signal) // _MOST_POINTS) > 2:  # each bin's extremes keep the peaks
        edges = np.arange(0, len(signal), width)
        extremes = np.stack([np.fmin.reduceat(data, edges), np.fmax.reduceat(data, edges)], axis=1)
        times, data = times[edges].repeat(2), extremes.reshape(-1, data.shape[1])
    _legend(axes, axes.plot(times, data, linewidth=0.8), signal.channels)
    axes.set_ylabel(_plain(signal.unit))


def _events(events: Events, axes: Any) -> None:
    columns = events.columns()
    if "start_s" in columns:
        spans = zip(columns["start_s"], events.times - columns["start_s"], strict=True)
        axes.broken_barh(list(spans), (0, 1), transform=axes.get_xaxis_transform(), color="C3", alpha=0.3)
        axes.update_datalim([(0, 0), (events.progress.now, 0)], updatey=False)
        axes.autoscale_view(scaley=False)
    elif events.names:
        _legend(axes, axes.plot(events.times, events.values, "."), events.names)
        axes.set_ylabel(_plain(events.unit))
    else:
        axes.vlines(events.times, 0, 1, transform=axes.get_xaxis_transform(), color="C1", linewidth=0.6)


def _spectra(spectra: Spectra, axes: Any) -> None:
    """The channels' mean, each row scaled to its own peak."""
    if len(spectra):
        power = np.nansum(spectra.power, axis=1)
        peaks = np.abs(power).max(axis=1, keepdims=True)
        scaled = power / np.where(peaks > 0, peaks, np.nan)
        mesh = axes.pcolormesh(spectra.times, 60 * spectra.frequencies, scaled.T, shading="nearest")
        axes.figure.colorbar(mesh, ax=axes, label="share of the peak")
    axes.set_ylabel("cycles/min")


def _rates(rates: Rates, axes: Any) -> None:
    dots = axes.scatter(rates.times, rates.rate, c=rates.quality, s=12, cmap="viridis_r", vmin=0, vmax=1)
    axes.figure.colorbar(dots, ax=axes, label="quality")
    axes.set_ylabel("breaths/min")
