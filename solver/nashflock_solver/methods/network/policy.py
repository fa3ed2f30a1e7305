"""The randomized policy network: an observation and Gaussian noise in, an action out.

A network's parameters are one flat vector, each layer's weights row by row and then its biases. Plays run along the
last axis of every activation, which lets layers of ten units use the processor's vector instructions.
"""

import math
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.layers import forward, output_layer
from nashflock_solver.methods.network.normals import normal
from nashflock_solver.methods.network.variants import parameter_count
from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex


class NetworkPolicy:
    def __init__(self, stage: NetworkHyperparameters, scales: GameScales) -> None:
        self.grouping = PlayerGrouping(scales, shared=False)
        self.noise_dim = stage.noise_dim
        self._normalised = stage.normalised
        self._widths = [
            (group.observation_size + stage.noise_dim, *stage.hidden, group.space.size)
            for group in self.grouping.groups
        ]
        self.sizes = [parameter_count(widths) for widths in self._widths]

    def init(self, group: int, key: Array) -> Array:
        """He initialisation, as (members, parameters)."""
        spreads = []
        for inputs, outputs in pairwise(self._widths[group]):
            spreads += [np.full(inputs * outputs, math.sqrt(2 / max(inputs, 1))), np.zeros(outputs)]
        members = len(self.grouping.groups[group].players)
        return jax.random.normal(key, (members, self.sizes[group])) * np.concatenate(spreads).astype(np.float32)

    def sample(self, parameters: dict[str, Array], who: PlayerIndex, observations: Array, key: Array, n: int) -> Array:
        return self.act(who, parameters["weights"], observations.T, normal(key, (self.noise_dim, n)))

    def act(self, who: PlayerIndex, weights: Array, observations: Array, noise: Array) -> Array:
        """Actions (..., n, size) from weights (..., parameters), observations (..., k, n or 1) and noise (..., m, n).

        The leading axes of the observations and the noise agree, and broadcast against those of the weights.
        """
        if self._normalised:
            observations = (observations - self._of(who, "observation_center")) / self._of(who, "observation_scale")
        observations = jnp.broadcast_to(observations, (*observations.shape[:-1], noise.shape[-1]))
        outputs = forward(self._widths[who.group], weights, jnp.concatenate([observations, noise], axis=-2))

        window = (self._of(who, "window_low"), self._of(who, "window_high")) if self._normalised else None
        return output_layer(self.grouping.groups[who.group].space, outputs, window).mT

    def _of(self, who: PlayerIndex, field: str) -> Array:
        return jnp.asarray(self.grouping.stacked(who.group, field))[who.row, :, None]
