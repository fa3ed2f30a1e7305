"""Deals a pool of states, and finds in it each case's probability and a few states that stand for the case."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from nashflock_games.game import Game
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.playing.trees import leaves
from nashflock_solver.methods.table.layout import Layout
from nashflock_solver.simulation.ordering import power_below
from nashflock_solver.strategies.axes import Axis

_POOL_STREAM = 2**32 + 8
_MOST_FEATURES = 32


class StatePool:
    """The same for one seed in every process. Dealing and observing are not plays."""

    def __init__(self, simulator: Simulator, seed: int, size: int) -> None:
        self._simulator = simulator
        game = simulator.game
        if isinstance(game, Game) and game.sample_state:
            self.states = _dealt_evenly(game, seed, size)
        else:
            self.states = simulator.deal(np.random.default_rng([seed, _POOL_STREAM]), size)
        self.observations = [simulator.observe(self.states, player) for player in range(game.players)]

    @cached_property
    def leaves(self) -> list[Any]:
        """The parts of the states, each as an array with a row for each state if it can be one."""
        values = self.states.values
        if not isinstance(values, list) or not self._simulator.is_black_box:
            return leaves(values)
        try:
            return [np.array(column) for column in zip(*map(leaves, values), strict=True)]
        except (ValueError, TypeError):
            return [object()]

    @cached_property
    def features(self) -> np.ndarray:
        """The observations, and what can be read of the states as numbers, in standard deviations."""
        n = len(self.states)
        numbers = [np.reshape(leaf, (n, -1))[:, :_MOST_FEATURES] for leaf in self.leaves if _is_numeric(leaf, n)]
        columns = np.nan_to_num(np.hstack([*numbers, *self.observations], dtype=float), posinf=0, neginf=0).T
        varying = {column.astype(np.float32).tobytes(): column for column in columns if np.ptp(column) > 0}
        kept = list(varying.values())[:_MOST_FEATURES]
        return np.array([(column - column.mean()) / column.std() for column in kept]).reshape(-1, n).T

    def hides_chance(self, axes: list[Axis]) -> bool:
        """Whether states may differ in more than the players see of them."""
        n = len(self.states)
        if self._simulator.random_functions - {"sample_state"} or not all(_is_numeric(x, n) for x in self.leaves):
            return True
        cells = np.unique(_cells(axes, self.observations), return_inverse=True)[1]
        counts = np.bincount(cells)
        explained = [(np.bincount(cells, column) ** 2 / counts).sum() / n for column in self.features.T]
        # A cell's own width leaves about this much unexplained.
        width = sum(3 / len(axis.landmarks) ** 2 for axis in axes if not axis.discrete)
        return any(1 - share > width + 1e-6 for share in explained)


def _dealt_evenly(game: Game, seed: int, size: int) -> States:
    import jax

    from nashflock_games.playing.paging import is_key
    from nashflock_games.playing.reproducible import reproducible_jit
    from nashflock_solver.simulation.keys import as_key, seed_words, stratified
    from nashflock_solver.simulation.stratified_play import StratifiedPlay

    with precision_of(game):
        sample = jax.vmap(StratifiedPlay(game, ()).sample_state)
        dealt = reproducible_jit(lambda words: sample(stratified(as_key(words), size)))
        values = dealt(seed_words(seed, _POOL_STREAM))
    return States(jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), values), size)


def pool_limit(simulator: Simulator) -> int:
    """The most states of a JAX game that are worth their memory. A black box's have no known size."""
    if simulator.is_black_box:
        return 2**24
    one = simulator.deal(np.random.default_rng(0), 1).values
    numbers = sum(leaf.size for leaf in leaves(one)) + sum(simulator.observation_sizes)
    return max(power_below(2**24 / max(numbers, 1)), 2**8)


def _is_numeric(leaf: object, n: int) -> bool:
    return isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biuf" and leaf.shape[:1] == (n,)


def _cells(axes: list[Axis], observations: list[np.ndarray]) -> np.ndarray:
    cells = np.zeros(len(observations[0]), np.intp)
    for axis in axes:
        cells = cells * len(axis.landmarks) + axis.cell_of(axis.read(observations))
    return cells


class Cases:
    """Numbered by part, and then by each player's type."""

    def __init__(self, layout: Layout, pool: StatePool) -> None:
        self.pool = pool
        self._layout = layout
        private = [axis for player in range(layout.players) for axis in layout.private_axes(player)]
        cases = _cells([*layout.public_axes, *private], pool.observations)
        self.counts = np.bincount(cases, minlength=layout.parts * math.prod(layout.types))
        self._members = np.split(np.argsort(cases, kind="stable"), self.counts.cumsum()[:-1])
        self._chosen: dict[int, np.ndarray] = {}

    def probabilities(self, part: int) -> np.ndarray:
        """With an axis for each player's type. Types that may be independent are taken to be, which spares noise."""
        counts = self.counts.reshape(-1, *self._layout.types)[part].astype(float)
        if not (total := counts.sum()):
            return counts
        everyone = set(range(counts.ndim))
        margins = [counts.sum(tuple(everyone - {player}), keepdims=True) / total for player in range(counts.ndim)]
        if self._layout.symmetric:
            pooled = np.mean([margin.ravel() for margin in margins], axis=0)
            margins = [pooled.reshape(margin.shape) for margin in margins]
        independent = np.asarray(math.prod(margins))
        chi_squared = ((counts - total * independent) ** 2 / (total * independent + 1e-300)).sum()
        if counts.all() and chi_squared < counts.size + 3 * math.sqrt(2 * counts.size):
            return independent
        return counts / total

    def states_of(self, case: int) -> np.ndarray:
        """Places in the pool, one for each of an entry's samples. The case must have come up."""
        if case not in self._chosen:
            members, layout = self._members[case], self._layout
            chosen = members[_representatives(self.pool.features[members], layout.states)]
            self._chosen[case] = chosen.repeat(layout.samples // layout.states)
        return self._chosen[case]


def _strata(features: np.ndarray, rows: np.ndarray, count: int) -> list[np.ndarray]:
    """Halves the rows along their widest feature, into `count` equally likely strata. `count` is a power of two."""
    if count == 1 or len(rows) == 1:
        return [rows] * count
    if features.shape[1]:
        rows = rows[np.argsort(features[rows, features[rows].var(0).argmax()], kind="stable")]
    middle = len(rows) // 2
    return _strata(features, rows[:middle], count // 2) + _strata(features, rows[middle:], count // 2)


def _representatives(features: np.ndarray, count: int) -> list[int]:
    """A row near the mean of each stratum. Each makes up for how far off those before it were."""
    chosen, owed = [], np.zeros(features.shape[1])
    for rows in _strata(features, np.arange(len(features)), count):
        wanted = features[rows].mean(0) + owed
        chosen.append(int(rows[((features[rows] - wanted) ** 2).sum(1).argmin()]))
        owed = wanted - features[chosen[-1]]
    return chosen
