"""The loss of the pace network and its slopes. Written out in numpy, they are faster than JAX on a CPU."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing import network
from respgraph.nodes.learned.breathing.features import Features
from respgraph.nodes.learned.breathing.network import ROWS_BACK, SHARED, WIDTH, Weights
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS
from respgraph.nodes.learned.breathing.spectra import GRID_OF_PACES as GRID
from respgraph.nodes.learned.breathing.spectra import Floats

_BPM = np.append(0, GRID.bpm).astype(np.float32)
_EVERY_PACE = np.ones((1, GRID.count), np.float32)
_RELATED = GRID.related.reshape(GRID.count, -1, GRID.count).swapaxes(1, 2).reshape(GRID.count, -1)
"""[pace, pace and kind]"""


class Example(NamedTuple):
    by_pace: NDArray[np.float16]
    """[row, lead, pace, feature], which is the order that multiplies fastest."""
    by_row: NDArray[np.float16]
    paces: Array
    """[row, slot] in breaths/min: 0 for no breathing, NaN where not known."""


def _between(inputs: Floats, slopes: Floats) -> Floats:
    """The slope of the weights that lead from `inputs` to what has the `slopes`."""
    return inputs.reshape(-1, inputs.shape[-1]).T @ slopes.reshape(-1, slopes.shape[-1])


def _back(slopes: Floats, weights: Floats) -> Floats:
    return (slopes.reshape(-1, slopes.shape[-1]) @ weights.T.copy()).reshape(*slopes.shape[:-1], -1)


class _Pass:
    """One example through the network, and back."""

    def __init__(self, weights: Weights, example: Example) -> None:
        self._weights, self._by_pace, self._by_row = (
            weights,
            *(part.astype(np.float32) for part in example[:2]),
        )
        features = Features(self._by_pace.swapaxes(2, 3), self._by_row)
        self._leads = network.encode_leads(weights, features)
        hidden, self._context = self._leads.pooled()
        odds, self._layers = network.score_paces(weights, GRID, hidden, self._context, Past())
        self.chances = network.chances_of(odds)
        self.paces = self.chances @ _BPM

    def add_slopes(self, odds: Floats, found: dict[str, Floats]) -> None:
        """From those of the loss against the log odds."""
        weights, last = self._weights, self._layers[-1]
        still, paces = odds[:, None, :, 0], odds[..., 1:].swapaxes(1, 2).copy()
        found["pace"] += _between(last, paces)
        found["still"] += _between(
            np.concatenate([_EVERY_PACE @ last / GRID.count, self._context], axis=-1), still
        )
        found["still_bias"] += still.sum(axis=0)
        overall, context = np.split(_back(still, weights["still"]), 2, axis=-1)
        slopes: Floats = _back(paces, weights["pace"]) + overall / GRID.count
        for back, hidden, result in reversed(
            list(zip(ROWS_BACK, self._layers, self._layers[1:], strict=False))
        ):
            total = slopes * (result > 0)
            summed = _EVERY_PACE @ total
            found[f"own_{back}"] += _between(hidden, total)
            found[f"past_{back}"] += _between(hidden[:-back], total[back:])
            found[f"related_{back}"] += network.regrouped(
                _between(network.related(GRID, hidden), total), SHARED
            )
            found[f"overall_{back}"] += _between(_EVERY_PACE @ hidden / GRID.count, summed)
            found[f"bias_{back}"] += summed.sum(axis=0)
            slopes = _back(total, weights[f"own_{back}"] + np.eye(WIDTH, dtype=np.float32))
            slopes[:-back] += _back(total[back:], weights[f"past_{back}"])
            told = _back(total, weights[f"related_{back}"]).reshape(len(total), -1, SHARED)
            slopes[..., :SHARED] += _RELATED @ told
            slopes += _back(summed, weights[f"overall_{back}"]) / GRID.count
        self._add_for_leads(slopes[:, None], context[:, None], found)

    def _add_for_leads(self, slopes: Floats, context: Floats, found: dict[str, Floats]) -> None:
        hidden, contexts, shares = self._leads
        if shares.shape[1] > 1:
            gain = np.einsum("rlpw,rpw->rl", hidden, slopes[:, 0]) + (contexts * context).sum(axis=(2, 3))
            odds = (
                network.LEAD_GAIN / GRID.count * shares * (gain - (shares * gain).sum(axis=1, keepdims=True))
            )[..., None, None]
            found["lead"] += _between(_EVERY_PACE @ hidden, odds)
            slopes = slopes * shares[..., None, None] + odds * self._weights["lead"].T
            context = context * shares[..., None, None]
        slopes = slopes * (hidden > 0)
        context = context + _EVERY_PACE @ slopes
        found["by_pace"] += _between(self._by_pace, slopes)
        found["by_row"] += _between(self._by_row, context)
        found["bias"] += context.sum(axis=(0, 1))


def _miss(errors: Array) -> tuple[float, Array]:
    """A mean error that forgives the largest, and its slopes. NaN counts as nothing."""
    size = np.sqrt(errors**2 + 0.04)
    return float(np.nansum(np.log1p(size))) / errors.size, np.nan_to_num(
        errors / size / (1 + size)
    ) / errors.size


def wanted_chances(paces: Floats, xp: ModuleType = np) -> Floats:
    """The chances that a network should give for true `paces`: no breathing, or a narrow bell."""
    roots = xp.sqrt(paces.clip(_BPM[1], _BPM[-1]))[..., None]
    near = xp.exp(xp.maximum(-0.5 * ((roots - GRID.roots) / (0.52 * GRID.spacing)) ** 2, -20))
    still = (paces < 2.5)[..., None]
    return xp.concatenate([still, near * (~still / (near @ _EVERY_PACE.T))], axis=-1)  # type: ignore[no-any-return]


def loss_and_slopes(weights: Weights, batch: tuple[Sequence[Example], float]) -> tuple[float, Weights]:
    """Cross-entropy of each slot's pace, the error of their mean, and the disagreement of twins.

    `batch` is the examples, and the weight of the disagreement between the first two.
    """
    examples, twins = batch
    passes, truth = (
        [_Pass(weights, example) for example in examples],
        np.stack([one.paces for one in examples]),
    )
    rates, known = np.stack([one.paces.mean(axis=-1) for one in passes]), np.isfinite(truth)
    missed, by_rate = _miss(rates - truth.mean(axis=-1))
    apart, by_twin = _miss(np.where(known[0].all(axis=-1), rates[0] - rates[1], np.nan))
    by_rate[:2] += twins * np.array([by_twin, -by_twin])
    loss, found = (
        (missed + twins * apart) / 2,
        {name: 0 * weights[name] for name in network.PACE_SHAPES},
    )
    for one, paces, counts, rate in zip(
        passes, np.nan_to_num(truth), known / (known.sum() + 1), by_rate, strict=True
    ):
        target = wanted_chances(paces.astype(np.float32))
        loss -= float(np.einsum("rsp,rsp->rs", target, np.log(one.chances)).ravel() @ counts.ravel())
        odds = (one.chances - target) * counts[..., None].astype(np.float32)
        odds += (
            one.chances
            * (_BPM - one.paces[..., None])
            * (rate / (2 * SLOTS)).astype(np.float32)[:, None, None]
        )
        one.add_slopes(odds + np.float32(1e-15), found)
    return loss, found
