"""Actions that are one of a few numbers."""

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashflock_games.errors import InputError
from nashflock_games.limits import admit_space
from nashflock_games.spaces.space import AnyArray, Bounds, Space, is_count

MOST_VALUES = 10_000
# Up to so many values, comparing with each compiles to faster code than a binary search.
_FEW_VALUES = 32


def _values_of(given: Any) -> np.ndarray:
    wanted = "a count of 1 or more, as in Discrete(6), or a list of numbers, as in Discrete([1.5, 2.0, 5.0])"
    try:
        count = int(given) if is_count(given) else len(given)
        if count > MOST_VALUES:
            raise InputError(f"A Discrete has up to {MOST_VALUES:,} values, not {count:,}. Use a Box.")
        admit_space(count)
        listed = list(range(count) if is_count(given) else given)
    except TypeError:
        listed = []
    if not listed or not all(isinstance(value, numbers.Real | np.bool_) for value in listed):
        raise InputError(f"A Discrete takes {wanted}; got {given!r}. For choices that are words, number them.")
    values = np.sort(np.array(listed, float))
    if not (abs(values) < 1e38).all():
        raise InputError(f"A Discrete's values must be finite; got {given!r}.")
    if (same := np.diff(values.astype(np.float32)) == 0).any():
        raise InputError(f"A Discrete's values must differ, in their first 7 digits: {values[same.argmax()]:g} recurs.")
    return values


@dataclass(frozen=True, init=False, repr=False)
class Discrete(Space):
    """One of 0 to `values` - 1, or one of a list of `values`. An action is an array of one number."""

    separable = True
    shape = (1,)
    size = 1

    values: tuple[float, ...]

    def __init__(self, values: int | Sequence[float] | np.ndarray) -> None:
        object.__setattr__(self, "values", tuple(_values_of(values).tolist()))

    @cached_property
    def _values(self) -> np.ndarray:
        return np.array(self.values)

    @property
    def lower(self) -> np.ndarray:
        return np.array(self.values[:1])

    @property
    def upper(self) -> np.ndarray:
        return np.array(self.values[-1:])

    @property
    def dimensions(self) -> int:
        return 1

    @property
    def counts(self) -> np.ndarray:
        return np.array([len(self.values)])

    @property
    def discrete(self) -> np.ndarray:
        return np.array([True])

    @property
    def anchor(self) -> np.ndarray:
        return self.tidy(np.zeros(1))

    @property
    def form(self) -> Hashable:
        return self

    def window(self, reach: np.ndarray) -> Bounds:
        """That of a single value has a width too, since callers divide by it."""
        margin = max(abs(self.values[0]), 1.0) * (len(self.values) == 1)
        return self.lower - margin, self.upper + margin

    def index(self, actions: AnyArray) -> AnyArray:
        """The place of the nearest value."""
        between, xp = (self._values[1:] + self._values[:-1]) / 2, actions.__array_namespace__()
        if xp is np or len(between) > _FEW_VALUES:
            return xp.searchsorted(xp.asarray(between), actions)
        return sum(((actions > border) * 1 for border in between.tolist()), xp.zeros(actions.shape, int))

    def snapped(self, actions: AnyArray) -> AnyArray:
        return actions.__array_namespace__().asarray(self._values, actions.dtype)[self.index(actions)]

    def contains(self, actions: np.ndarray) -> bool:
        return bool((actions == self.tidy(actions)).all())

    def tidy(self, actions: np.ndarray) -> np.ndarray:
        return self._values[self.index(np.asarray(actions, float))]

    def project(self, points: np.ndarray) -> np.ndarray:
        return self.tidy(points)

    @property
    def projection_bounds(self) -> np.ndarray:
        return np.array([self.lower, self.upper])

    def project_with(self, bounds: AnyArray, point: AnyArray) -> AnyArray:
        return self.snapped(point)

    def nearest(self, points: AnyArray) -> AnyArray:
        return self.snapped(points)

    def inner_bounds(self, hair: float) -> Bounds:
        """No action lies a hair from another."""
        return np.array([-np.inf]), np.array([np.inf])

    def held_between(self, actions: AnyArray, bounds: Bounds) -> AnyArray:
        return self.snapped(actions)

    def sample(self, rng: np.random.Generator, n: int, window: Bounds) -> np.ndarray:
        return rng.choice(self._values, (n, 1))

    def sample_corners(self, rng: np.random.Generator, n: int, window: Bounds, first: np.ndarray) -> np.ndarray:
        high = rng.random((n, 1)) < 0.5
        high[: len(first)] = first[:, None]
        return np.where(high, self.upper, self.lower)

    def tangent(self, steps: np.ndarray) -> np.ndarray:
        return steps

    def balanced(self, steps: np.ndarray, payer: np.ndarray) -> np.ndarray:
        return steps

    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> Bounds:
        return np.zeros(1), np.ones(1)

    def from_coordinates(self, points: AnyArray) -> AnyArray:
        """Each value has an equal part of the line from 0 to 1."""
        xp, count = points.__array_namespace__(), len(self.values)
        return xp.asarray(self._values, float if xp is np else points.dtype)[
            (points * count).clip(0, count - 1).astype(int)
        ]

    def spread(self, uniform: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self.from_coordinates(uniform)

    def extremes(self, window: Bounds) -> np.ndarray:
        return self.projection_bounds

    def grid_resolution(self, most: int) -> int:
        return len(self.values)

    def grid_size(self, resolution: int) -> int:
        return len(self.values)

    def grid(self, resolution: int, window: Bounds) -> np.ndarray:
        return self._values[:, None].copy()

    def spread_scaled(self, uniform: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return uniform

    def project_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return points.clip(0, 1)

    def from_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return self.from_coordinates(points)

    def to_scaled(self, actions: np.ndarray, window: Bounds) -> np.ndarray:
        return (self.index(actions) + 0.5) / len(self.values)

    def to_json(self) -> dict[str, Any]:
        return {"kind": "discrete", "values": list(self.values)}

    def __repr__(self) -> str:
        counted = self.values == tuple(range(len(self.values)))
        return f"Discrete({len(self.values) if counted else list(self.values)})"
