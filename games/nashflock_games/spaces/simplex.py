"""Actions that divide a total into parts."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashflock_games.errors import InputError
from nashflock_games.limits import admit_space
from nashflock_games.spaces.columns import mixed
from nashflock_games.spaces.space import AnyArray, Bounds, Space, is_count

# A point with no positive part still has a projection.
_LEAST_SHARE = 1e-30
# The paper's grid.
_FINEST_GRID = 20


def _summing_to(total: AnyArray, parts: AnyArray) -> AnyArray:
    return parts * (total / parts.sum(-1, keepdims=True))


@dataclass(frozen=True)
class Simplex(Space):
    """All ways to divide `total` into `size` parts, none negative."""

    separable = False

    size: int
    total: float = 1.0

    def __post_init__(self) -> None:
        if not is_count(self.size) or self.size < 2:
            raise InputError(f"A Simplex's size must be an integer of at least 2; got {self.size!r}.")
        admit_space(int(self.size))
        try:
            total = float(self.total)
        except (TypeError, ValueError):
            total = math.nan
        if not 0 < total < math.inf:
            raise InputError(f"A Simplex's total must be a positive, finite number; got {self.total!r}.")
        object.__setattr__(self, "size", int(self.size))
        object.__setattr__(self, "total", total)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def lower(self) -> np.ndarray:
        return np.zeros(self.size)

    @property
    def upper(self) -> np.ndarray:
        return np.full(self.size, self.total)

    @property
    def dimensions(self) -> int:
        return self.size - 1

    def window(self, reach: np.ndarray) -> Bounds:
        return self.lower, self.upper

    def contains(self, actions: np.ndarray) -> bool:
        return bool(actions.min() >= 0 and abs(np.einsum("nd->n", actions) / self.total - 1).max() < 1e-6)

    def tidy(self, actions: np.ndarray) -> np.ndarray:
        return _summing_to(self.total, np.maximum(np.asarray(actions, float), 0))

    def project(self, points: np.ndarray) -> np.ndarray:
        return self.tidy(np.maximum(points, _LEAST_SHARE * self.total))

    @property
    def projection_bounds(self) -> np.ndarray:
        return np.outer([_LEAST_SHARE * self.total, self.total], np.ones(self.size))

    def project_with(self, bounds: AnyArray, point: AnyArray) -> AnyArray:
        return _summing_to(bounds[1], point.clip(bounds[0], bounds[1]))

    def nearest(self, points: AnyArray) -> AnyArray:
        xp = points.__array_namespace__()
        sums = xp.sort(points, axis=-1)[..., ::-1].cumsum(-1)
        level = ((sums - self.total) / xp.arange(1, self.size + 1)).max(-1, keepdims=True)
        return xp.maximum(points - level, 0)

    def inner_bounds(self, hair: float) -> Bounds:
        return np.full(self.size, hair * self.total), np.full(self.size, np.inf)

    def held_between(self, actions: AnyArray, bounds: Bounds) -> AnyArray:
        return _summing_to(self.total, actions.clip(*bounds))

    def sample(self, rng: np.random.Generator, n: int, window: Bounds) -> np.ndarray:
        return self.total * rng.dirichlet(np.ones(self.size), n)

    def sample_corners(self, rng: np.random.Generator, n: int, window: Bounds, first: np.ndarray) -> np.ndarray:
        vertices = rng.integers(self.size, size=n)
        vertices[: len(first)] = first * (self.size - 1)
        return self.total * (vertices[:, None] == np.arange(self.size))

    def tangent(self, steps: np.ndarray) -> np.ndarray:
        return steps - steps.mean(-1, keepdims=True)

    def balanced(self, steps: np.ndarray, payer: np.ndarray) -> np.ndarray:
        return steps - payer * steps.sum(-1, keepdims=True)

    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> Bounds:
        return np.zeros(self.dimensions), np.ones(self.dimensions)

    def from_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Each coordinate says, as a quantile, how much of what is left goes to the next part."""
        left = self.total * np.cumprod((1 - points.clip(0, 1)) ** (1 / np.arange(self.dimensions, 0, -1)), axis=-1)
        return np.abs(np.diff(left, prepend=self.total, append=0))

    def spread(self, uniform: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        shares = np.diff(np.sort(uniform, axis=-1), axis=-1, prepend=0, append=1)
        return low + (self.total - low.sum(-1, keepdims=True)) * shares

    def extremes(self, window: Bounds) -> np.ndarray:
        return np.diag(self.upper)

    def grid_resolution(self, most: int) -> int:
        """The pieces that the total is cut into."""
        return next((pieces for pieces in range(_FINEST_GRID, 0, -1) if self.grid_size(pieces) <= most), 1)

    def grid_size(self, resolution: int) -> int:
        return math.comb(resolution + self.size - 1, resolution)

    def grid(self, resolution: int, window: Bounds) -> np.ndarray:
        allocations = itertools.combinations_with_replacement(range(self.size), resolution)
        return np.array([np.bincount(parts, minlength=self.size) for parts in allocations]) * (self.total / resolution)

    def spread_scaled(self, uniform: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        xp = uniform.__array_namespace__()
        return xp.log(uniform) / xp.log(uniform).sum(0)

    def project_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        positive = points.__array_namespace__().maximum(points, 1e-12)
        return positive / mixed(np.ones((1, len(points))), positive)

    def from_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return self.total * self.project_scaled(points, low, width)

    def to_json(self) -> dict[str, Any]:
        return {"kind": "simplex", "size": self.size, "total": self.total}
