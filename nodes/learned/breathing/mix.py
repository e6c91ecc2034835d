"""The mix: the weighted sum of the traces that shows this person's breathing in this posture.

A flow is how fast such a sum rises and falls. Each row adds its newest five seconds. They go through a mix
that was learned from the breathing before them, so noise cannot look like a rhythm merely by having been
fitted, and a pause shows as a small flow.
"""

from typing import NamedTuple

import numpy as np

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import FLOWS, LOADED, MIX_FEATURES, PATHS
from respgraph.nodes.learned.breathing.posture import PostureWatch
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import (
    WINDOW,
    Floats,
    Mask,
    ShortSpectra,
    short_spectra,
    steps_of,
)
from respgraph.nodes.learned.breathing.traces import GRID, HOP, PER_LEAD, RATE_HZ, TRACES, windows_of

_STEPS = 2 * HOP
_EVERY = 2  # rows from one mix to the next; the spectra of neighbouring rows mostly overlap
_SKEWED = 2  # the first of FLOWS, whose skewness is the last of MIX_FEATURES
_CHANGE = MIX_FEATURES.index("change")
_SUMS = len(FLOWS) - 1  # the slow flow and the flow share theirs


def _leaky_sum(seconds: float) -> Floats:
    """[step, newest steps]: turns steps back into a waveform, which forgets in so many `seconds`."""
    age = np.arange(_STEPS - HOP, _STEPS) - np.arange(_STEPS)[:, None]
    return np.asarray(np.exp(-np.abs(age) / (RATE_HZ * seconds)) * (age >= 0), np.float32)


_SLOW, _QUICK = _leaky_sum(2.5), 2 * _leaky_sum(0.5)


class _Moments(NamedTuple):
    """Of the breathing that is remembered. The first three are covariances, as [row, trace, trace]."""

    at_pace: Floats
    quadrature: Floats
    """With one of the two traces a quarter of a breath later."""
    overall: Floats
    per_level: Floats
    """One over each trace's size."""
    root_of_pace: Floats
    amount: Floats


