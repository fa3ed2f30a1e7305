"""Actions with which to try a game out."""

from collections.abc import Sequence

import numpy as np

from nashflock_games.spaces import Simplex, Space

# How far from a finite bound, or from zero, an infinite side is explored.
_NEAR, _FAR = 1.0, 10.0


def _finite_bounds(space: Space, reach: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = space.lower, space.upper
    anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
    return np.where(np.isfinite(low), low, anchor - reach), np.where(np.isfinite(high), high, anchor + reach)


def interior_actions(space: Space, rng: np.random.Generator, n: int) -> np.ndarray:
    if isinstance(space, Simplex):
        return space.total * rng.dirichlet(np.ones(space.size), n)
    return rng.uniform(*_finite_bounds(space, _NEAR), (n, space.size))


def corner_actions(spaces: Sequence[Space], rng: np.random.Generator, n: int) -> list[np.ndarray]:
    """Plays at the corners: everyone low, everyone high, player 0 against the rest both ways, and then at random."""
    actions = []
    for player, space in enumerate(spaces):
        high = np.array([False, True, player == 0, player != 0])[:n]
        if isinstance(space, Simplex):
            vertices = rng.integers(space.size, size=n)
            vertices[:4] = high * (space.size - 1)
            actions.append(space.total * (vertices[:, None] == np.arange(space.size)))
        else:
            sides = rng.random((n, space.size)) < 0.5
            sides[:4] = high[:, None]
            actions.append(np.where(sides, *_finite_bounds(space, _FAR)[::-1]))
    return actions
