"""One coordinate of an action: the cells that a strategy chooses among, and the fewer nodes that a round tries.

The coordinate is cut into segments wherever the payoff jumps. Each end of a segment is a cell of no width, so that a
strategy can put weight on a bound or a reserve price. A discrete number has a segment of no width for each value.
"""

from typing import NamedTuple

import numpy as np

# The share of nodes, and of cells, that is spread evenly wherever the strategy plays.
_EVEN_NODES, _EVEN_CELLS = 0.05, 0.15
# They follow this power of its density, since rare actions may matter as much to the rivals as common ones.
_DENSITY_POWER = 0.5
# Spacings, in units of the whole over their count, grow no faster than this with distance.
_GRADING = 10.0
# An end with this much weight may be tied on, so the action beside it is tried too: at this share of the segment.
_POOLING, _BESIDE = 0.02, 2e-6


class Line(NamedTuple):
    # Their two ends: (2, segments) and (2, cells).
    segments: np.ndarray
    cells: np.ndarray

    @classmethod
    def of_values(cls, count: int) -> "Line":
        points = np.tile((np.arange(count) + 0.5) / count, (2, 1))
        return cls(points, points)

    @classmethod
    def even(cls, ends: list[float], count: int) -> "Line":
        """`ends` are those of the segments, in order."""
        segments = np.reshape(ends, (-1, 2)).T.astype(float)
        return cls(segments, segments).refined(np.diff(segments, axis=0)[0], count, segments)

    @property
    def centres(self) -> np.ndarray:
        return self.cells.mean(0)

    @property
    def is_continuous(self) -> bool:
        return bool(np.diff(self.segments, axis=0).any())

    def nodes(self, weights: np.ndarray, count: int, shift: float) -> np.ndarray:
        """So many, in order: the segments' ends, and quantiles of the cells' `weights`, each moved on by `shift`."""
        if not self.is_continuous:
            return self.centres
        lows, highs = self.segments
        fixed = np.unique(self.segments)
        pooled = self.cells[0, (self.cells[0] == self.cells[1]) & (weights > _POOLING)]
        steps = _BESIDE * np.maximum(highs - lows, abs(self.segments).max(0) / 4) * (highs > lows)
        beside = np.append((lows + steps)[np.isin(lows, pooled)], (highs - steps)[np.isin(highs, pooled)])
        beside = np.setdiff1d(beside, fixed)[: max(count - 2 * len(fixed), 0)]
        inner = self._quantiles(weights, _EVEN_NODES, self.segments, count - len(fixed) - len(beside), shift)
        return np.sort(np.concatenate([fixed, beside, *inner]))

    def refined(self, weights: np.ndarray, count: int, segments: np.ndarray) -> "Line":
        """About so many cells in these `segments`, most of them where the present cells have weight."""
        if not self.is_continuous:
            return self
        cuts = self._quantiles(weights, _EVEN_CELLS, segments, count, 0.0)
        edges = [np.unique([*ends, *inner[1:]]) for ends, inner in zip(segments.T, cuts, strict=True)]
        edges = [np.pad(own, (1, len(own) > 1), "edge") for own in edges]
        return Line(segments, np.hstack([(own[:-1], own[1:]) for own in edges]))

    def around(self, played: np.ndarray) -> "Line":
        """With most of its cells where these values lie, even if that is beyond its ends."""
        first, *inner, last = self.segments.T.ravel().tolist()
        count = len(self.centres) - self.segments.size
        whole = Line.even([min(first, played.min()), *inner, max(last, played.max())], count)
        weights = np.bincount(np.searchsorted(whole.cells[1, 1:-1], played) + 1, minlength=len(whole.centres))
        return whole.refined(weights / len(played), count, whole.segments)

    def prior(self, weights: np.ndarray, finer: "Line") -> np.ndarray:
        """The logits with which a `finer` line's cells play about as these `weights` do. An end is like any cell."""
        if not self.is_continuous:
            return np.zeros(len(weights))
        masses = np.diff(np.interp(finer.cells, *self._distribution(weights, _EVEN_CELLS, finer.segments, 1)), axis=0)[
            0
        ]
        return np.log(np.where(masses > 0, masses / masses.mean(), 1))

    def _quantiles(
        self, weights: np.ndarray, even: float, segments: np.ndarray, count: int, shift: float
    ) -> list[np.ndarray]:
        """For each segment its share of the `count`, which is one at least if it has any width."""
        edges, rising = self._distribution(weights, even, segments, _DENSITY_POWER)
        starts, stops = np.interp(segments, edges, rising)
        wide = segments[1] > segments[0]
        shares = ((stops - starts) * wide).cumsum()
        counts = np.diff(np.round(shares / shares[-1] * (count - wide.sum())), prepend=0).astype(int) + wide
        return [
            np.interp(start + (stop - start) * (np.arange(own) + shift) / max(own, 1), rising, edges).clip(*ends)
            for start, stop, own, ends in zip(starts, stops, counts, segments.T, strict=True)
        ]

    def _distribution(
        self, weights: np.ndarray, even: float, segments: np.ndarray, power: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of a `power` of the density. Graded, since a wide gap beside narrow ones would hide the support's end."""
        added = [[segments[0, 0], self.cells[1, -1]], [self.cells[0, 0], segments[1, -1]]]
        cells = np.hstack([self.cells, added])
        order = np.lexsort(cells[::-1])
        order = order[cells[1, order] > cells[0, order]]
        (lows, highs), weights = cells[:, order], np.append(weights, [0, 0])[order] + 1e-200
        centres, widths = (lows + highs) / 2, highs - lows
        masses = weights**power * widths ** (1 - power)
        spacings = widths / ((1 - even) * masses / masses.sum() + even * widths / widths.sum())
        segment = np.searchsorted(segments[0], centres)
        distances = np.where(segment[:, None] == segment, abs(centres[:, None] - centres), np.inf)
        spacings = (spacings + _GRADING * distances).min(1)
        return np.append(lows[0], highs), np.append(0, (widths / spacings).cumsum())


def interpolated(values: np.ndarray, points: list[np.ndarray], at: list[np.ndarray]) -> np.ndarray:
    """From the product of the `points`, which is flattened on the last axis, to that of `at`. It is multilinear."""
    rest = values.shape[:-1]
    values = values.reshape(*rest, *map(len, points))
    for axis, (known, wanted) in enumerate(zip(points, at, strict=True), len(rest)):
        places = np.interp(wanted, known, np.arange(len(known)))
        below = places.astype(int)
        shares = (places - below).reshape(-1, *[1] * (values.ndim - axis - 1))
        values = (1 - shares) * values.take(below, axis) + shares * values.take(below + 1, axis, mode="clip")
    return values.reshape(*rest, -1)
