"""What a model sees of a play: its numbers on one scale, and which of two comparable actions is the greater.

Payoffs often jump where one action passes another. Given those comparisons, a model has such jumps exactly.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.spaces import Bounds
from nashflock_solver.methods.plays.table import Columns

_MOST_COMPARISONS, _MANY_PLAYERS = 24, 4


def ordered_product(rows: Any, matrix: Any) -> Any:
    """`rows @ matrix`, summed in one order. XLA shares a large product among threads, and their number shows in it."""
    return sum(rows[..., index, None] * line for index, line in enumerate(matrix))


class Encoding(NamedTuple):
    # The inputs that are used, and the centre and the half-width of each.
    kept: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    # A comparison is of its `direction` times one input, with the greatest such value among `others` (comparisons, k).
    compared: np.ndarray
    others: np.ndarray
    directions: np.ndarray
    # Among many players, payoffs often depend on a total. These are weights (kept inputs, totals) of the scaled inputs.
    totals: np.ndarray
    # Planes (count, numbers + 1) on which the payoffs have a kink. Each adds its hinge to the numbers.
    planes: np.ndarray = np.zeros((0, 0), np.float32)
    # (count, 2): an input, and a value at which it makes the payoffs jump. Each adds a step.
    thresholds: np.ndarray = np.zeros((0, 2), np.float32)

    def numbers(self, inputs: Any) -> Any:
        """For NumPy or JAX, along the last axis."""
        scaled = (inputs[..., self.kept] - self.centres) / self.scales
        xp = scaled.__array_namespace__()
        if self.totals.size:
            scaled = xp.concat([scaled, ordered_product(scaled, self.totals)], axis=-1)
        if self.planes.size:
            heights = ordered_product(scaled, self.planes[:, :-1].T) + self.planes[:, -1]
            scaled = xp.concat([scaled, xp.maximum(heights, 0)], axis=-1)
        return scaled

    def steps(self, inputs: Any) -> Any:
        """1 where the input is ahead, 0 where it is behind, and a half at a tie."""
        own = inputs[..., self.compared] * self.directions
        best = (inputs[..., self.others] * self.directions[:, None]).max(-1)
        steps = (own > best) + 0.5 * (own == best)
        if not self.thresholds.size:
            return steps
        past = inputs[..., self.thresholds[:, 0].astype(int)] >= self.thresholds[:, 1]
        return steps.__array_namespace__().concat([steps, past.astype(steps.dtype)], axis=-1)


def encoding_for(columns: Columns, inputs: np.ndarray, window: Bounds, with_state: bool) -> Encoding:
    """`window` holds all players' actions, side by side."""
    kept: dict[bytes, int] = {}
    for index in range(0 if with_state else columns.state, columns.situation):
        if np.ptp(inputs[:, index]):
            kept.setdefault(inputs[:, index].tobytes(), index)
    known = inputs[:, list(kept.values())].astype(float)
    centres = np.append(known.mean(0), (window[0] + window[1]) / 2)
    scales = np.append(3**0.5 * known.std(0), (window[1] - window[0]) / 2)
    # A fixed player's action is a number of the state, and payoffs may jump where it is passed all the same.
    fixed = np.arange(columns.state - sum(columns.fixed), columns.state)
    acting = np.append(fixed, np.arange(columns.situation, columns.inputs))
    ranges = np.append(inputs[:, fixed].min(0), window[0]), np.append(inputs[:, fixed].max(0), window[1])
    comparisons = _comparisons((*columns.fixed, *columns.actions), ranges)
    most = max((len(others) for _, others, _ in comparisons), default=1)
    return Encoding(
        np.array([*kept.values(), *range(columns.situation, columns.inputs)]),
        centres.astype(np.float32),
        scales.astype(np.float32),
        acting[np.array([own for own, _, _ in comparisons], int)],
        acting[np.array([np.resize(others, most) for _, others, _ in comparisons], int).reshape(-1, most)],
        np.array([direction for _, _, direction in comparisons], np.float32),
        _totals(columns, scales).astype(np.float32),
    )


def _totals(columns: Columns, scales: np.ndarray) -> np.ndarray:
    """Of each entry that many players' actions have."""
    places = np.concatenate([np.full(len(scales) - sum(columns.actions), -1), *map(np.arange, columns.actions)])
    members = places[:, None] == np.arange(max(columns.actions))
    weights = (members * scales[:, None])[:, members.sum(0) >= _MANY_PLAYERS]
    return weights / np.linalg.norm(weights, axis=0)


def _comparisons(sizes: tuple[int, ...], window: Bounds) -> list[tuple[int, list[int], int]]:
    """Every pair whose ranges overlap; if those are too many, matching entries; or else who is highest and lowest."""
    low, high = window
    places = [place for size in sizes for place in range(size)]
    if len(places) > 16 * _MOST_COMPARISONS:
        return []
    pairs = [(i, j) for i, j in combinations(range(len(places)), 2) if min(high[i], high[j]) > max(low[i], low[j])]
    matching = [(i, j) for i, j in pairs if places[i] == places[j]]
    alike = len(set(sizes)) == 1
    for chosen in (matching,) if alike else (pairs, matching):
        if len(chosen) <= _MOST_COMPARISONS:
            return [(i, [j], 1) for i, j in chosen]
    peers = [(i, [j for j, place in enumerate(places) if place == places[i] and j != i]) for i in range(len(places))]
    ranks = [(i, others, direction) for direction in (1, -1) for i, others in peers if others]
    return ranks if len(ranks) <= 3 * _MOST_COMPARISONS else []
