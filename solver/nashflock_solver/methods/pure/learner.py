"""A pure strategy: a straight line plus a small network, trained by Adam with a pull toward the straight line.

Many observations hardly affect a payoff, such as low values among ten bidders. There the pull, and not noise,
decides the strategy.
"""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays
from nashflock_solver.methods.pure.hyperparameters import PureHyperparameters
from nashflock_solver.methods.traced.learner import Feedback, Learner, Weights, scheduled
from nashflock_solver.methods.traced.window import Window
from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex

# Keeps a step on all hidden units together about as large as a step on the straight line.
_BEND_SCALE = 0.25
# In standard deviations: about the half-width of a uniform distribution.
_FARTHEST_KINK = 1.7
_IMITATING_STEPS = 300


class PureLearner(Learner):
    def __init__(self, stage: PureHyperparameters, scales: GameScales) -> None:
        self.grouping = PlayerGrouping(scales, stage.shared, stage.by_role)
        self._stage = stage
        self._adam = optax.scale_by_adam(b2=0.99)

    def init(self, key: Array, who: PlayerIndex) -> tuple[Weights, Any]:
        """Starts in the middle of the window, whatever the observation."""
        window, inputs = Window(self.grouping, who), self.grouping.groups[who.group].observation_size
        size = window.space.size
        weights = {"offset": window.spread(jnp.full((size, 1), 0.5))}
        if inputs:
            weights["line"] = jnp.zeros((size, inputs))
        for layer, (fan_in, units) in enumerate(pairwise((inputs, *self._stage.hidden) if inputs else ())):
            # Units come in opposite pairs, and the first layer's kinks are spread evenly over the observations.
            rows = jax.random.normal(jax.random.fold_in(key, layer), (units, fan_in))
            rows = rows[jnp.arange(units) // 2] * (-1) ** jnp.arange(units)[:, None]
            weights[f"kernel{layer}"] = rows / jnp.linalg.norm(rows, axis=1, keepdims=True) * (2**0.5 if layer else 1)
            weights[f"bias{layer}"] = -jnp.linspace(0.0, 0.0 if layer else _FARTHEST_KINK, units)[:, None]
            weights["bends"] = jnp.zeros((size, units))
        return weights, self._adam.init(weights)

    def points(self, weights: Weights, who: PlayerIndex, observations: Array) -> Array:
        center, scale = (
            self.grouping.scale_of(who, "observation_center"),
            self.grouping.scale_of(who, "observation_scale"),
        )
        hidden = ((observations - center) / scale).T
        points = jnp.broadcast_to(weights["offset"], (len(weights["offset"]), len(observations)))
        if "line" in weights:
            points += weights["line"] @ hidden
        if "bends" in weights:
            for layer in range(len(self._stage.hidden)):
                hidden = jax.nn.relu(weights[f"kernel{layer}"] @ hidden + weights[f"bias{layer}"])
            points += _BEND_SCALE * weights["bends"] @ hidden
        return points[:, :, None]

    def draw(self, weights: Weights, who: PlayerIndex, observations: Array, keys: Array) -> Array:
        return Window(self.grouping, who).actions(self.points(weights, who, observations))

    def imitate(self, weights: Weights, who: PlayerIndex, observations: Array, points: Array) -> Weights:
        adam = optax.adam(optax.cosine_decay_schedule(0.03, _IMITATING_STEPS))

        def step(_: Array, carry: Any) -> Any:
            slopes = jax.grad(lambda w: jnp.mean((self.points(w, who, observations)[..., 0] - points) ** 2))(carry[0])
            updates, memory = adam.update(slopes, carry[1])
            return optax.apply_updates(carry[0], updates), memory

        weights = weights | {"offset": points.mean(1, keepdims=True)}
        return jax.lax.fori_loop(0, _IMITATING_STEPS * ("line" in weights), step, (weights, adam.init(weights)))[0]

    def step(self, weights: Weights, memory: Any, who: PlayerIndex, feedback: Feedback) -> tuple[Weights, Any]:
        stage = self._stage
        points, pull_back = jax.vjp(lambda varied: self.points(varied, who, feedback.observations), weights)
        moves = feedback.slopes - stage.pull * Window(self.grouping, who).outside(points)
        updates, memory = self._adam.update(pull_back(moves / moves.shape[1])[0], memory)
        step = scheduled(stage.step, feedback.progress)
        weights = optax.tree.add_scale(weights, step, updates)
        if "bends" in weights:
            shrink = step * scheduled(stage.sparsity, feedback.progress)
            weights["bends"] -= jnp.clip(weights["bends"], -shrink, shrink)
        return weights, memory


def arrays_of_actions(scales: GameScales, actions: list[np.ndarray]) -> Arrays:
    """The strategy in which players who observe nothing take these actions."""
    points = [own.space.to_scaled(action, own.window) for action, own in zip(actions, scales.players, strict=True)]
    groups = enumerate(PlayerGrouping(scales, scales.symmetric, by_role=True).groups)
    return {f"{i}/offset": np.array([[points[p][:, None] for p in group.learners]], np.float32) for i, group in groups}
