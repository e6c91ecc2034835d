"""The shipped flow and hindsight networks on either array library."""

from importlib import import_module

import numpy as np

from respgraph.nodes.learned.breathing.flow_network import follow_flow
from respgraph.nodes.learned.breathing.hindsight_network import revise
from respgraph.nodes.learned.breathing.layers import Layers
from respgraph.nodes.learned.breathing.model import load_model


def logits_on(library, inputs):
    xp, (weights, settings, _) = import_module(library), load_model()

    def logits(inputs):
        layers = Layers(weights, xp)
        followed = follow_flow(layers, settings, inputs)
        return revise(layers, settings.grid, followed, xp.ones(len(inputs.pace), "f4")).logits

    return logits(inputs) if xp is np else np.asarray(import_module("jax").jit(logits)(inputs))
