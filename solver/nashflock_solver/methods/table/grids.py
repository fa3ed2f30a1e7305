"""Cuts the numbers of an action into cells, most finely where the weight is.

Numbers whose windows overlap share one line of edges, so that ties between them fall on a table's diagonal. A line's
first and last cell have no width: they stand for the bounds themselves.
"""

import numpy as np

from nashflock_games.spaces import Bounds, Space
from nashflock_solver.calibration.scales import GameScales

# A line reaches so many windows beyond its own, where the space does, and a tail gets at most this share of its cells.
_REACH, _TAIL_SHARE = 16.0, 0.1
# The share of a refined line's cells that stay spread over all of it, so that no deviation drops out of view.
_COVERING_SHARE = 0.15
_BORDER_SHARE = 0.15
_LEAST_OVERLAP = 0.25


class Grids:
    def __init__(self, scales: GameScales) -> None:
        self._spaces = scales.spaces
        self._bounds = [_continuous_range(space, (space.lower, space.upper)) for space in scales.spaces]
        windows = [_continuous_range(player.space, player.window) for player in scales.players]
        members: list[list[tuple[int, int]]] = []
        # For each number of each player, its line.
        self.lines: list[list[int]] = [[] for _ in windows]
        for player, window in enumerate(windows):
            for number, span in enumerate(window.T):
                alike = (line for line, ((p, n), *_) in enumerate(members) if _overlap(span, windows[p][:, n]))
                line = next(alike, len(members))
                members += [[]] * (line == len(members))
                members[line].append((player, number))
                self.lines[player].append(line)
        self._covers = [
            _cover(*(np.array([spans[p][:, n] for p, n in own]) for spans in (windows, self._bounds)))
            for own in members
        ]

    def first_edges(self, cells: int) -> np.ndarray:
        """(lines, cells + 1)"""
        return np.reshape([_edges(points, shares, cells) for points, shares in self._covers], (-1, cells + 1))

    def edges_around(self, edges: np.ndarray, played: list[np.ndarray]) -> np.ndarray:
        """As many edges, closer together around each player's actions. On a simplex they stay as they are."""
        masses = np.zeros((len(edges), edges.shape[1] - 1))
        for space, lines, actions in zip(self._spaces, self.lines, played, strict=True):
            for line, numbers in zip(lines, actions.T[space.scalable] if space.separable else (), strict=False):
                masses[line, 1:-1] += np.histogram(numbers, edges[line, 1:-1])[0]
        return self._refined(edges, masses, masses.shape[1])

    def refined_edges(self, edges: np.ndarray, weights: list[np.ndarray], cells: int) -> np.ndarray:
        """`weights` are each learner's, (types, actions), on the cells between `edges`."""
        masses = np.zeros((len(edges), edges.shape[1] - 1))
        for lines, weight in zip(self.lines, weights, strict=False):
            joint = weight.astype(float).reshape(-1, *[masses.shape[1]] * len(lines)).sum(0)
            for number, line in enumerate(lines):
                masses[line] += np.moveaxis(joint, number, 0).reshape(len(joint), -1).sum(1) / (joint.sum() or 1)
        return self._refined(edges, masses, cells)

    def _refined(self, edges: np.ndarray, masses: np.ndarray, cells: int) -> np.ndarray:
        lines = [_refined(*own, cells) for own in zip(edges, masses, self._covers, strict=True)]
        return np.reshape(lines, (-1, cells + 1))

    def of_player(self, edges: np.ndarray, player: int) -> np.ndarray:
        """Edges (..., lines, cells + 1) to the player's own, (..., numbers, cells + 1), within its bounds."""
        return edges[..., self.lines[player], :].clip(*self._bounds[player][..., None])


def _continuous_range(space: Space, window: Bounds) -> np.ndarray:
    return np.array(space.coordinate_range(*window))[:, space.counts == 0]


def _overlap(one: np.ndarray, other: np.ndarray) -> bool:
    both = min(one[1], other[1]) - max(one[0], other[0])
    return bool(both >= _LEAST_OVERLAP * max(one[1] - one[0], other[1] - other[0]))


def _cover(windows: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the share of cells below each: even within the windows, and thinning out beyond them."""
    low, high = windows[:, 0].min(), windows[:, 1].max()
    width, doublings = high - low, _REACH / np.array([32, 16, 8, 4, 2, 1])

    def tail(room: float) -> tuple[np.ndarray, np.ndarray]:
        distances = np.minimum(doublings * width, room)
        sizes = np.minimum(np.diff(distances, prepend=0) / width, 0.5) / 0.5
        return distances, sizes * _TAIL_SHARE / len(doublings)

    (below, shares_below), (above, shares_above) = tail(low - bounds[:, 0].min()), tail(bounds[:, 1].max() - high)
    points = np.concatenate([low - below[::-1], [low, high], high + above]).clip(bounds.min(), bounds.max())
    shares = np.cumsum(np.concatenate([[0], shares_below[::-1], [1], shares_above]))
    return points, shares / shares[-1]


def _edges(points: np.ndarray, shares: np.ndarray, cells: int) -> np.ndarray:
    inner = np.interp(np.arange(1, cells - 2) / (cells - 2), shares, points)
    return np.concatenate([points[[0, 0]], inner, points[[-1, -1]]])


def _blurred(values: np.ndarray) -> np.ndarray:
    return np.convolve(np.pad(values, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")


def _borders(masses: np.ndarray) -> np.ndarray:
    """Shares of the cells where the support begins or ends. One that straddles an end causes most of the error."""
    # A point mass must not make the rest of the support look empty.
    capped = masses.clip(max=3 * np.quantile(masses, 0.75))
    near = _blurred(capped)
    inside = np.pad(near * capped.sum() > 0.15 * capped @ capped, 1, mode="edge")
    borders = _blurred(_blurred(1.0 * (inside[2:] != inside[:-2]))) * np.sqrt(_blurred(near))
    return borders / (borders.sum() or 1)


def _refined(edges: np.ndarray, masses: np.ndarray, cover: tuple[np.ndarray, np.ndarray], cells: int) -> np.ndarray:
    if not masses.any():
        return _edges(*cover, cells)
    # The equilibrium may lie a cell away from where a coarser table put it. A bound needs no finer cells itself.
    masses = np.concatenate([masses[:1].clip(max=masses.mean()), masses[1:-1], masses[-1:].clip(max=masses.mean())])
    inner = _blurred(masses)[1:-1]
    inner = inner / inner.sum() + _BORDER_SHARE * _borders(masses[1:-1])
    points = np.union1d(edges, cover[0])
    by_weight = np.interp(points, edges[1:-1], np.cumsum(np.append(0, inner)))
    shares = (1 - _COVERING_SHARE) * by_weight / by_weight[-1] + _COVERING_SHARE * np.interp(points, *cover)
    return _edges(points, shares, cells)
