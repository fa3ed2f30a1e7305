"""Actions with several named parts."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashflock_games.errors import InputError
from nashflock_games.spaces.space import AnyArray, Bounds, Space


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def _joined(parts: list[AnyArray], axis: int = -1) -> AnyArray:
    return parts[0].__array_namespace__().concat(parts, axis=axis)


def _cut(bounds: Bounds, own: slice) -> Bounds:
    return np.asarray(bounds[0])[..., own], np.asarray(bounds[1])[..., own]


@dataclass(frozen=True, init=False, repr=False)
class Product(Space):
    """One action from each of several spaces, joined in order into one flat array."""

    names: tuple[str, ...]
    parts: tuple[Space, ...]

    def __init__(self, /, *unnamed: Space, **parts: Space) -> None:
        if unnamed or not parts or not all(isinstance(part, Space) for part in parts.values()):
            raise InputError(
                "A Product takes named spaces, as in Product(enter=Discrete(2), price=Box(0, 1)); "
                f"got {unnamed or parts!r}."
            )
        object.__setattr__(self, "names", tuple(parts))
        object.__setattr__(self, "parts", tuple(parts.values()))

    def by_size(self) -> Iterator[tuple[Space, slice]]:
        """Each part, with its place in an action."""
        return zip(self.parts, _slices([part.size for part in self.parts]), strict=True)

    def _by_dimensions(self) -> Iterator[tuple[Space, slice]]:
        return zip(self.parts, _slices([part.dimensions for part in self.parts]), strict=True)

    def _each(self, apply: Callable[[Space, slice], AnyArray], axis: int = -1) -> AnyArray:
        return _joined(list(itertools.starmap(apply, self.by_size())), axis)

    def _bounds(self, apply: Callable[[Space, slice], Bounds]) -> Bounds:
        low, high = zip(*itertools.starmap(apply, self.by_size()), strict=True)
        return _joined(list(low)), _joined(list(high))

    @property
    def separable(self) -> bool:  # type: ignore[override]
        return all(part.separable for part in self.parts)

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def lower(self) -> np.ndarray:
        return self._each(lambda part, _: part.lower)

    @property
    def upper(self) -> np.ndarray:
        return self._each(lambda part, _: part.upper)

    @property
    def dimensions(self) -> int:
        return sum(part.dimensions for part in self.parts)

    @property
    def counts(self) -> np.ndarray:
        return self._each(lambda part, _: part.counts)

    @property
    def discrete(self) -> np.ndarray:
        return self._each(lambda part, _: part.discrete)

    @property
    def scalable(self) -> np.ndarray:
        return self._each(lambda part, _: part.scalable)

    @property
    def anchor(self) -> np.ndarray:
        return self._each(lambda part, _: part.anchor)

    @property
    def form(self) -> Hashable:
        return tuple(part.form for part in self.parts)

    @property
    def number_names(self) -> tuple[str, ...]:
        def names(name: str, part: Space) -> list[str]:
            inner = part.number_names or range(part.size)
            return [name] if part.size == 1 else [f"{name}_{own}" for own in inner]

        return tuple(own for pair in zip(self.names, self.parts, strict=True) for own in names(*pair))

    def window(self, reach: np.ndarray) -> Bounds:
        reach = np.broadcast_to(reach, (*np.shape(reach)[:-1], self.size))

        def of_part(part: Space, own: slice) -> Bounds:
            low, high, _ = np.broadcast_arrays(*part.window(reach[..., own]), reach[..., own])
            return low, high

        return self._bounds(of_part)

    def within(self, window: Bounds) -> "Product":
        parts = (part.within(_cut(window, own)) for part, own in self.by_size())
        return Product(**dict(zip(self.names, parts, strict=True)))

    def snapped(self, actions: AnyArray) -> AnyArray:
        return self._each(lambda part, own: part.snapped(actions[..., own])) if self.discrete.any() else actions

    def contains(self, actions: np.ndarray) -> bool:
        return all(part.contains(actions[:, own]) for part, own in self.by_size())

    def tidy(self, actions: np.ndarray) -> np.ndarray:
        return self._each(lambda part, own: part.tidy(np.asarray(actions)[..., own]))

    def project(self, points: np.ndarray) -> np.ndarray:
        return self._each(lambda part, own: part.project(points[..., own]))

    @property
    def projection_bounds(self) -> np.ndarray:
        return self._each(lambda part, _: part.projection_bounds)

    def project_with(self, bounds: AnyArray, point: AnyArray) -> AnyArray:
        return self._each(lambda part, own: part.project_with(bounds[:, own], point[..., own]))

    def nearest(self, points: AnyArray) -> AnyArray:
        return self._each(lambda part, own: part.nearest(points[..., own]))

    def inner_bounds(self, hair: float) -> Bounds:
        return self._bounds(lambda part, _: part.inner_bounds(hair))

    def held_between(self, actions: AnyArray, bounds: Bounds) -> AnyArray:
        return self._each(lambda part, own: part.held_between(actions[..., own], _cut(bounds, own)))

    def sample(self, rng: np.random.Generator, n: int, window: Bounds) -> np.ndarray:
        return self._each(lambda part, own: part.sample(rng, n, _cut(window, own)))

    def sample_corners(self, rng: np.random.Generator, n: int, window: Bounds, first: np.ndarray) -> np.ndarray:
        return self._each(lambda part, own: part.sample_corners(rng, n, _cut(window, own), first))

    def tangent(self, steps: np.ndarray) -> np.ndarray:
        return self._each(lambda part, own: part.tangent(steps[..., own]))

    def balanced(self, steps: np.ndarray, payer: np.ndarray) -> np.ndarray:
        inside = self._each(lambda part, own: part.balanced(steps[..., own], payer[..., own]))
        return np.concatenate([inside, steps[..., self.size :]], axis=-1)

    def coordinate_range(self, low: ArrayLike, high: ArrayLike) -> Bounds:
        return self._bounds(lambda part, own: part.coordinate_range(np.asarray(low)[own], np.asarray(high)[own]))

    def from_coordinates(self, points: np.ndarray) -> np.ndarray:
        return _joined([part.from_coordinates(points[..., free]) for part, free in self._by_dimensions()])

    def spread(self, uniform: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        places = zip(self.by_size(), self._by_dimensions(), strict=True)
        return _joined([part.spread(uniform[..., free], *_cut((low, high), own)) for (part, own), (_, free) in places])

    def extremes(self, window: Bounds) -> np.ndarray:
        corners = [part.extremes(_cut(window, own)) for part, own in self.by_size()]
        return np.hstack([own[np.arange(max(map(len, corners))) % len(own)] for own in corners])

    def grid_resolution(self, most: int) -> int:
        """The one that all continuous parts use."""
        finest = max((part.grid_resolution(most) for part in self.parts if not part.finite), default=2)
        return next((resolution for resolution in range(finest, 2, -1) if self.grid_size(resolution) <= most), 2)

    def grid_size(self, resolution: int) -> int:
        return math.prod(part.grid_size(resolution) for part in self.parts)

    def grid(self, resolution: int, window: Bounds) -> np.ndarray:
        grids = (part.grid(resolution, _cut(window, own)) for part, own in self.by_size())
        return np.array([np.concatenate(points) for points in itertools.product(*grids)])

    def spread_scaled(self, uniform: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return self._each(lambda part, own: part.spread_scaled(uniform[own], low[own], width[own]), 0)

    def project_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return self._each(lambda part, own: part.project_scaled(points[own], low[own], width[own]), 0)

    def from_scaled(self, points: AnyArray, low: AnyArray, width: AnyArray) -> AnyArray:
        return self._each(lambda part, own: part.from_scaled(points[own], low[own], width[own]), 0)

    def to_scaled(self, actions: np.ndarray, window: Bounds) -> np.ndarray:
        return self._each(lambda part, own: part.to_scaled(actions[..., own], _cut(window, own)))

    def to_json(self) -> dict[str, Any]:
        return {"kind": "product", "names": list(self.names), "parts": [part.to_json() for part in self.parts]}

    def __repr__(self) -> str:
        return f"Product({', '.join(f'{name}={part}' for name, part in zip(self.names, self.parts, strict=True))})"
