"""Keeping an accelerometer's samples only while the wearer is still."""

import numpy as np

from respgraph import Gap, Node, Signal, param
from respgraph.dsp.filters import moving_mean
from respgraph.engine.streams import Array, runs
from respgraph.statuses import MOTION


def movement(accel: Array, count: int) -> Array:
    """The RMS distance of the last `count` samples from their mean, over all axes; 0 where one is missing."""
    known = np.nan_to_num(accel)
    variance = (moving_mean(known**2, count - 1, 0) - moving_mean(known, count - 1, 0) ** 2).sum(axis=1)
    whole = moving_mean(np.isnan(accel).any(axis=1).astype(float), count - 1, 0) < 0.5 / count
    return np.asarray(np.sqrt(np.maximum(variance, 0)) * whole)


class StillnessGate(Node, type="stillness_gate"):
    """Makes a gap, "motion", of the samples at which the acceleration of the last second varies too much.

    Body movement shares the band of breathing and is far larger. It adds no lag, so the first moment of a
    movement still passes.
    """

    max_g: float = param(0.05, "Largest RMS variation over all axes, in g.", gt=0)

    def start(self, accel: Signal) -> None:
        self._count = max(2, round(accel.rate))
        self._recent = np.full((self._count, len(accel.channels)), np.nan)

    def process(self, accel: Signal) -> Signal:
        if not len(accel):
            return accel
        samples = np.concatenate([self._recent, accel.data])
        self._recent = samples[-self._count :].copy()
        moving = movement(samples, self._count)[self._count :] > self.max_g
        gaps = (
            Gap((accel.start + a) / accel.rate, (accel.start + b) / accel.rate, MOTION)
            for a, b in runs(moving)
        )
        still = accel.with_data(np.where(moving[:, None], np.nan, accel.data))
        return still.take(0, len(still), accel.progress.delayed(0, gaps))
