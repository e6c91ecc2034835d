"""Finding out what somebody's firmware can do, so that it is tested for that and nothing else."""

import numpy as np

from respgraph.engine.streams import Array
from respgraph.io.link import frames
from respgraph.rig.benches.rig import Rig
from respgraph.rig.errors import DeviceFailure
from respgraph.rig.signals.capture import Capture
from respgraph.rig.signals.stimulus import Stimulus
from respgraph.statuses import LEAD_OFF

WITHOUT = {
    "accelerometer": "the device sends no accelerometer readings",
    "lead_off": "the device does not report a loose lead",
    "lcd": "the device writes nothing to the LCD",
    "scale": "its values are neither mV nor plain analogRead() counts, so gain and offset are unknown",
    "frames": "it prints text, so lost samples and resets cannot be counted",
    "full_protocol": "it does not report a status, so commands and an estimate of its own are not expected",
}
"""What it means to lack each feature."""


def find_lacking(rig: Rig) -> frozenset[str]:
    """Play a few seconds, and name the features that the device shows no sign of.

    A fault must never pass for a missing feature. So nothing is excused in a device that cannot be read,
    nor in one that has either a status or an LCD in its frames, as our firmware does.
    """
    stimulus = Stimulus(Stimulus.sine(5, 0.5, 3).ecg_mv, np.tile([0.3, -0.5, 0.8], (150, 1)))
    try:
        capture = rig.play(stimulus.with_fault("lead_off", 1, 2).limited_to(rig.features))
        ecg, greetings = capture.signal("ecg"), capture.frames_of(frames.Greeting)
    except DeviceFailure:
        return frozenset()
    if capture.frames_of(frames.Status) or any(greeting.has_lcd for greeting in greetings):
        return frozenset()
    shown = {
        "accelerometer": _has_accelerometer(capture),
        "lead_off": any(gap.reason == LEAD_OFF for gap in ecg.progress.gaps),
        "lcd": any("".join(rows).strip() for _, rows in capture.tape.lcd),
        "scale": ecg.unit == "mV" or _are_counts(ecg.data[np.isfinite(ecg.data)]),
        "frames": bool(greetings),
    }
    untried = {"accelerometer", "lead_off", "lcd"} - rig.bench.features
    return frozenset(feature for feature in WITHOUT if not shown.get(feature) and feature not in untried)


def _has_accelerometer(capture: Capture) -> bool:
    try:
        return bool(np.isfinite(capture.signal("accel").data).any())
    except DeviceFailure:
        return False


def _are_counts(values: Array) -> bool:
    """Whether they rest where the AD8232's 1.65 V lies on a 10-bit ADC with a 5 V reference."""
    return bool(len(values) and abs(np.median(values) - 338) < 45)
