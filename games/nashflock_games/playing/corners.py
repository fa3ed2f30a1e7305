"""A play whose payoff is undefined on the edge of the action spaces, as log(0) is, is played a hair inside them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from nashflock_games.spaces import Bounds, Space

# Tried in turn. The wider one is for arithmetic in which the narrower one underflows or cancels.
HAIRS = (1e-6, 1e-3)
# What plain Python raises where NumPy gives NaN or infinity. A math domain error is a ValueError.
UNDEFINED = (ArithmeticError, ValueError, RuntimeWarning)


@lru_cache(maxsize=64)
def _inner_bounds(space: Space, hair: float) -> Bounds:
    return space.inner_bounds(hair)


def at_an_edge(spaces: Sequence[Space], actions: Sequence[np.ndarray], hair: float) -> np.ndarray:
    """Which plays have an action within a hair of a bound, from each player's actions (n, size)."""
    bounds = (_inner_bounds(space, hair) for space in spaces)
    return np.any([((a < low) | (a > high)).any(1) for a, (low, high) in zip(actions, bounds, strict=True)], axis=0)


def held_inside(spaces: Sequence[Space], actions: Sequence[Any], hair: float) -> list[Any]:
    """Flat actions, in NumPy or JAX, moved to at least a hair from every bound."""
    pairs = zip(spaces, actions, strict=True)
    return [space.held_between(action, _inner_bounds(space, hair)) for space, action in pairs]
