"""A strategy as a mixture of points whose places and weights are functions of the observation.

Points live in window coordinates, where the player's window is [0, 1] in every dimension and a simplex sums to 1.
"""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.spaces import Box
from nashflock_solver.atoms.stage import AtomsStage
from nashflock_solver.frame import Frame
from nashflock_solver.keys import stratified
from nashflock_solver.lineup import Lineup, Seat

Weights = dict[str, Array]


class AtomsPolicy:
    """Parameters: `points` (atoms, size, features), `logits` (atoms, features), and the hidden layers."""

    def __init__(self, stage: AtomsStage, frame: Frame) -> None:
        self.lineup = Lineup(frame, stage.shared)
        self._stage = stage

    def init(self, key: Array, team: int) -> Weights:
        """Equally weighted points spread over the window, whatever the observation; a lone point starts centred."""
        space, inputs = self.lineup.teams[team].space, self.lineup.teams[team].observation_size
        atoms, hidden = self._stage.atoms, self._stage.hidden if inputs else ()
        spread = jax.vmap(lambda key: jax.random.uniform(key, (space.size,), minval=1e-6))(stratified(key, atoms))
        start = spread if atoms > 1 else jnp.full((1, space.size), 0.5)
        if not isinstance(space, Box):
            start = jnp.log(start) / jnp.log(start).sum(1, keepdims=True)
        features = 1 + inputs + sum(hidden[-1:])
        weights = {"points": jnp.zeros((atoms, space.size, features)).at[..., 0].set(start)}
        if atoms > 1:
            weights["logits"] = jnp.zeros((atoms, features))
        for layer, (fan_in, units) in enumerate(pairwise((inputs, *hidden))):
            directions = jax.random.normal(jax.random.fold_in(key, layer), (fan_in, units))
            weights[f"kernel{layer}"] = directions / jnp.linalg.norm(directions, axis=0) * (2**0.5 if layer else 1)
            # The first layer's kinks are spread evenly over the standardised observations.
            weights[f"bias{layer}"] = jnp.zeros(units) if layer else -jnp.linspace(0.0, 1.7, units)
        return weights

    def features(self, weights: Weights, seat: Seat, observations: Array) -> Array:
        """(n, k) to (n, features): a constant, the standardised observation, and the last hidden layer."""
        center, scale = (self._own(seat, field) for field in ("observation_center", "observation_scale"))
        hidden = standardised = (observations - center) / scale
        parts = [jnp.ones((len(observations), 1)), standardised]
        if "kernel0" in weights:
            for layer in range(len(self._stage.hidden)):
                hidden = jax.nn.relu(hidden @ weights[f"kernel{layer}"] + weights[f"bias{layer}"])
            parts.append(hidden * self._stage.feature_scale)
        return jnp.concatenate(parts, axis=1)

    def mixture(self, weights: Weights, seat: Seat, observations: Array) -> tuple[Array, Array]:
        """Points (size, n, atoms), which may lie outside the space, and logits (n, atoms)."""
        features = self.features(weights, seat, observations)
        points = jnp.einsum("nf,kdf->dnk", features, weights["points"])
        return points, features @ weights["logits"].T if "logits" in weights else jnp.zeros(points.shape[1:])

    def draw(self, weights: Weights, seat: Seat, observations: Array, keys: Array) -> Array:
        """Actions (n, draws, size) for observations (n, k), with one of `keys` (n, draws) for each."""
        features = self.features(weights, seat, observations)
        if self._stage.atoms == 1:
            return self.to_actions(seat, (weights["points"][0] @ features.T)[..., None])
        size = self.lineup.teams[seat.team].space.size
        uniform = jax.vmap(jax.vmap(lambda key: jax.random.uniform(key, (1 + size,)), out_axes=1), out_axes=1)(keys)
        chosen = _choose(features @ weights["logits"].T, uniform[0])
        points = jnp.einsum("nf,nrdf->dnr", features, weights["points"][chosen])
        return self.to_actions(seat, self.project(seat, points) + self._stage.jitter * self.noise(seat, uniform[1:]))

    def sample(self, parameters: Weights, seat: Seat, observations: Array, key: Array, n: int) -> Array:
        keys = jax.random.split(key, (len(observations), n // len(observations)))
        actions = self.draw(parameters, seat, observations, keys)
        return jnp.broadcast_to(actions, (*keys.shape, actions.shape[2])).reshape(n, -1)

    def noise(self, seat: Seat, uniform: Array) -> Array:
        """Noise (size, ...) of unit variance that stays in the space's plane."""
        noise = (uniform - 0.5) * 12**0.5
        return noise if isinstance(self.lineup.teams[seat.team].space, Box) else noise - sum(noise) / len(noise)

    def project(self, seat: Seat, points: Array) -> Array:
        """A point of the space near each of `points` (size, ...)."""
        space = self.lineup.teams[seat.team].space
        if not isinstance(space, Box):
            positive = jnp.maximum(points, 1e-12)
            return positive / sum(positive)
        low, width = self._window(seat, points)
        width = jnp.where(width > 0, width, 1.0)
        return jnp.clip(points, (_column(space.lower, points) - low) / width, (_column(space.upper, points) - low) / width)

    def to_actions(self, seat: Seat, points: Array) -> Array:
        """(size, ...) in window coordinates to (..., size) in the game's units."""
        space = self.lineup.teams[seat.team].space
        if not isinstance(space, Box):
            return jnp.moveaxis(space.total * self.project(seat, points), 0, -1)
        low, width = self._window(seat, points)
        actions = jnp.clip(low + width * points, _column(space.lower, points), _column(space.upper, points))
        return jnp.moveaxis(actions, 0, -1)

    def _own(self, seat: Seat, field: str) -> Array:
        return jnp.asarray(self.lineup.stacked(seat.team, field))[seat.row]

    def _window(self, seat: Seat, points: Array) -> tuple[Array, Array]:
        low, high = (_column(self._own(seat, field), points) for field in ("window_low", "window_high"))
        return low, high - low


def _column(values: Array | np.ndarray, like: Array) -> Array:
    return jnp.asarray(values, jnp.float32).reshape(-1, *[1] * (like.ndim - 1))


def _choose(logits: Array, uniform: Array) -> Array:
    """Inverts each row's distribution at `uniform` (n, draws)."""
    weights = jnp.exp(logits - logits.max(1, keepdims=True))
    atoms = weights.shape[1]
    # On a CPU, a product with a triangle of ones is much faster than cumsum.
    cumulative = weights @ np.triu(np.ones((atoms, atoms), np.float32))
    below = cumulative[:, None, :-1] <= (uniform * cumulative[:, -1:])[..., None]
    return below.sum(2, dtype=jnp.int32)
