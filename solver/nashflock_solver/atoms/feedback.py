"""What one player learns from a round, and the rules that learn from it."""

from typing import Any, NamedTuple, Protocol

from jax import Array

from nashflock_solver.atoms.policy import Weights
from nashflock_solver.lineup import Seat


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


class Learner(Protocol):
    def init(self, weights: Weights) -> Any:
        """What the rule remembers between steps."""

    def step(self, weights: Weights, memory: Any, seat: Seat, feedback: Feedback) -> tuple[Weights, Any]: ...


def scheduled(ends: tuple[float, float], progress: Array) -> Array:
    return ends[0] * (ends[1] / ends[0]) ** progress
