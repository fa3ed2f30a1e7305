"""Stands in for a game's chance: many dealt situations, from which the model's game draws its states.

In a finite pool an observation says more about the rest than it should. So numbers that are independent in the pool are
drawn independently, and where some are not, the pool is made larger.
"""

from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.methods.plays.states import situations
from nashflock_solver.methods.plays.table import Columns
from nashflock_solver.simulation.ordering import sort_within

_DEAL = 2**14
_SIGNIFICANCE = 1e-4
_CURVE_COLUMNS = 6
# Where an observed number depends on another, the draws are shared among about so many observations.
_CONDITIONS = 32


def _cells(points: np.ndarray, count: int) -> np.ndarray:
    return Cells(points, count).locate(points)


def _dependent(one: np.ndarray, other: np.ndarray) -> bool:
    """Pearson's test, on two labellings."""
    counts = np.zeros((one.max() + 1, other.max() + 1))
    np.add.at(counts, (one, other), 1)
    expected = np.outer(counts.sum(1), counts.sum(0)) / len(one)
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return bool(freedom and chdtrc(freedom, ((counts - expected) ** 2 / expected).sum()) < _SIGNIFICANCE)


def _independent_groups(numbers: np.ndarray) -> list[np.ndarray]:
    """Of columns. A dependence that no pair shows joins them all."""
    labels, linked = [_cells(column[:, None], 8) for column in numbers.T], np.eye(numbers.shape[1], dtype=bool)
    for one, other in combinations(range(len(labels)), 2):
        linked[one, other] = _dependent(labels[one], labels[other])
    count, members = connected_components(linked, directed=False)
    for inside in (members == group for group in range(count if 1 < count < numbers.shape[1] or count > 2 else 0)):
        if _dependent(_cells(numbers[:, inside], 8), _cells(numbers[:, ~inside], 32)):
            return [np.arange(numbers.shape[1])]
    return [np.flatnonzero(members == group) for group in range(count)]


class Pool:
    def __init__(self, simulator: Simulator, columns: Columns, rng: np.random.Generator, most: int) -> None:
        def deal(n: int) -> np.ndarray:
            return situations(simulator, simulator.deal(rng, n), columns)

        self.rows = deal(min(most, _DEAL)) if columns.situation else np.zeros((1, 0), np.float32)
        self._columns = columns
        self._tables: list[np.ndarray] = []
        if not columns.situation:
            return
        _, distinct, copies = np.unique(self.rows, axis=1, return_index=True, return_inverse=True)
        groups = _independent_groups(self.rows[:, distinct])
        wanted = most if len(groups) < len(distinct) else most // 8
        self.rows = np.concatenate([self.rows, *(deal(_DEAL) for _ in range(wanted // _DEAL - 1))])
        # Neighbouring rows are alike, so that evenly spread rows represent them all.
        tables = (self.rows[:, distinct[group]] for group in groups)
        self._tables = [rows[sort_within(np.zeros(len(rows)), [rows[:, :_CURVE_COLUMNS]])] for rows in tables]
        self._groups = [set(group.tolist()) for group in groups]
        self._copies = copies.ravel().tolist()
        self._places = np.argsort(np.concatenate(groups))[copies.ravel()].tolist()

    def error(self, stake: float, spread: float) -> float:
        """How far a gain in the pool's game may be from the real one, if it varies by `spread` from play to play.

        Besides sampling error, a best response that is fitted to n draws gains about n^(-2/3) from their noise.
        """
        if not self._tables:
            return 0.0
        observed = set(self._copies[self._columns.state :])
        shared = _CONDITIONS if any(len(group) > 1 and group & observed for group in self._groups) else 1
        return stake * (len(self.rows) / shared) ** (-2 / 3) + 4 * spread / len(self.rows) ** 0.5

    def draw(self, key: Array) -> Array:
        rows = (jax.random.uniform(key, (len(self._tables),)) * len(self.rows)).astype(jnp.int32)
        numbers = [number for row, table in zip(rows, self._tables, strict=True) for number in jnp.asarray(table)[row]]
        return jnp.stack([numbers[place] for place in self._places])

    @property
    def can_condition(self) -> bool:
        """Whether what each player observes is independent of all the rest."""
        seen = [set(self._copies[self._columns.observation(player)]) for player in range(self._columns.players)]
        return all(group <= own or group.isdisjoint(own) for own in seen for group in self._groups)

    def draw_given(self, key: Array, player: int, observation: Array) -> Array:
        known = dict(zip(self._copies[self._columns.observation(player)], observation, strict=True))
        return jnp.stack([known.get(copy, drawn) for copy, drawn in zip(self._copies, self.draw(key), strict=True)])
