"""What the rhythm network sees of each lead: how strong, steady and lasting each pace is in its traces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.nodes.learned.breathing.feature_names import ADVANCES, PACE_FEATURES, POWERS, ROW_FEATURES
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.spectra import (
    LEAD_FLOORS,
    TILT_FLOOR,
    WINDOW,
    Floats,
    PaceGrid,
    ShortSpectra,
    Steps,
    by_lead,
)
from respgraph.nodes.learned.breathing.traces import (
    AMPLITUDE,
    BASELINE,
    ECG,
    GRID,
    HOP,
    INTERVAL,
    MUSCLE,
    SHAPE,
    STEP_S,
    TRACES,
    WANDER,
    windows_of,
)

Phasors = NDArray[np.complex64]
Named = dict[str, Floats]
_AT_ALIAS = {
    "wander at the alias": "lasting wander",
    "shape at the alias": "whitened shape",
    "lasting shape at the alias": "lasting whitened shape",
    "lasting tilt at the alias": "lasting whitened tilt",
    "false baseline at the alias": "false baseline",
}
_ABOVE = {"wander above the heart": "lasting wander", "tilt above the heart": "lasting whitened tilt"}
_LASTING = [f"lasting {name}" for name in (*TRACES[ECG], "shape", "whitened shape")]
_LASTING += ["contrast", "false baseline", "true baseline"]


class Features(NamedTuple):
    by_pace: Floats
    """[row, lead, pace, PACE_FEATURES]"""
    by_row: Floats
    """[row, lead, ROW_FEATURES]"""


def _dot(one: Floats, other: Floats) -> Floats:
    """The sum over traces of two spectra's product, as [row, lead, pace]."""
    products = np.einsum("rlcf,rlcf->rlf", one, other)
    return np.asarray(products[..., ::2] + products[..., 1::2])


def _advance(now: Floats, undone: Phasors) -> Phasors:
    """How far the phase has moved since the spectra whose conjugate is `undone`, summed over the traces."""
    return np.asarray((now.view(np.complex64) * undone).sum(axis=2))


