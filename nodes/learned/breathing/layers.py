"""What the networks are built of. They run on numpy, and on jax.numpy in training: `xp` is either.

Products are taken row by row, so that not even the rounding depends on the chunking.
"""

from collections.abc import Mapping
from types import ModuleType

import numpy as np

from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.spectra import Floats

Weights = Mapping[str, Floats]
Shapes = dict[str, tuple[int, int]]


def with_biases(layers: Shapes) -> Shapes:
    return layers | {f"{name}_bias": (1, outputs) for name, (_, outputs) in layers.items()}


def relu(values: Floats, xp: ModuleType = np) -> Floats:
    """On numpy it works in place."""
    if xp is np:
        return np.maximum(values, np.zeros(values.shape[-2:], np.float32), out=values)  # a scalar is slower
    return xp.where(values > 0, values, 0)  # type: ignore[no-any-return]  # a cheaper gradient than maximum's


def softmax(logits: Floats, xp: ModuleType = np) -> Floats:
    """Probabilities along the last axis."""
    in_order = logits.ravel().reshape(-1, logits.shape[-1])  # or the rounding would depend on the layout
    powers = xp.exp(xp.clip(in_order, -40, 40))
    return (powers / xp.einsum("rp->r", powers)[:, None]).reshape(logits.shape)  # type: ignore[no-any-return]


def sigmoid(logits: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))


class Layers:
    """The layers of a network by name, over `values[row, step, unit]`, with what they hold of the past."""

    def __init__(self, weights: Weights, xp: ModuleType = np) -> None:
        self.weights, self.xp, self.past = weights, xp, Past(xp)

    def dense(self, name: str, *parts: Floats) -> Floats:
        inputs = self.xp.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]
        total: Floats = inputs @ self.weights[name]
        total += self.weights[f"{name}_bias"]
        return total

    def hidden(self, name: str, *parts: Floats) -> Floats:
        return relu(self.dense(name, *parts), self.xp)

    def taps(self, name: str, values: Floats, dilation: int, count: int) -> list[Floats]:
        """The values so many steps apart, the oldest first and the present last."""
        steps = values.reshape(-1, values.shape[-1])
        timeline = self.past.timeline(name, steps, dilation * (count - 1))
        return [timeline[tap * dilation :][: len(steps)].reshape(values.shape) for tap in range(count)]

    def convolved(self, name: str, values: Floats, dilation: int, count: int) -> Floats:
        """A causal convolution, rectified."""
        return self.hidden(name, *self.taps(name, values, dilation, count))
