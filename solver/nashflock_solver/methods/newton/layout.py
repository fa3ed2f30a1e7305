"""A pure profile as one vector, with one action for each role, and the directions in which it can move."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Product, Simplex, Space
from nashflock_solver.calibration.scales import GameScales


class Chart(NamedTuple):
    """Free coordinates at a point. On a simplex one large part pays for the others, as in reduced-gradient methods."""

    point: np.ndarray
    # For each coordinate: its place in the point, its direction, its role, and its room on either side.
    free: np.ndarray
    basis: np.ndarray
    roles: np.ndarray
    below: np.ndarray
    above: np.ndarray


def _simplexes(space: Space, places: np.ndarray) -> Iterator[np.ndarray]:
    if isinstance(space, Simplex):
        yield places
    elif isinstance(space, Product):
        for part, inner in space.by_size():
            yield from _simplexes(part, places[inner])


class Layout:
    def __init__(self, scales: GameScales) -> None:
        # A role's first player stands for all of its players.
        self.leaders, self.role_of, self.copies = np.unique(
            scales.representatives, return_inverse=True, return_counts=True
        )
        self.spaces = [scales.spaces[player] for player in self.leaders]
        self.owners = np.repeat(np.arange(len(self.spaces)), [space.size for space in self.spaces])
        self.places = [np.flatnonzero(self.owners == role) for role in range(len(self.spaces))]
        self.lower, self.upper, self.anchor, self.discrete = (
            np.concatenate([getattr(space, name) for space in self.spaces])
            for name in ("lower", "upper", "anchor", "discrete")
        )
        self.window = np.hstack([scales.players[player].window for player in self.leaders])
        self.simplexes = [part for pair in zip(self.spaces, self.places, strict=True) for part in _simplexes(*pair)]
        self.dimensions = np.array([space.continuous_dimensions for space in self.spaces])
        # For each number of each player, its place in a point and whether a leader chooses it.
        self._source = np.concatenate([self.places[role] for role in self.role_of])
        sizes = [space.size for space in scales.spaces]
        self._led = np.repeat(np.isin(np.arange(len(sizes)), self.leaders), sizes)
        self._borders = np.cumsum(sizes)[:-1]

    def everyone(self, moves: np.ndarray) -> np.ndarray:
        """Points or moves, as all players' numbers side by side."""
        return moves[..., self._source]

    def unilateral(self, moves: np.ndarray) -> np.ndarray:
        """The same for moves that only the leaders make."""
        return self.everyone(moves) * self._led

    def split(self, numbers: np.ndarray) -> list[np.ndarray]:
        return np.split(numbers, self._borders, axis=-1)

    def profile(self, point: np.ndarray) -> list[np.ndarray]:
        return self.split(self.everyone(point))

    def project(self, point: np.ndarray) -> np.ndarray:
        parts = zip(self.spaces, self.places, strict=True)
        return np.concatenate([space.tidy(point[None, places])[0] for space, places in parts])

    def start(self, actions: list[np.ndarray] | None) -> np.ndarray:
        if actions is None:
            return self.project(self.window.mean(0))
        return self.project(np.concatenate([np.ravel(actions[player]) for player in self.leaders]))

    def chart(self, point: np.ndarray, previous: Chart | None = None) -> Chart:
        basis, is_free, above = np.eye(len(point)), ~self.discrete, self.upper - point
        for parts in self.simplexes:
            # A change of payer discards the secants, so the last one is favoured.
            favour = 1 if previous is None else 2 - np.isin(parts, previous.free)
            payer = parts[(favour * point[parts]).argmax()]
            basis[parts, payer], is_free[payer], above[parts] = -1, False, point[payer]
        free = np.flatnonzero(is_free)
        return Chart(point, free, basis[free], self.owners[free], (point - self.lower)[free], above[free])

    def sizes(self, point: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Each number's distance from the anchor. If all lie at the anchor, only their `units` give a size."""
        sizes = abs(point - self.anchor)
        return sizes if (sizes > units / 64).any() else units / 2