class FeatureMaker:
    """Turns consecutive rows of spectra into features. It remembers the last minute or two.

    The first `whitened` traces of each lead are whitened together.
    """

    def __init__(self, grid: PaceGrid, whitened: int) -> None:
        self._grid, self._whitened = grid, slice(0, whitened)
        self._paces = grid.bpm.astype(np.float32)
        self._place = np.linspace(-1, 1, grid.count, dtype=np.float32)
        self._turn = np.exp(-2j * np.pi * grid.bpm / 60 * STEP_S).astype(np.complex64)
        band = np.arange(grid.count)[:, None] < grid.in_band
        self._mean = (band / grid.in_band).astype(np.float32)
        broad = np.exp(
            -0.5 * ((grid.roots[:, None] - grid.roots) / (0.125 * np.ptp(grid.roots[band[:, 0]]))) ** 2
        )
        self._broad = broad / broad.sum(axis=0)
        self._past = Past()
        self._power, self._pooled = RunningAverage(14), RunningAverage(10)
        self._shape, self._tilt = RunningAverage(4), RunningAverage(4)

    def __call__(self, steps: Steps, spectra: ShortSpectra) -> Features:
        known = windows_of(steps.known, WINDOW - 1)[-len(steps.scale) :]
        powers, advances = self._rhythms(spectra)
        doubled = (steps.softened[:, -3:] @ self._grid.double_kernels)[:, None]
        powers["stride"] = _dot(doubled, doubled) / spectra.level[:, -1:, None]
        heart_bpm = 60 * np.exp(-by_lead(steps.means)[..., INTERVAL, None])
        heart_bpm[~by_lead(known)[:, :, INTERVAL].any(axis=-1)] = np.inf
        powers |= self._read_at(np.abs(heart_bpm - self._paces), _AT_ALIAS, powers)
        powers |= self._read_at(heart_bpm + self._paces, _ABOVE, powers)
        # The averages would go on showing the last rhythm for minutes after the ECG has gone.
        gone = by_lead(known)[:, :, AMPLITUDE, -2 * HOP :].sum(axis=-1) == 0
        if gone.any():
            powers |= {name: powers[name] * ~gone[..., None] for name in _LASTING}
            advances["lasting"][gone] = 0

        table = np.empty((len(PACE_FEATURES), *gone.shape, self._grid.count), np.float32)
        sizes, along, across, places = np.split(table, len(POWERS) + len(ADVANCES) * np.arange(3))
        for size, name in zip(sizes, POWERS, strict=True):
            np.add(powers[name], np.float32(0.1), out=size)
        np.log(sizes, out=sizes)
        sizes *= np.float32(0.6)
        sizes += np.float32(0.3)
        turned = np.stack(np.broadcast_arrays(*(advances[name] for name in ADVANCES)))
        softened = 1.5 / (np.abs(turned) + np.float32(0.7))
        along[:], across[:] = turned.real * softened, turned.imag * softened
        per_beat = self._paces / heart_bpm
        places[0], places[3] = 2 * np.minimum(per_beat, 1.2), self._place
        places[1], places[2] = (
            1 / (1 + ((per_beat - at) / near) ** 2) for at, near in ((1, 0.06), (0.5, 0.04))
        )
        return Features(np.moveaxis(table, 0, 3), _row_features(steps, spectra.level, known))

    def _read_at(self, paces: Floats, names: dict[str, str], powers: Named) -> Named:
        """Some of the `powers`, under other names, at `paces[row, lead, pace]`; 0 off the scale."""
        count = self._grid.count
        place = (np.sqrt(paces) - self._grid.roots[0]) / self._grid.spacing
        inside = (place > -0.5) & (place < count - 0.5)
        nearest = np.where(inside, place + 0.5, 0).astype(np.intp)
        nearest += np.arange(0, paces.size, count).reshape(len(paces), -1, 1)
        return {
            new: np.broadcast_to(powers[old], paces.shape).take(nearest) * inside
            for new, old in names.items()
        }

    def _rhythms(self, spectra: ShortSpectra) -> tuple[Named, dict[str, Phasors]]:
        """Powers and phase advances, as [row, lead, pace]. Those of the tilt have one lead."""
        undone = spectra.values.view(np.complex64).conj()
        recent = self._past.timeline("undone", undone, 3)
        ecg, ecg_before, ecg_earlier = by_lead(spectra.values), by_lead(recent[2:-1]), by_lead(recent[:-3])
        tilt, tilt_before, tilt_earlier = (
            spectra.values[:, None, -3:],
            recent[2:-1, None, -3:],
            recent[:-3, None, -3:],
        )

        squares, level = ecg * ecg, by_lead(spectra.level)
        power: Floats = squares[..., ::2] + squares[..., 1::2]
        lasting = self._power(power)
        lasting /= lasting @ self._mean + np.float32(0.1)
        contrast = np.maximum(lasting / (lasting @ self._broad + np.float32(0.05)) - 1, 0) ** 2
        trust = contrast[:, :, SHAPE, : self._grid.in_band].max(axis=-1, keepdims=True) + np.float32(0.02)
        trusted = ecg[:, :, SHAPE] * (trust / trust.sum(axis=2, keepdims=True))
        white_shape = self._whiten(ecg[:, :, self._whitened], self._shape, 0.08)
        white_tilt = self._whiten(tilt, self._tilt, 0.01)

        powers = {name: power[:, :, trace] for trace, name in enumerate(TRACES[ECG])}
        powers |= {f"lasting {name}": lasting[:, :, trace] for trace, name in enumerate(TRACES[ECG])}
        advances = {
            TRACES[k]: ecg[:, :, k].view(np.complex64) * ecg_before[:, :, k]
            for k in (MUSCLE, INTERVAL, WANDER)
        }
        for name, weighted, now, before in (
            ("shape", trusted, ecg[:, :, SHAPE], ecg_before[:, :, SHAPE]),
            ("whitened shape", white_shape, ecg[:, :, self._whitened], ecg_before[:, :, self._whitened]),
            ("tilt", tilt, tilt, tilt_before),
            ("whitened tilt", white_tilt, tilt, tilt_before),
        ):
            powers[name], advances[name] = _dot(weighted, now), _advance(weighted, before)
        advances = {
            name: moved * self._turn for name, moved in advances.items()
        }  # a steady pace gives angle 0

        shared = _dot(ecg[:, :, WANDER, None], ecg[:, :, BASELINE, None])
        shared *= np.sqrt(level[..., WANDER, None] / level[..., BASELINE, None])
        pooled, moved = ("shape", "whitened shape", "tilt", "whitened tilt"), advances["whitened shape"]
        parts = [*(powers[name] for name in pooled), powers["baseline"], shared, moved.real, moved.imag]
        *usual, baseline, shared, along, across = self._pooled(
            np.stack(np.broadcast_arrays(*parts), 1)
        ).swapaxes(0, 1)
        powers |= {f"lasting {name}": mean for name, mean in zip(pooled, usual, strict=True)}
        advances["lasting"] = 3 * (along + 1j * across)
        shared = np.minimum(np.maximum(shared, 0), baseline)
        return powers | {
            "plain shape": power[:, :, SHAPE].mean(axis=2),
            "contrast": contrast[:, :, :GRID].sum(axis=2) + contrast[:, :, WANDER],
            "shape over 15 s": np.abs(_advance(white_shape, ecg_earlier[:, :, self._whitened])),
            "tilt over 15 s": np.abs(_advance(white_tilt, tilt_earlier)),
            "shape over 5 s": np.abs(moved),
            "true baseline": shared,
            "false baseline": baseline - shared,
        }, advances

    def _whiten(self, spectra: Floats, average: RunningAverage, ridge: float) -> Floats:
        """Spectra weighted so that noise which the traces share cancels, in any orientation."""
        count, band = spectra.shape[2], spectra[..., : 2 * self._grid.in_band]
        covariance = average(band @ band.swapaxes(2, 3).copy()) / self._grid.in_band
        inverse = np.linalg.inv(covariance + ridge * np.eye(count)) / count
        return np.asarray(inverse.astype(np.float32) @ spectra)