class Mixer:
    """Finds the mix of traces with the most power at the likely paces, for its power at all paces.

    That is a generalised eigenvector, as in spatio-spectral decomposition (Nikulin, Nolte and Curio,
    NeuroImage 55(4), 2011), but with a band that follows the rhythm network and with running covariances. It
    is learned only while there is breathing, and forgotten when the posture or a lead changes. Beside it,
    each of PATHS has a mix of its own traces, weighted by their loadings: how far they move with the first.
    """

    def __init__(self, settings: Settings, leads: int) -> None:
        names = np.array([*TRACES[:PER_LEAD] * leads, *["tilt"] * 3])
        self._used = np.flatnonzero(names != TRACES[GRID])
        names = names[self._used]
        paths = np.where(np.isin(names, PATHS), names, "shape")
        self._paths = (paths == np.array(PATHS)[:, None]).astype(np.float32)
        self._loaded = (names[:, None] == LOADED) * np.float32(1 / leads)
        # The heart itself is the largest rhythm in the wander.
        self._mixed = (paths != "wander").astype(np.float32)
        sensors = np.array([self._mixed * (paths != "tilt"), paths == "tilt"], np.float32)
        self._sensors = sensors / sensors.sum(axis=1, keepdims=True)
        self._grid, self._eye = settings.grid, np.eye(len(paths), dtype=np.float32)
        self._ridge = settings.mix_ridge * leads * self._eye
        self._average = RunningAverage(settings.mix_memory, from_zero=True)
        self._powers = RunningAverage(_EVERY * settings.mix_memory, from_zero=True)
        self._posture, self._relearns = PostureWatch(leads), settings.mix_relearns
        self._rows, self._loadings = 0, np.zeros(len(paths), np.float32)
        self._last = (
            np.zeros((1, _SUMS, len(paths)), np.float32),
            np.zeros((1, len(MIX_FEATURES) - _SKEWED), np.float32),
        )

    def __call__(self, samples: Array, pace: Floats, seen: Mask) -> tuple[Floats, Floats]:
        """The next rows' `[row, sample, FLOWS]` and `[row, MIX_FEATURES]`.

        They come from the `samples[trace, sample]` of their windows, the probabilities `pace[row, slot]`, and
        whether a sensor gave data in each `seen[row, slot]`.
        """
        rows, due = len(pace), slice((self._rows + 1) % _EVERY, None, _EVERY)
        steps = steps_of(samples, rows, WINDOW, due)
        raw, known = (windows_of(part[:, -(rows + 1) * HOP :], _STEPS) for part in (steps.raw, steps.known))
        parts = self._last
        if len(steps.softened):
            shares = known[due].mean(axis=-1)
            change = self._posture(steps.means[due], shares) * np.float32(self._relearns)
            spectra = ShortSpectra(*(part.take(self._used, 1) for part in short_spectra(steps, self._grid)))
            likely = (pace[due, -3, 1:] + pace[due, -2, 1:]) / 2
            fresh = self._mixes(spectra, likely, seen[due, -2:-1], shares.take(self._used, 1), change)
            parts = np.concatenate([parts[0], fresh[0]]), np.concatenate([parts[1], fresh[1]])
        self._last = parts[0][-1:].copy(), parts[1][-1:].copy()
        newest = (np.arange(1, rows + 1) + self._rows % _EVERY) // _EVERY
        self._rows += rows
        weights, features = parts[0][newest], parts[1][newest]
        weights[:, :-1] *= steps.scale[:, None, self._used]
        flows = _flows(weights, raw.take(self._used, 1), known[..., -HOP:].take(self._used, 1))
        return flows, np.hstack([features, self._skewness(flows, pace, features[:, _CHANGE])])

    def _skewness(self, flows: Floats, pace: Floats, change: Floats) -> Floats:
        """Of the slow flow and of the flow, over the breathing that is remembered."""
        values = flows.swapaxes(1, 2)[:, :_SKEWED]
        squares, breathing = values * values, 1 - pace[:, -2, :1]
        powers = np.hstack([squares.mean(axis=-1), (squares * values).mean(axis=-1), np.ones_like(breathing)])
        means = self._powers(powers * breathing, kept=1 - change)
        squares, cubes = np.hsplit(means[:, :-1] / (means[:, -1:] + np.float32(0.01)), 2)
        return np.asarray(3 * cubes / (squares * np.sqrt(squares) + np.float32(0.02)))

    def _mixes(
        self, spectra: ShortSpectra, likely: Floats, seen: Mask, known: Floats, change: Floats
    ) -> tuple[Floats, Floats]:
        """The weights of the sums behind FLOWS, and all but the last of MIX_FEATURES."""
        moments = self._moments(spectra, likely, seen, known, change)
        alive = (known > 0.2) * np.float32(1)
        usable = alive * self._mixed
        both = usable[:, None] * usable[..., None]
        whitening = np.linalg.inv(moments.overall * both + self._ridge)
        mix, clarity = _leading_eigenvector(whitening @ (moments.at_pace * both))
        mix *= usable
        # The signal picks the first sign, so that the way round that a sensor sits does not.
        sign = np.einsum("rc,rc->r", mix, spectra.values[..., self._grid.count])[:, None]
        mix /= np.copysign(np.abs(mix).max(axis=1, keepdims=True) + np.float32(1e-30), sign)
        loadings = (moments.at_pace @ mix[..., None])[..., 0] * alive
        size = np.sqrt(np.abs((mix * loadings).sum(axis=1, keepdims=True)) + np.float32(1e-3))
        # From then on, each mix continues the last.
        turns = (mix * np.vstack([self._loadings, loadings[:-1]])).sum(axis=1, keepdims=True) < 0
        size *= np.cumprod(np.where(turns, np.float32(-1), np.float32(1)), axis=0)
        mix, loadings = mix / size, loadings / size
        self._loadings = loadings[-1].copy()

        later = (moments.quadrature @ mix[..., None])[..., 0] * usable
        sums = np.concatenate([loadings[:, None] * self._paths, later[:, None] @ whitening], axis=1)
        strengths = np.einsum("rpc,rpc->rp", sums[:, :-1], sums[:, :-1])
        powers = np.einsum("rpc,rpc->rp", sums @ moments.overall, sums)
        sums /= 2 * np.sqrt(powers + np.float32(1e-4))[..., None]
        shares = mix * mix / ((mix * mix).sum(axis=1, keepdims=True) + np.float32(1e-20))
        sensors = np.broadcast_to(self._sensors, (len(mix), *self._sensors.shape))
        weights = np.concatenate([mix[:, None], sums, sensors, shares[:, None]], axis=1)
        weights[:, :-1] *= moments.per_level[:, None]

        # About 1 while the breathing shows in this mix as it used to.
        fit = np.einsum("rf,rf->r", (mix[:, None] @ spectra.values)[:, 0] ** 2, likely.repeat(2, axis=1))
        features = [
            *(
                np.log(moments.root_of_pace**2 / 15),
                np.log(clarity + 0.1) - 1,
                np.log(moments.amount + 1e-3) / 2,
            ),
            *(np.log(strengths + 0.05) / 2, change[:, None], np.log(fit + 0.05)[:, None]),
            *((part[:, None] @ self._loaded)[:, 0] for part in (loadings, later)),
        ]
        return weights, np.hstack(features, dtype=np.float32)

    def _moments(
        self, spectra: ShortSpectra, likely: Floats, seen: Mask, known: Floats, change: Floats
    ) -> _Moments:
        values, level = spectra
        breathing = likely.sum(axis=1, keepdims=True)
        likely = likely * (breathing * breathing * seen + np.float32(1e-6))
        weight, others = likely.sum(axis=1, keepdims=True), values.swapaxes(1, 2).copy()
        band, at_pace = slice(0, 2 * self._grid.in_band), values * likely.repeat(2, axis=1)[:, None]
        turned = (np.ascontiguousarray(at_pace).view(np.complex64) * np.complex64(1j)).view(np.float32)
        parts = [
            *((part @ others).reshape(len(values), -1) for part in (at_pace, turned)),
            (values[..., band] @ others[:, band]).reshape(len(values), -1) * (weight / self._grid.in_band),
            np.log(level) * known * weight,
            known * weight,
            (likely * self._grid.roots).sum(axis=1, keepdims=True),
            weight,
        ]
        sums = self._average(np.hstack(parts), kept=1 - change)
        edges = np.cumsum([part.shape[1] for part in parts[:-1]])
        *covariances, levels, present, root, _ = np.hsplit(sums / sums[:, -1:], edges)
        at_pace, quadrature, overall = (part.reshape(-1, *self._eye.shape) for part in covariances)
        per_level = np.exp(-0.5 * levels / (present + np.float32(1e-6)))
        return _Moments(at_pace, quadrature, overall, per_level, root, sums[:, -1:])


