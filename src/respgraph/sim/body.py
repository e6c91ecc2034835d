"""The waveforms of the simulated subject: a rotating cardiac dipole and a tilting chest.

Body axes are x to the side, y up and z forward. The ECG is a sum of Gaussian waves per beat, each with a
direction of its own. It is a plausible test signal, not a validated model of a person.
"""

from typing import Literal, NamedTuple

import numpy as np

from respgraph.engine.streams import Array

Posture = Literal["upright", "supine", "prone", "left", "right"]
GRAVITY: dict[str, tuple[float, float, float]] = {
    "upright": (0.0, 0.995, 0.1),
    "supine": (0.0, 0.1, 0.995),
    "prone": (0.0, 0.1, -0.995),
    "left": (-0.995, 0.1, 0.0),
    "right": (0.995, 0.1, 0.0),
}
LEADS = {"II": (60.0, 0.0), "I": (0.0, 0.0), "V": (150.0, 55.0)}  # frontal angle and elevation, degrees
BEAT_REACH_S = 0.9  # no wave extends further than this from its R peak
STEP_HZ = 1.8


class Beat(NamedTuple):
    time: float
    interval: float
    chest: float  # -1 at the end of exhaling, 1 at the end of inhaling
    ectopic: bool


class Wave(NamedTuple):
    offset_s: float
    width_s: float
    height_mv: float  # on the first lead
    angle: float
    elevation: float


def beat_waves(beat: Beat, qrs_mv: float, t_mv: float) -> list[Wave]:
    stretch = min(beat.interval, 1.4) ** 0.5  # Bazett: the T wave comes sooner at higher rates
    if beat.ectopic:
        return [Wave(0.0, 0.03, -1.3 * qrs_mv, 100, -20), Wave(0.28 * stretch, 0.06, 0.4 * qrs_mv, 100, -20)]
    return [
        Wave(-0.17 * stretch, 0.022, 0.12 * qrs_mv, 55, 10),
        Wave(-0.026, 0.008, -0.10 * qrs_mv, 20, -30),
        Wave(0.0, 0.011, qrs_mv, 30, -10),
        Wave(0.028, 0.009, -0.22 * qrs_mv, 95, 40),
        Wave(0.27 * stretch, 0.048 * stretch, t_mv, 45, 25),
    ]


def _direction(angle: float, elevation: float) -> Array:
    a, e = np.radians(angle), np.radians(elevation)
    return np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])


def draw_beat(times: Array, waves: list[Wave], leads: int, turn_deg: float) -> Array:
    """One beat in mV at `times` from its R peak, with the heart's axis turned by `turn_deg`."""
    axes = np.array([_direction(*lead) for lead in list(LEADS.values())[:leads]])
    ecg = np.zeros((len(times), leads))
    for wave in waves:
        size = wave.height_mv / (axes[0] @ _direction(wave.angle, wave.elevation))
        seen = size * axes @ _direction(wave.angle + turn_deg, wave.elevation)
        ecg += np.outer(np.exp(-0.5 * ((times - wave.offset_s) / wave.width_s) ** 2), seen)
    return ecg


def tilted(gravity: Array, degrees: Array) -> Array:
    """Gravity as the sensor reads it while the chest pitches, and turns a little, by a small angle."""
    pivot = np.array([0.9, 0.436, 0.0])
    return np.asarray(gravity + np.cross(np.outer(np.radians(degrees), pivot), gravity))


def gait(times: Array) -> Array:
    """Acceleration of the trunk in g: a bounce per step and a sway per stride."""
    phase = 2 * np.pi * STEP_HZ * times + 0.6 * np.sin(0.31 * times)
    bounce = 0.25 * np.sin(phase) + 0.07 * np.sin(2 * phase + 1)
    return np.column_stack([0.08 * np.sin(phase / 2), bounce, 0.12 * np.sin(phase + 0.8)])


def wander(times: Array, low_hz: float, high_hz: float, seed: tuple[int, int]) -> Array:
    """Band-limited noise of unit variance that depends on time alone, so blocks join without a seam."""
    random, count = np.random.default_rng(seed), 40
    hz = np.exp(random.uniform(np.log(low_hz), np.log(high_hz), count))
    phases = 2 * np.pi * (np.multiply.outer(times, hz) + random.random(count))
    return np.asarray(np.sin(phases).sum(axis=-1) * np.sqrt(2 / count))
