"""Cuts what the players observe into cells. A player in one cell of each of its axes is a type."""

import numpy as np

from nashflock_solver.record import Record

# An observed number with no more values than this has a cell for each.
MOST_VALUES = 32
# How far cuts are drawn from equal probabilities toward equal widths, so that a long tail is not one cell.
_EVENNESS = 0.3


class Axis(Record):
    """One observed number, or several that are always equal."""

    # Where it stands in each player's observation, or None.
    columns: tuple[int | None, ...]
    cuts: tuple[float, ...]
    # The mean of each cell. Strategies are interpolated between them, unless the number is `discrete`.
    landmarks: tuple[float, ...]
    discrete: bool

    @property
    def public(self) -> bool:
        return None not in self.columns

    def cell_of(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, values)

    def read(self, observations: list[np.ndarray]) -> np.ndarray:
        player = next(player for player, column in enumerate(self.columns) if column is not None)
        return observations[player][:, self.columns[player]]


def observed_numbers(observations: list[np.ndarray], most: int) -> list[list[int | None]] | None:
    """The `columns` of each number that varies and tells something new; None if a player has more than `most`."""
    found: list[tuple[np.ndarray, list[int | None]]] = []
    for player, seen in enumerate(observations):
        ranks: list[np.ndarray] = []
        for column, values in enumerate(seen.T):
            rank = np.unique(values, return_inverse=True)[1]
            if not rank.any() or any((rank == other).all() or (rank == other.max() - other).all() for other in ranks):
                continue
            ranks.append(rank)
            if len(ranks) > most:
                return None
            columns = next((columns for other, columns in found if np.array_equal(values, other)), None)
            if columns is None:
                columns = [None for _ in observations]
                found.append((values, columns))
            columns[player] = column
    return [columns for _, columns in found]


class ObservedValues:
    """A sample of one observed number, sorted once for all the ways in which planning tries to cut it."""

    def __init__(self, values: np.ndarray) -> None:
        self._distinct, self._counts = distinct, counts = np.unique(np.asarray(values, float), return_counts=True)
        self._between = (distinct[1:] + distinct[:-1]) / 2
        self._sums = distinct * counts
        low, high = np.quantile(values, [0.001, 0.999])
        spread = (self._between.clip(low, high) - low) / (high - low or 1)
        self._place = (1 - _EVENNESS) * counts.cumsum()[:-1] / counts.sum() + _EVENNESS * spread

    def cut(self, columns: list[int | None], cells: int) -> Axis:
        between = self._between
        if len(self._distinct) <= max(cells, MOST_VALUES):
            return Axis(columns=tuple(columns), cuts=tuple(between), landmarks=tuple(self._distinct), discrete=True)
        last = np.unique(np.searchsorted(self._place, np.arange(1, cells) / cells).clip(max=len(between) - 1))
        starts = np.append(0, last + 1)
        means = np.add.reduceat(self._sums, starts) / np.add.reduceat(self._counts, starts)
        return Axis(columns=tuple(columns), cuts=tuple(between[last]), landmarks=tuple(means), discrete=False)
