"""The randomized policy network: an observation and Gaussian noise in, an action out.

A network's parameters are one flat vector, each layer's weights row by row and then its biases. Plays run along the
last axis of every activation, which lets layers of ten units use the processor's vector instructions.
"""

import math
from functools import reduce
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.spaces import Box, Simplex
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.network.normals import normal
from nashflock_solver.methods.network.stage import NetworkStage, parameter_count
from nashflock_solver.methods.traced.grouping import PlayerGrouping, PlayerIndex

# He initialisation gives outputs a spread of about 1.5, which this fraction of the window's width roughly fills.
_WINDOW_FRACTION = 0.2
_UNROLLED = 8


class NetworkPolicy:
    def __init__(self, stage: NetworkStage, scales: GameScales) -> None:
        self.grouping = PlayerGrouping(scales, shared=False)
        self.noise_dim = stage.noise_dim
        self._normalised = stage.normalised
        self._widths = [
            (t.observation_size + stage.noise_dim, *stage.hidden, t.space.size) for t in self.grouping.groups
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
        outputs = _forward(self._widths[who.group], weights, jnp.concatenate([observations, noise], axis=-2))

        space = self.grouping.groups[who.group].space
        if isinstance(space, Simplex):
            return (space.total * _softmax(outputs)).mT
        if not self._normalised:
            return _squash(outputs, space).mT
        low, high = self._of(who, "window_low"), self._of(who, "window_high")
        return _reflect((low + high) / 2 + _WINDOW_FRACTION * (high - low) * outputs, space).mT

    def _of(self, who: PlayerIndex, field: str) -> Array:
        return jnp.asarray(self.grouping.stacked(who.group, field))[who.row, :, None]


def _forward(widths: tuple[int, ...], weights: Array, activations: Array) -> Array:
    start = 0
    for layer, (inputs, outputs) in enumerate(pairwise(widths)):
        if layer:
            # ELU. The expm1 of jax.nn.elu would nearly double the cost of the whole network.
            activations = jnp.where(activations > 0, activations, jnp.exp(activations) - 1)
        biases = start + inputs * outputs
        matrix = weights[..., start:biases].reshape(*weights.shape[:-1], outputs, inputs)
        start = biases + outputs
        activations = matrix @ activations + weights[..., biases:start, None]
    return activations


def _softmax(outputs: Array) -> Array:
    """Over the second last axis. A few coordinates are written out, so that it all fuses into one loop."""
    if outputs.shape[-2] > _UNROLLED:
        return jax.nn.softmax(outputs, axis=-2)
    rows = jnp.split(outputs, outputs.shape[-2], axis=-2)
    powers = jnp.exp(outputs - reduce(jnp.maximum, rows))
    return powers / reduce(jnp.add, jnp.split(powers, len(rows), axis=-2))


def _bounds(space: Box) -> tuple[Any, Any, Any, Any]:
    """Columns: the lower and upper bounds, with 0 for an infinite one, and which of each are finite."""
    lower, upper = space.lower[:, None], space.upper[:, None]
    below, above = np.isfinite(lower), np.isfinite(upper)
    return np.where(below, lower, 0).astype(np.float32), np.where(above, upper, 0).astype(np.float32), below, above


def _by_bounds(space: Box, both: Array, below_only: Array, above_only: Array, neither: Array) -> Array:
    """Each coordinate takes the form that suits its bounds."""
    low, high, below, above = _bounds(space)
    return jnp.where(
        below & above, jnp.clip(both, low, high), jnp.where(below, below_only, jnp.where(above, above_only, neither))
    )


def _squash(outputs: Array, space: Box) -> Array:
    """The paper's output layer: an absolute value on a half-line, a sigmoid on an interval."""
    low, high, _, _ = _bounds(space)
    return _by_bounds(
        space, low + (high - low) * jax.nn.sigmoid(outputs), low + abs(outputs), high - abs(outputs), outputs
    )


def _reflect(points: Array, space: Box) -> Array:
    """Mirrors points at every finite bound. Like the absolute value, it reaches the bounds and never saturates."""
    low, high, _, _ = _bounds(space)
    period = np.where(high > low, 2 * (high - low), 1)
    folded = low + abs(points - low - period * jnp.round((points - low) / period))
    return _by_bounds(space, folded, low + abs(points - low), high - abs(high - points), points)
