"""One strategy as plain arrays: some observations, and at each a few actions with their probabilities."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from nashflock_games.spaces import Space
from nashflock_games.spaces.space import AnyArray

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Arrays = dict[str, np.ndarray]


def drawn_at(probabilities: AnyArray, uniform: AnyArray) -> AnyArray:
    """The index along the last axis at which the probabilities add up to `uniform`."""
    rising = probabilities.cumsum(-1)
    return (rising[..., :-1] <= (uniform * rising[..., -1])[..., None]).sum(-1)


@dataclass(frozen=True)
class StrategyTable:
    """A mixed strategy is played as in the nearest row. A pure one on a grid is interpolated."""

    space: Space
    # (rows, k), and the unit in which distances along each number count.
    observations: np.ndarray
    scale: np.ndarray
    # (rows, count, size) and (rows, count)
    actions: np.ndarray
    probabilities: np.ndarray
    # Those of the grid, if the observations are one.
    axes: list[np.ndarray]

    @property
    def pure(self) -> bool:
        return self.actions.shape[1] == 1

    def to_arrays(self, prefix: str) -> Arrays:
        arrays = {name: getattr(self, name) for name in ("observations", "scale", "actions", "probabilities")}
        arrays |= {f"axis_{index}": axis for index, axis in enumerate(self.axes)}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, space: Space, arrays: Arrays, prefix: str) -> Self:
        seen, *rest = (arrays[prefix + name] for name in ("observations", "scale", "actions", "probabilities"))
        axes = [arrays[name] for index in range(seen.shape[1]) if (name := f"{prefix}axis_{index}") in arrays]
        return cls(space, seen, rest[0], rest[1], rest[2], axes)

    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        """Actions (n, size) at observations (n, k) and quantiles (n,), in NumPy or in traced JAX."""
        xp = observations.__array_namespace__()
        actions = xp.asarray(self.actions)
        if self.pure and self.axes:
            between = self.space.project_with(xp.asarray(self._bounds), self._between(observations))
            if not self._discrete.any():
                return between
            return xp.where(self._discrete, actions[self._nearest(observations), 0], between)
        rows = self._nearest(observations)
        if self._is_even:
            return actions[rows, (uniform * actions.shape[1]).astype(int).clip(0, actions.shape[1] - 1)]
        return actions[rows, drawn_at(xp.asarray(self.probabilities)[rows], uniform)]

    def choice_probabilities(self, observations: np.ndarray) -> np.ndarray:
        """Of the space's `choices`, (observations, choices)."""
        rows = zip(self.actions, self.probabilities, strict=True)
        by_row = [np.bincount(self.space.choice_of(actions), shares, self.space.choices) for actions, shares in rows]
        return np.array(by_row)[self._nearest(observations)]

    # A plain-Python game asks for one action at a time, so nothing is worked out twice.

    @cached_property
    def _bounds(self) -> np.ndarray:
        return self.space.projection_bounds

    @cached_property
    def _discrete(self) -> np.ndarray:
        return self.space.discrete

    @cached_property
    def _lines(self) -> list[tuple[int, np.ndarray, float, int]]:
        """Each axis that has a length: its place, its points, their spacing if that is even, and its stride."""
        lines = []
        for index, axis in enumerate(self.axes):
            if len(gaps := np.diff(axis)):
                even = np.allclose(gaps, gaps[0], rtol=1e-9, atol=0)
                lines.append((index, axis, float(gaps[0] * even), math.prod(map(len, self.axes[index + 1 :]))))
        return lines

    @cached_property
    def _is_even(self) -> bool:
        return not np.ptp(self.probabilities)

    def _places(self, observations: AnyArray) -> list[tuple[AnyArray, AnyArray, int]]:
        """Along each line: the point at or below, the share of the way to the next, and the stride."""
        xp, places = observations.__array_namespace__(), []
        for index, axis, spacing, stride in self._lines:
            if spacing:
                steps = (observations[:, index] - axis[0]) / spacing
                below = xp.minimum(xp.maximum(steps, 0), len(axis) - 2).astype(int)
                places.append((below, steps - below, stride))
            else:
                points, values = xp.asarray(axis), observations[:, index]
                below = xp.searchsorted(points[1:-1], values)
                places.append((below, (values - points[below]) / (points[below + 1] - points[below]), stride))
        return places

    def _nearest(self, observations: AnyArray) -> AnyArray:
        xp = observations.__array_namespace__()
        if self.axes or len(self.observations) == 1:
            steps = ((below + (share > 0.5)) * stride for below, share, stride in self._places(observations))
            return sum(steps, xp.zeros(len(observations), int))
        if xp is np:
            return self._tree.query(observations / self.scale)[1]
        return (((observations[:, None] - self.observations) / self.scale) ** 2).sum(2).argmin(1)

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.observations / self.scale)

    def _between(self, observations: AnyArray) -> AnyArray:
        """Linear within each of Kuhn's simplices, which takes one corner more than there are axes."""
        xp, places = observations.__array_namespace__(), self._places(observations)
        actions, first = xp.asarray(self.actions[:, 0]), sum(below * stride for below, _, stride in places)
        found = actions[first]
        for index, (_, share, stride) in enumerate(places):
            corner = first + sum(
                (other >= share if place < index else other > share) * step
                for place, (_, other, step) in enumerate(places)
                if place != index
            )
            found = found + share[:, None] * (actions[corner + stride] - actions[corner])
        return found
