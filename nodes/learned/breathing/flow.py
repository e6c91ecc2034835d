"""The flow: how fast one waveform, mixed from all the traces, rises and falls.

Each row adds its newest five seconds. They go through a mix that was learned from the breathing before them,
so noise cannot look like a rhythm merely by having been fitted, and a pause shows as a small flow.
"""

from typing import NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import MIX_FEATURES, PATHS, STRANDS
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.spectra import Floats, Mask, PaceGrid, ShortSpectra, Steps
from respgraph.nodes.learned.breathing.traces import GRID, HOP, PER_LEAD, RATE_HZ, TRACES, windows_of

_STEPS = 2 * HOP
_EVERY = 2  # rows from one mix to the next; the spectra of neighbouring rows mostly overlap
_LASTING = 6  # mixes


def _leaky_sum(seconds: float) -> Floats:
    """[step, newest steps]: turns steps back into a waveform, which forgets in so many `seconds`."""
    age = np.arange(_STEPS - HOP, _STEPS) - np.arange(_STEPS)[:, None]
    return np.asarray(np.exp(-np.abs(age) / (RATE_HZ * seconds)) * (age >= 0), np.float32)


_SLOW, _QUICK = _leaky_sum(2.5), 2 * _leaky_sum(0.5)


class Flow(NamedTuple):
    strands: Floats
    """[row, sample, STRANDS]"""
    mix: Floats
    """[row, MIX_FEATURES]"""


