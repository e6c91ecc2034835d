"""Choosing among a signal's channels, and combining them."""

import numpy as np

from respgraph import Node, Signal, UserError, param
from respgraph.errors import suggest
from respgraph.streams import Array

BLOCK_S = 2.0


def covariance_shape(block: Array) -> Array:
    """The covariance of `block[sample, channel]` over its trace; zero if the block is flat or has a gap."""
    centred = block - block.mean(axis=0)
    covariance = centred.T @ centred
    total = np.trace(covariance)
    return np.asarray(covariance / total) if total > 1e-18 else np.zeros_like(covariance)


def first_component(covariance: Array, previous: Array) -> Array:
    """The unit weights with the most variance, signed to agree with the `previous` ones."""
    weights = np.linalg.eigh(covariance)[1][:, -1] if covariance.any() else previous
    return np.asarray(-weights if weights @ previous < 0 else weights)


class PrincipalComponent(Node, type="principal_component"):
    """Adds the first principal component of several leads as the channel `PC1`. One lead passes unchanged.

    After Lazaro et al. (2020). Departure, for streaming: the weights come from the past and are renewed every
    2 s. Each 2 s counts alike, so that a burst of noise cannot take them over.
    """

    memory_s: float = param(60.0, "Time constant of the covariance, in seconds.", ge=BLOCK_S)
    example_inputs = {"signal": "ecg"}

    def start(self, signal: Signal) -> None:
        leads = len(signal.channels)
        self._size = max(2, round(BLOCK_S * signal.rate))
        self._block = np.empty((0, leads))
        self._covariance, self._weights = np.zeros((leads, leads)), np.eye(leads)[0]

    def process(self, signal: Signal) -> Signal:
        if len(signal.channels) == 1:
            return signal
        parts = []
        for piece in np.split(signal.data, range(self._size - len(self._block), len(signal), self._size)):
            parts.append(piece @ self._weights)
            self._block = np.concatenate([self._block, piece])
            if len(self._block) == self._size:
                self._covariance += (
                    BLOCK_S / self.memory_s * (covariance_shape(self._block) - self._covariance)
                )
                self._weights, self._block = (
                    first_component(self._covariance, self._weights),
                    piece[:0].copy(),
                )
        return signal.with_data(
            np.column_stack([signal.data, np.concatenate(parts)]), [*signal.channels, "PC1"]
        )


class PickChannel(Node, type="pick_channel"):
    """One channel of a signal, by name."""

    name: str = param(..., "The channel's name.")
    example_params = {"name": "y"}
    example_inputs = {"signal": "accel"}

    def start(self, signal: Signal) -> None:
        if self.name not in signal.channels:
            raise UserError(f"its input has no channel '{self.name}'. {suggest(self.name, signal.channels)}")
        self._column = signal.channels.index(self.name)

    def process(self, signal: Signal) -> Signal:
        return signal.with_data(signal.data[:, self._column], [self.name])
