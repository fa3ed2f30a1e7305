"""A partition of a player's observations into cells of about equal probability."""

import heapq
from typing import NamedTuple

import numpy as np


class _Cut(NamedTuple):
    axis: int
    threshold: float


def _median_cut(points: np.ndarray, scales: np.ndarray) -> _Cut | None:
    """Halves the points across their widest axis, never between equal values; None if they are all equal."""
    if not (points != points[:1]).any():
        return None
    axis = int(np.argmax(np.ptp(points, axis=0) / scales))
    values = np.sort(points[:, axis])
    steps = np.flatnonzero(values[1:] > values[:-1])
    return _Cut(axis, float(values[steps[np.argmin(abs(steps + 1 - len(values) / 2))]]))


class Cells:
    """A k-d tree over a sample of observations. Neighbouring cells have neighbouring numbers."""

    def __init__(self, observations: np.ndarray, most: int) -> None:
        scales = np.maximum(observations.std(0, dtype=float), 1e-30)
        cuts: dict[int, tuple[_Cut, int]] = {}
        members = [np.arange(len(observations))]
        paths: list[tuple[int, ...]] = [()]
        largest = [(-len(observations), 0)]
        while largest and len(cuts) + 1 < most:
            _, node = heapq.heappop(largest)
            own = observations[members[node]]
            if cut := _median_cut(own, scales):
                cuts[node] = cut, len(members)
                above = own[:, cut.axis] > cut.threshold
                for side, part in enumerate((members[node][~above], members[node][above])):
                    heapq.heappush(largest, (-len(part), len(members)))
                    members.append(part)
                    paths.append((*paths[node], side))

        leaves = sorted((node for node in range(len(members)) if node not in cuts), key=paths.__getitem__)
        self.members = [members[leaf] for leaf in leaves]
        self.weights = np.array([len(own) for own in self.members]) / len(observations)
        # Whether each cell holds a single observation, as when there are none or only a few.
        self.exact = all((observations[own] == observations[own[0]]).all() for own in self.members)
        self._depth = max(map(len, paths))
        self._cell = np.zeros(len(members), np.int64)
        self._cell[leaves] = np.arange(len(leaves))
        # A leaf is its own lower child, and nothing lies above its threshold.
        routes = [cuts.get(node, (_Cut(0, np.inf), node)) for node in range(len(members))]
        self._axis = np.array([cut.axis for cut, _ in routes])
        self._threshold = np.array([cut.threshold for cut, _ in routes])
        self._lower = np.array([lower for _, lower in routes])

    def __len__(self) -> int:
        return len(self.members)

    def locate(self, observations: np.ndarray) -> np.ndarray:
        nodes, rows = np.zeros(len(observations), np.int64), np.arange(len(observations))
        for _ in range(self._depth):
            values = observations[:, 0] if observations.shape[1] == 1 else observations[rows, self._axis[nodes]]
            nodes = self._lower[nodes] + (values > self._threshold[nodes])
        return self._cell[nodes]
