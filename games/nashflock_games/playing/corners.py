"""A play whose payoff is undefined on the edge of the action spaces, as log(0) is, is played a hair inside them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from nashflock_games.spaces import Simplex, Space

# Tried in turn. The wider one is for arithmetic in which the narrower one underflows or cancels.
HAIRS = (1e-6, 1e-3)
# What plain Python raises where NumPy gives NaN or infinity. A math domain error is a ValueError.
UNDEFINED = (ArithmeticError, ValueError, RuntimeWarning)


@lru_cache(maxsize=64)
def _inner_bounds(space: Space, hair: float) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(space, Simplex):
        return np.full(space.size, hair * space.total), np.full(space.size, np.inf)
    width = space.upper - space.lower

    def step(bound: np.ndarray) -> np.ndarray:
        # A step from a large bound has to show in float32.
        size = np.maximum(np.minimum(width, 1), np.abs(np.where(np.isfinite(bound), bound, 0)) / 2)
        return np.minimum(hair * size, width / 100)

    return space.lower + step(space.lower), space.upper - step(space.upper)


def at_an_edge(spaces: Sequence[Space], actions: Sequence[np.ndarray], hair: float) -> np.ndarray:
    """Which plays have an action within a hair of a bound, from each player's actions (n, size)."""
    bounds = (_inner_bounds(space, hair) for space in spaces)
    return np.any([((a < low) | (a > high)).any(1) for a, (low, high) in zip(actions, bounds, strict=True)], axis=0)


def held_inside(spaces: Sequence[Space], actions: Sequence[Any], hair: float) -> list[Any]:
    """Flat actions, in NumPy or JAX, moved to at least a hair from every bound."""
    inside = []
    for space, action in zip(spaces, actions, strict=True):
        held = action.clip(*_inner_bounds(space, hair))
        inside.append(held * (space.total / held.sum(-1, keepdims=True)) if isinstance(space, Simplex) else held)
    return inside
