"""Played against captured, as small inline SVG. Matplotlib would cost more than most tests do."""

import numpy as np

from respgraph.engine.streams import Array, runs
from respgraph.rig.errors import DeviceFailure, MissingFeature
from respgraph.rig.signals.blocks import BLOCK_RATE_HZ, DAC_RATE_HZ
from respgraph.rig.signals.capture import Capture

_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 520, 150, 46, 20, 18
_EXCERPT_S = 3.0
_MAX_POINTS = 800

Trace = tuple[Array, Array]


def plot_capture(capture: Capture) -> list[str]:
    """A few seconds of ECG, around the first fault if there is one, and the axis that moved most."""
    stimulus = capture.stimulus
    start = stimulus.faults[0].start - 0.5 if stimulus.faults else (stimulus.duration - _EXCERPT_S) / 2
    start = max(0.0, start)
    end = min(stimulus.duration, start + _EXCERPT_S)
    times = np.arange(len(stimulus.ecg_mv)) / DAC_RATE_HZ
    shown = (times >= start) & (times < end)
    plots = []
    try:
        plots.append(_svg("ECG, mV", (times[shown], stimulus.ecg_mv[shown]), _ecg(capture, start, end)))
        if stimulus.accel_g is not None:
            axis = int(np.argmax(stimulus.accel_g.std(axis=0)))
            played = np.arange(len(stimulus.accel_g)) / BLOCK_RATE_HZ, stimulus.accel_g[:, axis]
            times, captured = capture.accel_between(0, stimulus.duration)
            plots.append(_svg(f"Acceleration {'xyz'[axis]}, g", played, (times, captured[:, axis])))
    except (DeviceFailure, MissingFeature):
        pass  # There is nothing to draw; a kept capture has the bytes.
    return plots


def _ecg(capture: Capture, start: float, end: float) -> Trace:
    """In mV, or, if the device's scale is unknown, as large as what was played."""
    try:
        return capture.mv_between(start, end)
    except MissingFeature:
        times, values = capture.ecg_between(start, end)
        known = capture.signal("ecg").data
        return times, (values - np.nanmean(known)) * capture.stimulus.ecg_mv.std() / (np.nanstd(known) or 1)


def _svg(title: str, played: Trace, captured: Trace) -> str:
    values = np.concatenate([played[1], captured[1]])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    high = max(high, low + 0.01)
    first, last = played[0][0], played[0][-1] + 1e-9
    floor = _HEIGHT - _BOTTOM
    lines = []
    for name, (times, trace) in (("played", played), ("captured", captured)):
        step = len(times) // _MAX_POINTS + 1
        x = np.interp(times[::step], (first, last), (_LEFT, _WIDTH - 2))
        y = np.interp(trace[::step], (low, high), (floor, _TOP))
        for a, b in runs(np.isfinite(y)):
            points = " ".join(f"{across:.1f},{up:.0f}" for across, up in zip(x[a:b], y[a:b], strict=True))
            lines.append(f'<polyline class="{name}" points="{points}"/>')
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_WIDTH - 2 - _LEFT}" height="{floor - _TOP}"/>{"".join(lines)}'
        f'<text x="{_LEFT}" y="13">{title}</text>'
        f'<text x="{_WIDTH - 2}" y="13" text-anchor="end"><tspan class="played">played</tspan> '
        '<tspan class="captured">captured</tspan></text>'
        f'<text x="{_LEFT - 4}" y="{_TOP + 9}" text-anchor="end">{high:.2f}</text>'
        f'<text x="{_LEFT - 4}" y="{floor}" text-anchor="end">{low:.2f}</text>'
        f'<text x="{_LEFT}" y="{_HEIGHT - 4}">{first:.1f} s</text>'
        f'<text x="{_WIDTH - 2}" y="{_HEIGHT - 4}" text-anchor="end">{last:.1f} s</text></svg>'
    )
