"""Actions with which to try a game out."""

from collections.abc import Sequence

import numpy as np

from nashflock_games.spaces import Bounds, Space

# How far from a finite bound, or from zero, an infinite side is explored.
_NEAR, _FAR = 1.0, 10.0


def _finite_bounds(space: Space, reach: float) -> Bounds:
    low, high = space.lower, space.upper
    anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
    return np.where(np.isfinite(low), low, anchor - reach), np.where(np.isfinite(high), high, anchor + reach)


def interior_actions(space: Space, rng: np.random.Generator, n: int) -> np.ndarray:
    return space.sample(rng, n, _finite_bounds(space, _NEAR))


def corner_actions(spaces: Sequence[Space], rng: np.random.Generator, n: int) -> list[np.ndarray]:
    """Plays at the corners: everyone low, everyone high, player 0 against the rest both ways, and then at random."""
    actions = []
    for player, space in enumerate(spaces):
        high = np.array([False, True, player == 0, player != 0])[:n]
        actions.append(space.sample_corners(rng, n, _finite_bounds(space, _FAR), high))
    return actions
