"""Fitting a small network with JAX and optax."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np
import typer
from numpy.random import Generator

from respgraph.nodes.learned.breathing.layers import Shapes, Weights

T = TypeVar("T")
Loss = Callable[[Weights, Any], Any]
"""Of one example."""
THREADS = 2
"""A batch is always summed in this many parts, so that the weights do not depend on the number of cores."""
_NARROWEST_MATRIX = 16
_DECAY = 0.03


def one_of(rng: Generator, pool: Sequence[T]) -> T:
    return pool[int(rng.integers(len(pool)))]


def random_weights(rng: Generator, shapes: Shapes, gains: Mapping[str, float]) -> Weights:
    """`gains` scale the tables whose names, less any number, they give. Biases start at 0."""
    found = {}
    for name, shape in shapes.items():
        gain = gains.get(name.rstrip("_0123456789"), 0.5) * ("bias" not in name)
        found[name] = rng.normal(0, gain / shape[0] ** 0.5, shape).astype(np.float32)
    return found


def cross_entropy(logits: Any, truth: Any, counts: Any) -> Any:
    """The mean over yes-or-no answers, each of which `counts` so much."""
    import optax

    return (optax.sigmoid_binary_cross_entropy(logits, truth) * counts).mean()


@cache
def _compiled(loss: Loss) -> tuple[Any, Any, Any]:
    """The optimiser, a function that adds an example's loss and gradients to a sum, and one step."""
    import jax
    import optax

    def matrices(weights: Weights) -> dict[str, Any]:
        shapes = {name: getattr(table, "shape", [0]) for name, table in weights.items()}  # optax masks some
        wide = optax.contrib.MuonDimensionNumbers()
        return {name: wide if min(shape) >= _NARROWEST_MATRIX else None for name, shape in shapes.items()}

    muon = optax.contrib.muon(
        learning_rate=1,
        beta=0.93,
        weight_decay=_DECAY,
        adam_b1=0.93,
        adam_b2=0.99,
        adam_weight_decay=_DECAY,
        muon_weight_dimension_numbers=matrices,
        consistent_rms=0.2,
    )
    optimiser = optax.chain(optax.clip_by_global_norm(1), muon)

    def add(total: Any, weights: Weights, example: Any) -> Any:
        return optax.tree.add(total, jax.value_and_grad(loss)(weights, example))

    def step(weights: Weights, state: Any, totals: Any, count: int, size: float) -> Any:
        value, gradients = jax.tree.map(lambda *parts: sum(parts) / count, *totals)
        updates, state = optimiser.update(gradients, state, weights)
        return optax.tree.add_scale(weights, size, updates), state, value

    return optimiser, jax.jit(add), jax.jit(step)


def fit(
    loss: Loss, start: Weights, draw: Callable[[], Sequence[Any]], steps: int, step_size: float
) -> Weights:
    """Improve weights on batches from `draw`: matrices by Muon (Jordan et al., 2024), the rest by Adam.

    Gradients are taken example by example, since a whole batch outgrows the processor's cache.
    """
    import jax

    optimiser, add, step = _compiled(loss)
    weights = jax.device_put(dict(start))
    state, losses = optimiser.init(weights), []
    nothing = jax.device_put((np.float32(0), {name: 0 * table for name, table in start.items()}))

    def summed(examples: Sequence[Any]) -> Any:
        total = nothing
        for example in examples:
            total = add(total, weights, example)
        return jax.block_until_ready(total)

    with ThreadPoolExecutor(THREADS) as pool:
        for done in range(steps):
            batch, size = draw(), step_size * min(1, (done + 1) / 50) * (1 - done / steps)
            totals = list(pool.map(summed, [batch[part::THREADS] for part in range(THREADS)]))
            weights, state, value = step(weights, state, totals, len(batch), size)
            losses.append(float(value))
            if len(losses) == 1000 or done + 1 == steps:
                typer.echo(f"  step {done + 1} of {steps}: loss {np.mean(losses):.4f}")
                losses.clear()
    return {name: np.asarray(table) for name, table in weights.items()}
