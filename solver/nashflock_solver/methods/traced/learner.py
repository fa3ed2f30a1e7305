"""A policy that the action-space estimator can train, and what it is told after each round."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex

Weights = dict[str, Array]


class Feedback(NamedTuple):
    iteration: Array
    # How far through the stage, from 0 to 1.
    progress: Array
    # (n, k)
    observations: Array
    # (size, n, atoms): the pseudogradient of the payoff at each atom.
    slopes: Array
    # (n, atoms): each atom's payoff. Empty for a pure strategy.
    values: Array


class Learner(ABC):
    """`Weights` are always one player's."""

    grouping: PlayerGrouping

    @abstractmethod
    def init(self, key: Array, who: PlayerIndex) -> tuple[Weights, Any]:
        """The first weights, and what `step` remembers."""

    @abstractmethod
    def points(self, weights: Weights, who: PlayerIndex, observations: Array) -> Array:
        """The atoms for observations (n, k), as (size, n, atoms) in window coordinates. Some may be out of bounds."""

    @abstractmethod
    def draw(self, weights: Weights, who: PlayerIndex, observations: Array, keys: Array) -> Array:
        """Actions (n, draws or 1, size) for observations (n, k), with one of `keys` (n, draws) for each."""

    @abstractmethod
    def step(self, weights: Weights, memory: Any, who: PlayerIndex, feedback: Feedback) -> tuple[Weights, Any]: ...

    @abstractmethod
    def imitate(self, weights: Weights, who: PlayerIndex, observations: Array, points: Array) -> Weights:
        """First weights moved toward a strategy that played `points` (size, n) at `observations` (n, k)."""

    def sample(self, parameters: Weights, who: PlayerIndex, observations: Array, key: Array, n: int) -> Array:
        """`n` draws, shared evenly among the observations in order."""
        keys = jax.random.split(key, (len(observations), n // len(observations)))
        actions = self.draw(parameters, who, observations, keys)
        return jnp.broadcast_to(actions, (*keys.shape, actions.shape[2])).reshape(n, -1)


def scheduled(ends: tuple[float, float], progress: Array) -> Array:
    return ends[0] * (ends[1] / ends[0]) ** progress
