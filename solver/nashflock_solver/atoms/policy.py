"""A strategy as a mixture of points whose places and weights are linear in features of the observation."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_solver.atoms.stage import AtomsStage, MixedRule
from nashflock_solver.atoms.window import Window
from nashflock_solver.frame import Frame
from nashflock_solver.keys import stratified
from nashflock_solver.lineup import Lineup, Seat

Weights = dict[str, Array]

# Keeps a step on all hidden units together about as large as a step on the linear part.
_HIDDEN_SCALE = 0.25
# In standard deviations: about the half-width of a uniform distribution.
_FARTHEST_KINK = 1.7


class AtomsPolicy:
    """Parameters: the hidden layers, and `head` (features, outputs, atoms). A mixture's last output is the logit."""

    def __init__(self, stage: AtomsStage, frame: Frame) -> None:
        self.lineup = Lineup(frame, stage.shared)
        self._stage = stage

    def init(self, key: Array, seat: Seat) -> Weights:
        """Equally weighted points spread over the window, whatever the observation; a lone point starts centred."""
        window, inputs = Window(self.lineup, seat), self.lineup.teams[seat.team].observation_size
        atoms, size, hidden = self._stage.atoms, window.space.size, self._stage.hidden if inputs else ()
        cube = jax.vmap(lambda key: jax.random.uniform(key, (size,), minval=1e-6), out_axes=1)(stratified(key, atoms))
        head = jnp.zeros((1 + inputs + sum(hidden[-1:]), size + (atoms > 1), atoms))
        weights = {"head": head.at[0, :size].set(window.spread(cube if atoms > 1 else jnp.full((size, 1), 0.5)))}
        for layer, (fan_in, units) in enumerate(pairwise((inputs * (2 if self._stage.logs == 2 else 1), *hidden))):
            rows = jax.random.normal(jax.random.fold_in(key, layer), (units, fan_in))
            weights[f"kernel{layer}"] = rows / jnp.linalg.norm(rows, axis=1, keepdims=True) * (2**0.5 if layer else 1)
            # The first layer's kinks are spread evenly over the standardised observations.
            weights[f"bias{layer}"] = jnp.zeros(units) if layer else -jnp.linspace(0.0, _FARTHEST_KINK, units)
        return weights

    def features(self, weights: Weights, seat: Seat, observations: Array) -> Array:
        """(n, k) to (features, n): a constant, the standardised observation, and the last hidden layer."""
        center, scale = self.lineup.own(seat, "observation_center"), self.lineup.own(seat, "observation_scale")
        hidden = standardised = ((observations - center) / scale).T
        parts = [jnp.ones((1, len(observations))), standardised]
        if self._stage.logs:
            hidden = jnp.log(jnp.maximum(observations, 1e-3)).T + 1
            if self._stage.logs == 2:
                hidden = jnp.concatenate([hidden, standardised])
            if self._stage.logs == 3:
                hidden = hidden - hidden[::-1]
        if "kernel0" in weights:
            for layer in range(len(self._stage.hidden)):
                hidden = jax.nn.relu(weights[f"kernel{layer}"] @ hidden + weights[f"bias{layer}"][:, None])
            parts.append(hidden * _HIDDEN_SCALE)
        return jnp.concatenate(parts)

    def outputs(self, weights: Weights, seat: Seat, observations: Array) -> Array:
        """(outputs, n, atoms). The points among them may lie outside the space."""
        return read_out(self.features(weights, seat, observations), weights["head"])

    def draw(self, weights: Weights, seat: Seat, observations: Array, keys: Array) -> Array:
        """Actions (n, draws, size) for observations (n, k), with one of `keys` (n, draws) for each."""
        window, outputs, rule = Window(self.lineup, seat), self.outputs(weights, seat, observations), self._stage.rule
        if not isinstance(rule, MixedRule):
            return window.actions(outputs)
        draw_uniform = jax.vmap(lambda key: jax.random.uniform(key, (len(outputs),)), out_axes=1)
        uniform = jax.lax.optimization_barrier(draw_uniform(keys.ravel())).reshape(-1, *keys.shape)
        points = jnp.take_along_axis(outputs[:-1], _choose(outputs[-1], uniform[-1])[None], 2, mode="promise_in_bounds")
        return window.actions(window.project(points) + rule.jitter * window.noise(uniform[:-1]))

    def sample(self, parameters: Weights, seat: Seat, observations: Array, key: Array, n: int) -> Array:
        keys = jax.random.split(key, (len(observations), n // len(observations)))
        actions = self.draw(parameters, seat, observations, keys)
        return jnp.broadcast_to(actions, (*keys.shape, actions.shape[2])).reshape(n, -1)


def read_out(features: Array, head: Array) -> Array:
    """(features, n) and (features, outputs, atoms) to (outputs, n, atoms)."""
    if head.shape[2] == 1:
        return (head[:, :, 0].T @ features)[:, :, None]
    return (features.T @ head.reshape(len(head), -1)).reshape(-1, *head.shape[1:]).swapaxes(0, 1)


def _choose(logits: Array, uniform: Array) -> Array:
    """Inverts each row's distribution at `uniform` (n, draws)."""
    weights = jnp.exp(logits - logits.max(1, keepdims=True))
    rows, atoms = weights.shape
    if rows == 1:
        cumulative = jnp.cumsum(weights[0])
        return jnp.searchsorted(cumulative[:-1], uniform * cumulative[-1], side="right")
    # On a CPU, a product with a triangle of ones is much faster than cumsum.
    cumulative = weights @ np.triu(np.ones((atoms, atoms), np.float32))
    below = cumulative[:, None] <= (uniform * cumulative[:, -1:])[..., None]
    return jnp.minimum(below.astype(jnp.float32).sum(2).astype(jnp.int32), atoms - 1)
