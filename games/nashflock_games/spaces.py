"""Action spaces. Outside a game's own functions every action is flat: an array of shape (size,)."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashflock_games.errors import InputError
from nashflock_games.limits import require_actions

# A smaller Box is made whatever its size, so that one game that is too large does not keep its file from loading.
_TOO_LARGE_TO_MAKE = 10**7


def _is_count(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 1


def _box_shape(shape: int | Sequence[int] | None, low: np.ndarray, high: np.ndarray) -> tuple[int, ...]:
    if shape is None:
        shape = max(low.shape, high.shape, key=math.prod) or (1,)
    sizes = tuple(shape) if isinstance(shape, Sequence) else (shape,)
    if not all(map(_is_count, sizes)):
        raise InputError(f"A Box's shape must hold positive integers, such as (3,); got {shape!r}.")
    return tuple(map(int, sizes))


@dataclass(frozen=True, init=False, repr=False)
class Box:
    """All arrays of a shape between two bounds. A bound is a number or an array, and may be infinite.

    The shape defaults to that of the bounds, or to (1,) when both are numbers.
    """

    shape: tuple[int, ...]
    _lower: tuple[float, ...]
    _upper: tuple[float, ...]

    def __init__(self, low: ArrayLike, high: ArrayLike, shape: int | Sequence[int] | None = None) -> None:
        try:
            bounds = np.asarray(low, float), np.asarray(high, float)
        except (TypeError, ValueError):
            raise InputError(f"A Box's bounds must be numbers or arrays of them; got {low!r} and {high!r}.") from None
        shape = _box_shape(shape, *bounds)
        if math.prod(shape) > _TOO_LARGE_TO_MAKE:
            require_actions(math.prod(shape))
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
        """How many numbers can be chosen freely."""
        return self.size

    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """A box of free coordinates that covers the actions between two bounds."""
        return np.asarray(low, float), np.asarray(high, float)

    def from_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Free coordinates (..., dimensions) to actions (..., size). Evenly spread points stay so."""
        return self.tidy(points)

    def tidy(self, actions: np.ndarray) -> np.ndarray:
        """A float64 copy of flat actions, rid of the rounding by which float32 may leave the space."""
        return np.minimum(np.maximum(np.asarray(actions, float), self._lower), self._upper)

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


@dataclass(frozen=True)
class Simplex:
    """All ways to divide `total` into `size` parts, none negative."""

    size: int
    total: float = 1.0

    def __post_init__(self) -> None:
        if not _is_count(self.size) or self.size < 2:
            raise InputError(f"A Simplex's size must be an integer of at least 2; got {self.size!r}.")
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

    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.dimensions), np.ones(self.dimensions)

    def from_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Each coordinate says, as a quantile, how much of what is left goes to the next part."""
        left = self.total * np.cumprod((1 - points.clip(0, 1)) ** (1 / np.arange(self.dimensions, 0, -1)), axis=-1)
        return np.abs(np.diff(left, prepend=self.total, append=0))

    def tidy(self, actions: np.ndarray) -> np.ndarray:
        """A float64 copy of flat actions, rid of the rounding by which float32 may leave the space."""
        parts = np.maximum(np.asarray(actions, float), 0)
        return parts * (self.total / parts.sum(-1, keepdims=True))

    def to_json(self) -> dict[str, Any]:
        return {"kind": "simplex", "size": self.size, "total": self.total}


Space = Box | Simplex


def space_from_json(stored: dict[str, Any]) -> Space:
    if stored["kind"] == "simplex":
        return Simplex(stored["size"], stored["total"])
    if stored["kind"] != "box":
        raise InputError(f"Unknown kind of action space {stored['kind']!r}: upgrade nashflock to read it.")
    low = [-math.inf if x is None else x for x in stored["low"]]
    high = [math.inf if x is None else x for x in stored["high"]]
    shape = stored["shape"]
    return Box(np.reshape(low, shape), np.reshape(high, shape), shape)
