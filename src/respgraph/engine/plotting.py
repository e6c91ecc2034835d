"""A quick look at a stream with matplotlib, for notebooks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_MOST_POINTS = 200_000


def new_axes() -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(10, 3), layout="constrained")[1]


def gaps(axes: Any, spans: Sequence[tuple[float, float, str]]) -> None:
    for start, end, _ in spans[:1000]:
        axes.axvspan(start, end, color="grey", alpha=0.2, linewidth=0)
    axes.set_xlabel("time (s)")


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # or it would start a formula


def _legend(axes: Any, lines: list[Any], names: tuple[str, ...]) -> None:
    axes.legend(lines, map(_plain, names), loc="upper right", ncols=6, fontsize="small")


def signal(axes: Any, times: Array, data: Array, channels: tuple[str, ...], unit: str) -> None:
    if (width := 2 * len(times) // _MOST_POINTS) > 2:  # each bin's extremes keep the peaks
        edges = np.arange(0, len(times), width)
        extremes = np.stack([np.fmin.reduceat(data, edges), np.fmax.reduceat(data, edges)], axis=1)
        times, data = times[edges].repeat(2), extremes.reshape(-1, data.shape[1])
    _legend(axes, axes.plot(times, data, linewidth=0.8), channels)
    axes.set_ylabel(_plain(unit))


def events(axes: Any, times: Array, values: Array, names: tuple[str, ...], unit: str, now: float) -> None:
    if "start_s" in names:
        starts = values[:, names.index("start_s")]
        spans = zip(starts, times - starts, strict=True)
        axes.broken_barh(list(spans), (0, 1), transform=axes.get_xaxis_transform(), color="C3", alpha=0.3)
        axes.update_datalim([(0, 0), (now, 0)], updatey=False)
        axes.autoscale_view(scaley=False)
    elif names:
        _legend(axes, axes.plot(times, values, "."), names)
        axes.set_ylabel(_plain(unit))
    else:
        axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), color="C1", linewidth=0.6)


def spectra(axes: Any, times: Array, frequencies: Array, power: Array) -> None:
    """The channels' mean, each row scaled to its own peak."""
    if len(times):
        power = np.nansum(power, axis=1)
        peaks = np.abs(power).max(axis=1, keepdims=True)
        scaled = power / np.where(peaks > 0, peaks, np.nan)
        mesh = axes.pcolormesh(times, 60 * frequencies, scaled.T, shading="nearest")
        axes.figure.colorbar(mesh, ax=axes, label="share of the peak")
    axes.set_ylabel("cycles/min")


def rates(axes: Any, times: Array, rate: Array, quality: Array) -> None:
    dots = axes.scatter(times, rate, c=quality, s=12, cmap="viridis_r", vmin=0, vmax=1)
    axes.figure.colorbar(dots, ax=axes, label="quality")
    axes.set_ylabel("breaths/min")
