"""Window coordinates, in which a player's window is [0, 1] in every dimension and a simplex sums to 1.

Points have the action's dimensions on their first axis, so that the long axes vectorise.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.spaces import Box
from nashflock_solver.methods.traced.grouping import PlayerGrouping, PlayerIndex

# Equilibria can have long tails, as a war of attrition's does. This share of points starts up to so many windows out.
_TAIL_SHARE, _TAIL_WINDOWS = 0.2, 3.0


class Window:
    def __init__(self, grouping: PlayerGrouping, who: PlayerIndex) -> None:
        self.space = grouping.groups[who.group].space
        self._low = grouping.own(who, "window_low")
        self._width = grouping.own(who, "window_high") - self._low

    def spread(self, uniform: Array) -> Array:
        """Spreads points of the unit cube evenly over the window, and a few of them over the space around it."""
        if not isinstance(self.space, Box):
            return jnp.log(uniform) / jnp.log(uniform).sum(0)
        lower, upper = (_column(bound, uniform) for bound in self._bounds())
        below, above = jnp.clip(-lower, 0, _TAIL_WINDOWS), jnp.clip(upper - 1, 0, _TAIL_WINDOWS)
        first, last = (_TAIL_SHARE / self.space.size * tail / _TAIL_WINDOWS for tail in (below, above))
        steepness = _TAIL_WINDOWS * self.space.size / _TAIL_SHARE
        inside = jnp.clip((uniform - first) / (1 - first - last), 0, 1)
        return inside + steepness * (jnp.maximum(uniform - (1 - last), 0) - jnp.maximum(first - uniform, 0))

    def noise(self, uniform: Array) -> Array:
        """Noise of unit variance that stays in the space's plane."""
        size = len(uniform)
        mixing = 12**0.5 * (np.eye(size) - (0 if isinstance(self.space, Box) else 1 / size))
        return _mixed(mixing, uniform - 0.5)

    def project(self, points: Array) -> Array:
        """A nearby point of the space, which may be wider than the window."""
        if not isinstance(self.space, Box):
            positive = jnp.maximum(points, 1e-12)
            return positive / _mixed(np.ones((1, len(points))), positive)
        return _clip(points, *self._bounds())

    def outside(self, points: Array) -> Array:
        """A point beyond the space is played at its projection, and must be held near it so that it can return."""
        return points - self.project(points)

    def actions(self, points: Array) -> Array:
        """(size, ...) in window coordinates to (..., size) in the game's units."""
        if not isinstance(self.space, Box):
            return jnp.moveaxis(self.space.total * self.project(points), 0, -1)
        actions = _column(self._low, points) + _column(self._width, points) * points
        return jnp.moveaxis(_clip(actions, self.space.lower, self.space.upper), 0, -1)

    def _bounds(self) -> tuple[Array, Array]:
        assert isinstance(self.space, Box)
        width = jnp.where(self._width > 0, self._width, 1.0)
        return (self.space.lower - self._low) / width, (self.space.upper - self._low) / width


def _mixed(matrix: np.ndarray, points: Array) -> Array:
    """As a product, which XLA computes once. A sum over the first axis would be repeated in each use."""
    return (jnp.asarray(matrix, jnp.float32) @ points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])


def _column(values: Array | np.ndarray, like: Array) -> Array:
    return jnp.asarray(values, jnp.float32).reshape(-1, *[1] * (like.ndim - 1))


def _clip(points: Array, lower: Array | np.ndarray, upper: Array | np.ndarray) -> Array:
    return jnp.clip(points, _column(lower, points), _column(upper, points))
