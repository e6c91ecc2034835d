from typing import NamedTuple

import numpy as np
import pytest

from respgraph import Signal


class Breather(NamedTuple):
    signals: dict
    tops: np.ndarray
    depths: np.ndarray
    chest: object


@pytest.fixture(scope="session")
def breather():
    """A person who takes the given breaths: seconds of inhaling, exhaling and resting, and a depth."""

    def make(breaths, gain=-0.07, s_wave=0.2, seed=0, ports=("ecg", "resp")):
        random, breaths = np.random.default_rng(seed), np.array(breaths, float)
        edges = np.append(0, np.cumsum(breaths[:, :3]))
        halves = np.append(0, np.cumsum(np.tile([1, 1, 0], len(breaths))))

        def chest(times):
            depths = breaths[np.minimum(edges[::3].searchsorted(times, "right") - 1, len(breaths) - 1), 3]
            return depths * (1 - np.cos(np.pi * np.interp(times, edges, halves))) / 2

        times = np.arange(int(edges[-1] * 250)) / 250
        beats = np.interp(
            np.arange(0.5, 2 * edges[-1]), np.cumsum(1.2 + 0.08 * chest(times)) / 250, times, right=1e9
        )
        since = times - beats[beats.searchsorted(times - 0.45)]
        waves = [(1, 0, 0.011), (-s_wave, 0.03, 0.01), (0.25, 0.25, 0.04)]
        ecg = sum(height * np.exp(-0.5 * ((since - at) / width) ** 2) for height, at, width in waves)
        ecg = ecg * (1 + 2 * gain * chest(times)) + random.normal(0, 0.01, len(times))
        slow = chest(times[::5])
        accel = (
            np.array([0, 0, 1]) + np.outer(slow, [0.02, 0.005, 0]) + random.normal(0, 0.003, (len(slow), 3))
        )
        signals = {
            "ecg": Signal.of(ecg, 250),
            "accel": Signal.of(accel, 50, "g"),
            "resp": Signal.of(slow, 50),
        }
        return Breather({port: signals[port] for port in ports}, edges[1::3], breaths[:, 3], chest)

    return make
