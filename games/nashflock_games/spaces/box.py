"""Actions whose coordinates each lie between two bounds."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashflock_games.errors import InputError
from nashflock_games.limits import admit_space
from nashflock_games.spaces.columns import clipped, column
from nashflock_games.spaces.space import AnyArray, Bounds, Space, is_count

# The paper's grid on a line.
_FINEST_GRID = 100
# Equilibria can have long tails, as a war of attrition's does. This share of points starts up to so many windows out.
_TAIL_SHARE, _TAIL_WINDOWS = 0.2, 3.0


def _box_shape(shape: int | Sequence[int] | None, low: np.ndarray, high: np.ndarray) -> tuple[int, ...]:
    if shape is None:
        shape = max(low.shape, high.shape, key=math.prod) or (1,)
    sizes = tuple(shape) if isinstance(shape, Sequence) else (shape,)
    if not all(map(is_count, sizes)):
        raise InputError(f"A Box's shape must hold positive integers, such as (3,); got {shape!r}.")
    return tuple(map(int, sizes))


@dataclass(frozen=True, init=False, repr=False)
class Box(Space):
    """All arrays of a shape between two bounds. A bound is a number or an array, and may be infinite.

    The shape defaults to that of the bounds, or to (1,) when both are numbers.
    """

    separable = True

    shape: tuple[int, ...]
    _lower: tuple[float, ...]
    _upper: tuple[float, ...]

    def __init__(self, low: ArrayLike, high: ArrayLike, shape: int | Sequence[int] | None = None) -> None:
        try:
            bounds = np.asarray(low, float), np.asarray(high, float)
        except (TypeError, ValueError):
            raise InputError(f"A Box's bounds must be numbers or arrays of them; got {low!r} and {high!r}.") from None
        shape = _box_shape(shape, *bounds)
        admit_space(math.prod(shape))
        try:
            lower, upper = (np.broadcast_to(bound, shape).ravel() for bound in bounds)
        except ValueError:
            shapes = " and ".join(str(bound.shape) for bound in bounds)
            raise InputError(f"A Box's bounds, of shapes {shapes}, do not fit its shape {shape}.") from None
        if not np.all(lower < upper):
            raise InputError(f"A Box needs low < high in every coordinate; got low={low!r} and high={high!r}.")
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "_lower", tuple(lower.tolist()))
        object.__setattr__(self, "_upper", tuple(upper.tolist()))

    @property
    def size(self) -> int:
        return len(self._lower)

    @property
    def lower(self) -> np.ndarray:
        return np.array(self._lower)

    @property
    def upper(self) -> np.ndarray:
        return np.array(self._upper)

    @property
    def dimensions(self) -> int:
        return self.size

    def window(self, reach: np.ndarray) -> Bounds:
        return np.maximum(self.anchor - reach, self.lower), np.minimum(self.anchor + reach, self.upper)

    def within(self, window: Bounds) -> "Box":
        return Box(*window)

    def contains(self, actions: np.ndarray) -> bool:
        return bool((actions >= self.lower).all() and (actions <= self.upper).all())

    def tidy(self, actions: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(np.asarray(actions, float), self._lower), self._upper)

    def project(self, points: np.ndarray) -> np.ndarray:
        return points.clip(self.lower, self.upper)

    @property
    def projection_bounds(self) -> np.ndarray:
        return np.array([self._lower, self._upper])

    def project_with(self, bounds: AnyArray, point: AnyArray) -> AnyArray:
        return point.clip(bounds[0], bounds[1])

    def nearest(self, points: AnyArray) -> AnyArray:
        return points.clip(self.lower, self.upper)

    def inner_bounds(self, hair: float) -> Bounds:
        width = self.upper - self.lower

        def step(bound: np.ndarray) -> np.ndarray:
            # A step from a large bound has to show in float32.
            size = np.maximum(np.minimum(width, 1), np.abs(np.where(np.isfinite(bound), bound, 0)) / 2)
            return np.minimum(hair * size, width / 100)

        return self.lower + step(self.lower), self.upper - step(self.upper)

    def held_between(self, actions: AnyArray, bounds: Bounds) -> AnyArray:
        return actions.clip(*bounds)

    def sample(self, rng: np.random.Generator, n: int, window: Bounds) -> np.ndarray:
        return rng.uniform(*window, (n, self.size))

    def sample_corners(self, rng: np.random.Generator, n: int, window: Bounds, first: np.ndarray) -> np.ndarray:
        high = rng.random((n, self.size)) < 0.5
        high[: len(first)] = first[:, None]
        return np.where(high, window[1], window[0])

    def tangent(self, steps: np.ndarray) -> np.ndarray:
        return steps

    def balanced(self, steps: np.ndarray, payer: np.ndarray) -> np.ndarray:
        return steps

    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> Bounds:
        return np.asarray(low, float), np.asarray(high, float)

    def from_coordinates(self, points: np.ndarray) -> np.ndarray:
        return self.tidy(points)

    def spread(self, uniform: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return low + (high - low) * uniform

    def extremes(self, window: Bounds) -> np.ndarray:
        return np.array(window)

    def grid_resolution(self, most: int) -> int:
        """The points along each axis."""
        return int(np.clip(most ** (1 / self.size) + 1e-9, 2, _FINEST_GRID))

    def grid_size(self, resolution: int) -> int:
        return resolution**self.size

    def grid(self, resolution: int, window: Bounds) -> np.ndarray:
        return np.array(list(itertools.product(*np.linspace(*window, resolution).T)))

    def spread_scaled(self, uniform: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        xp = uniform.__array_namespace__()
        lower, upper = (column(bound, uniform) for bound in self._scaled_bounds(low, width))
        below, above = xp.clip(-lower, 0, _TAIL_WINDOWS), xp.clip(upper - 1, 0, _TAIL_WINDOWS)
        first, last = (_TAIL_SHARE / self.size * tail / _TAIL_WINDOWS for tail in (below, above))
        steepness = _TAIL_WINDOWS * self.size / _TAIL_SHARE
        inside = xp.clip((uniform - first) / (1 - first - last), 0, 1)
        return inside + steepness * (xp.maximum(uniform - (1 - last), 0) - xp.maximum(first - uniform, 0))

    def project_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return clipped(points, *self._scaled_bounds(low, width))

    def from_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return clipped(column(low, points) + column(width, points) * points, self.lower, self.upper)

    def _scaled_bounds(self, low: AnyArray, width: AnyArray) -> tuple[AnyArray, AnyArray]:
        width = width.__array_namespace__().where(width > 0, width, 1.0)
        return (self.lower - low) / width, (self.upper - low) / width

    def to_json(self) -> dict[str, Any]:
        """JSON has no infinity, so an infinite bound is null."""
        low, high = ([x if math.isfinite(x) else None for x in bound] for bound in (self._lower, self._upper))
        return {"kind": "box", "shape": list(self.shape), "low": low, "high": high}

    def __repr__(self) -> str:
        low, high = (
            bound[0] if len(set(bound)) == 1 else np.reshape(bound, self.shape).tolist()
            for bound in (self._lower, self._upper)
        )
        return f"Box({low}, {high})" if self.shape == (1,) else f"Box({low}, {high}, shape={self.shape})"