class FlowMaker:
    """Finds the mix of traces with the most power at the likely paces, for its power at all paces.

    That is a generalised eigenvector. It is learned only while there is breathing. Beside it, each of PATHS
    has a mix of its own traces, weighted by how far they move with the first.
    """

    def __init__(self, grid: PaceGrid, leads: int) -> None:
        names = [*TRACES[:PER_LEAD] * leads, *["tilt"] * 3]
        self._used = np.flatnonzero(np.array(names) != TRACES[GRID])
        paths = np.array([name if name in PATHS else "shape" for name in names])[self._used]
        self._paths = (paths == np.array(PATHS)[:, None]).astype(np.float32)
        # The heart itself is the largest rhythm in the wander.
        self._mixed = (paths != "wander").astype(np.float32)
        sensors = np.array([self._mixed * (paths != "tilt"), paths == "tilt"], np.float32)
        self._sensors = sensors / sensors.sum(axis=1, keepdims=True)
        self._grid, self._eye = grid, np.eye(len(paths), dtype=np.float32)
        self._ridge, self._average = 0.05 * leads * self._eye, RunningAverage(_LASTING, from_zero=True)
        self._rows, self._pattern = 0, np.zeros(len(paths), np.float32)
        self._last = (
            np.zeros((1, len(PATHS) + 4, len(paths)), np.float32),
            np.zeros((1, len(MIX_FEATURES)), np.float32),
        )

    def __call__(self, steps: Steps, spectra: ShortSpectra, pace: Floats, seen: Mask) -> Flow:
        """From the chances `pace[row, slot]`, and whether a sensor gave data in each `seen[row, slot]`."""
        rows = len(pace)
        raw, known = (
            windows_of(part[self._used, -(rows + 1) * HOP :], _STEPS) for part in (steps.raw, steps.known)
        )
        due = (self._rows + np.arange(rows)) % _EVERY == 1
        parts, self._rows = self._last, self._rows + rows
        if due.any():
            chances = (pace[due, -3, 1:] + pace[due, -2, 1:]) / 2
            values, level = (part[np.ix_(due, self._used)] for part in spectra)
            fresh = self._mixes(values, level, chances, seen[due, -2:-1], known[due].mean(axis=-1))
            parts = np.concatenate([parts[0], fresh[0]]), np.concatenate([parts[1], fresh[1]])
        self._last = parts[0][-1:].copy(), parts[1][-1:].copy()
        weights, features = (part[np.cumsum(due)] for part in parts)
        weights[:, :-1] *= steps.scale[:, None, self._used]
        strands = np.empty((rows, len(STRANDS), HOP), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            flows = _bounded(weights[:, :-3] @ raw)
            sizes = np.abs(raw[..., -HOP:])
            sizes[:, -3:] = np.linalg.norm(sizes[:, -3:], axis=1, keepdims=True) / 2  # in any orientation
            unrest = _bounded(weights[:, -3:-1] @ sizes)
        flows = np.concatenate([flows[:, :1] @ _SLOW, flows @ _QUICK], axis=1)
        strands[:, :-3] = flows / np.sqrt(1 + flows * flows / 9)
        strands[:, -3:-1] = np.log(unrest + np.float32(0.05)) + 1
        strands[:, -1:] = weights[:, -1:] @ known[..., -HOP:]
        return Flow(strands.swapaxes(1, 2), features)

    def _mixes(
        self, values: Floats, level: Floats, chances: Floats, seen: Mask, known: Floats
    ) -> tuple[Floats, Floats]:
        """The weights that make each of STRANDS, with one for both flows; and the MIX_FEATURES."""
        wanted, overall, per_level, root, amount = self._moments(values, level, chances, seen, known)
        alive = (known > 0.2) * np.float32(1)
        usable = alive * self._mixed
        both = usable[:, None] * usable[..., None]
        ratio = np.linalg.inv(overall * both + self._ridge) @ (wanted * both)
        clarity = np.einsum("rcc->r", ratio)[:, None] + np.float32(1e-6)
        ratio = ratio / clarity[..., None] + np.float32(1e-4) * self._eye
        ratio = ratio @ ratio
        ratio = ratio @ ratio
        mix = ratio @ ratio[np.arange(len(ratio)), :, np.einsum("rcc->rc", ratio).argmax(axis=1), None]
        mix = mix[..., 0] * usable
        # The signal picks the first sign, so that the way round that a sensor sits does not.
        sign = np.einsum("rc,rc->r", mix, values[..., self._grid.count])[:, None]
        mix /= np.copysign(np.abs(mix).max(axis=1, keepdims=True) + np.float32(1e-30), sign)
        pattern = (wanted @ mix[..., None])[..., 0] * alive
        size = np.sqrt(np.abs((mix * pattern).sum(axis=1, keepdims=True)) + np.float32(1e-3))
        # From then on, each mix continues the last.
        turns = (mix * np.vstack([self._pattern, pattern[:-1]])).sum(axis=1, keepdims=True) < 0
        size *= np.cumprod(np.where(turns, np.float32(-1), np.float32(1)), axis=0)
        mix, pattern = mix / size, pattern / size
        self._pattern = pattern[-1].copy()

        paths = pattern[:, None] * self._paths
        strengths = np.einsum("rpc,rpc->rp", paths, paths)
        paths /= 2 * np.sqrt(np.einsum("rpc,rpc->rp", paths @ overall, paths) + np.float32(1e-4))[..., None]
        shares = mix * mix / ((mix * mix).sum(axis=1, keepdims=True) + np.float32(1e-20))
        sensors = np.broadcast_to(self._sensors, (len(mix), *self._sensors.shape))
        weights = np.concatenate([mix[:, None], paths, sensors, shares[:, None]], axis=1)
        weights[:, :-1] *= per_level[:, None]
        features = [np.log(root * root / 15), np.log(clarity + 0.1) - 1, np.log(amount + 1e-3) / 2]
        return weights, np.hstack([*features, np.log(strengths + 0.05) / 2], dtype=np.float32)

    def _moments(
        self, values: Floats, level: Floats, chances: Floats, seen: Mask, known: Floats
    ) -> tuple[Floats, ...]:
        """Of the recent breathing: covariances at its paces and at all, one over each trace's size, the root
        of its pace, and how much of it there was."""
        breathing = chances.sum(axis=1, keepdims=True)
        chances = chances * (breathing * breathing * seen + np.float32(1e-6))
        weight, others = chances.sum(axis=1, keepdims=True), values.swapaxes(1, 2).copy()
        band = slice(0, 2 * self._grid.in_band)
        parts = [
            ((values * chances.repeat(2, axis=1)[:, None]) @ others).reshape(len(values), -1),
            (values[..., band] @ others[:, band]).reshape(len(values), -1) * (weight / self._grid.in_band),
            np.log(level) * known * weight,
            known * weight,
            (chances * self._grid.roots).sum(axis=1, keepdims=True),
            weight,
        ]
        sums = self._average(np.hstack(parts))
        edges = np.cumsum([part.shape[1] for part in parts[:-1]])
        wanted, overall, levels, present, root, _ = np.hsplit(sums / sums[:, -1:], edges)
        square = (len(values), *self._eye.shape)
        per_level = np.exp(-0.5 * levels / (present + np.float32(1e-6)))
        return wanted.reshape(square), overall.reshape(square), per_level, root, sums[:, -1:]


def _bounded(values: Floats) -> Floats:
    """NaN comes only from overflow, so it counts as the largest value."""
    return np.asarray(np.fmax(np.fmin(values, 1e3), -1e3))