def _row_features(steps: Steps, level: Floats, known: Floats) -> Floats:
    means = by_lead(steps.means)
    levels = np.moveaxis(np.log(by_lead(level) / LEAD_FLOORS) / 4, 2, 0)
    found = {f"{trace} level": own for trace, own in zip(TRACES[ECG], levels, strict=True)}
    found["tilt level"] = np.log(level[:, -1:] / TILT_FLOOR) / 4
    # How much of those levels the noise between the beats would explain.
    found["noise"] = np.where(means[..., MUSCLE] == 0, 0, np.minimum(10 * means[..., MUSCLE] + 4, 5))
    found["heart rate"] = -2 * means[..., INTERVAL]

    blocks, moves = (part.reshape(*part.shape[:-1], 8, -1) for part in (steps.softened, steps.motion))
    energy = np.einsum("rcbs,rcbs->rcb", blocks, blocks)  # in each 3 s
    energies = {
        "shape": by_lead(energy)[:, :, :MUSCLE].sum(axis=2),
        "interval": by_lead(energy)[:, :, INTERVAL],
        "tilt": energy[:, None, -3:].sum(axis=2),
        "motion": np.einsum("rbs,rbs->rb", moves, moves)[:, None],
        "wander": by_lead(energy)[:, :, WANDER],
    }
    for part, own in energies.items():
        logs, usual = np.log(own + np.float32(1e-6)), np.log(own.mean(axis=-1) + np.float32(1e-6))
        found |= {f"{part} {3 * back} s ago": (logs[..., -1 - back] - usual) / 2 for back in range(3)}
        found |= {part: usual / 5 + 1, f"{part} in bursts": np.minimum(usual - logs.mean(axis=-1), 3)}
    found["fast wander"] = found["wander"]

    for sensor, own in (("ECG", by_lead(known)[:, :, AMPLITUDE]), ("tilt", known[:, None, -3:].max(axis=2))):
        found |= {f"{sensor} known": own.mean(axis=-1), f"{sensor} known now": own[..., -HOP:].mean(axis=-1)}
    table = np.empty((*means.shape[:2], len(ROW_FEATURES)), np.float32)
    for column, name in enumerate(ROW_FEATURES):
        table[..., column] = found[name]
    return table
