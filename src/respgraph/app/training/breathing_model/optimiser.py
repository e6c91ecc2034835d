"""Fitting a small network."""

from collections.abc import Callable, Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
import typer
from numpy.random import Generator

from respgraph.nodes.learned.breathing.network import Weights
from respgraph.nodes.learned.breathing.spectra import Floats

Slopes = Callable[[Weights, Any], tuple[Any, Weights]]
"""Gives the loss on a batch, and its slope against each weight."""
_NARROWEST_MATRIX = 16
_DECAY = 0.03


def random_weights(
    rng: Generator, shapes: Mapping[str, tuple[int, int]], gains: Mapping[str, float]
) -> Weights:
    """`gains` scale the tables whose names, less any number, they give. Biases start at 0."""
    found = {}
    for name, shape in shapes.items():
        gain = gains.get(name.rstrip("_0123456789"), 0.5) * ("bias" not in name)
        found[name] = rng.normal(0, gain / shape[0] ** 0.5, shape).astype(np.float32)
    return found


@cache
def jax_numpy() -> Any:
    """jax.numpy, with a `maximum` whose slope is several times cheaper, since it does not share out ties."""
    import jax.numpy as xp

    return SimpleNamespace(**vars(xp) | {"maximum": lambda one, other: xp.where(one > other, one, other)})


def _orthogonalised(matrix: Floats) -> Floats:
    """The same directions with about equal lengths, as in Muon (Jordan et al., 2024)."""
    matrix = matrix / (np.linalg.norm(matrix) + np.float32(1e-10))
    for _ in range(5):
        gram = matrix.T @ matrix
        matrix = 3.4445 * matrix + matrix @ (2.0315 * gram @ gram - 4.775 * gram)
    return 0.2 * float(len(matrix) ** 0.5) * matrix  # the size of one of Adam's steps


@cache
def by_jax(loss: Callable[[Weights, Any], Any]) -> Slopes:
    import jax

    return jax.jit(jax.value_and_grad(loss))


def fit(loss: Slopes, start: Weights, draw: Callable[[], Any], steps: int, step_size: float) -> Weights:
    """Improve weights on batches from `draw`: matrices by Muon, which needs fewer steps, the rest by Adam."""
    weights, losses = dict(start), []
    means, squares = ({name: 0 * table for name, table in start.items()} for _ in range(2))
    for done in range(steps):
        value, found = loss(weights, draw())
        slopes = {name: np.asarray(slope) for name, slope in found.items()}
        steepness = max(1.0, float(sum(np.vdot(slope, slope) for slope in slopes.values())) ** 0.5)
        size = step_size * min(1, (done + 1) / 50) * (1 - done / steps)
        for name, slope in slopes.items():
            slope = slope / steepness + np.float32(
                1e-15
            )  # or an unused weight's mean turns subnormal, and slow
            means[name] = 0.93 * means[name] + 0.07 * slope
            if min(slope.shape) >= _NARROWEST_MATRIX:
                change = _orthogonalised(0.93 * means[name] + 0.07 * slope)
            else:
                squares[name] = 0.99 * squares[name] + 0.01 * slope * slope
                change = means[name] / (np.sqrt(squares[name]) + np.float32(1e-8))
            weights[name] = weights[name] - size * (change + _DECAY * weights[name])
        losses.append(float(value))
        if len(losses) == 1000 or done + 1 == steps:
            typer.echo(f"  step {done + 1} of {steps}: loss {np.mean(losses):.4f}")
            losses.clear()
    return weights
