"""Window coordinates, in which a player's window is [0, 1] in every dimension and a simplex sums to 1.

Points have the action's dimensions on their first axis, so that the long axes vectorise.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.spaces.columns import mixed
from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex


class Window:
    """One learner's space, bound to that learner's window."""

    def __init__(self, grouping: PlayerGrouping, who: PlayerIndex) -> None:
        self.space = grouping.groups[who.group].space
        self._low = grouping.scale_of(who, "window_low")
        self._width = grouping.scale_of(who, "window_high") - self._low

    def spread(self, uniform: Array) -> Array:
        return self.space.spread_scaled(uniform, self._low, self._width)

    def noise(self, uniform: Array) -> Array:
        """Noise of unit variance that stays in the space's plane."""
        return mixed(12**0.5 * self.space.tangent(np.eye(len(uniform))), uniform - 0.5)

    def project(self, points: Array) -> Array:
        return self.space.project_scaled(points, self._low, self._width)

    def outside(self, points: Array) -> Array:
        """A point beyond the space is played at its projection, and must be held near it so that it can return."""
        return points - self.project(points)

    def actions(self, points: Array) -> Array:
        """(size, ...) in window coordinates to (..., size) in the game's units."""
        return jnp.moveaxis(self.space.from_scaled(points, self._low, self._width), 0, -1)