def _leading_eigenvector(matrices: Floats) -> tuple[Floats, Floats]:
    """By repeated squaring; and the sum of all the eigenvalues."""
    total = np.einsum("rcc->r", matrices)[:, None] + np.float32(1e-6)
    power = matrices / total[..., None] + np.float32(1e-4) * np.eye(matrices.shape[1], dtype=np.float32)
    power = power @ power
    power = power @ power
    largest = power[np.arange(len(power)), :, np.einsum("rcc->rc", power).argmax(axis=1), None]
    return (power @ largest)[..., 0], total


def _flows(weights: Floats, steps: Floats, known: Floats) -> Floats:
    flows = np.empty((len(weights), len(FLOWS), HOP), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        sums = _bounded(weights[:, :-3] @ steps)
        sizes = np.abs(steps[..., -HOP:])
        sizes[:, -3:] = np.linalg.norm(sizes[:, -3:], axis=1, keepdims=True) / 2  # in any orientation
        unrest = _bounded(weights[:, -3:-1] @ sizes)
    sums = np.concatenate([sums[:, :1] @ _SLOW, sums @ _QUICK], axis=1)
    flows[:, :-3] = sums / np.sqrt(1 + sums * sums / 9)
    flows[:, -3:-1] = np.log(unrest + np.float32(0.05)) + 1
    flows[:, -1:] = weights[:, -1:] @ known
    return flows.swapaxes(1, 2)


def _bounded(values: Floats) -> Floats:
    """NaN comes only from overflow, so it counts as the largest value."""
    return np.asarray(np.fmax(np.fmin(values, 1e3), -1e3))
