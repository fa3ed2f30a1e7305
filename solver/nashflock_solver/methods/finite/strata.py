"""A finite game's chance: the types that players may have, and groups of states that are played as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.methods.table.cases import StatePool

# A list of states or of types is taken for complete if each has come up so often on average.
SIGHTINGS = 32
_MOST_STATE_NUMBERS = 64
# Counts fit a list of probabilities unless they are as unlikely as this.
_SIGNIFICANCE = 1e-3


def _labels(columns: list[np.ndarray], n: int) -> np.ndarray:
    """Equal for rows that are equal in every column, and numbered from 0."""
    labels = np.zeros(n, np.intp)
    for column in columns:
        if (column == column[0]).all():
            continue
        own = np.unique(column, return_inverse=True)[1]
        labels = labels * (own.max() + 1) + own
        if labels.max() > 2**32:
            labels = np.unique(labels, return_inverse=True)[1]
    return np.unique(labels, return_inverse=True)[1]


def _state_columns(pool: StatePool) -> list[np.ndarray] | None:
    """None if the states are not a few numbers and words each."""
    n, leaves = len(pool.states), pool.leaves
    if not all(isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufUS" and len(leaf) == n for leaf in leaves):
        return None
    columns = [column for leaf in leaves for column in leaf.reshape(n, -1).T]
    return columns if len(columns) <= _MOST_STATE_NUMBERS else None


def simple_fractions(counts: np.ndarray) -> np.ndarray:
    """The probabilities behind the counts. Dice and cards have simple ones, which are taken wherever they fit."""
    total = counts.sum()
    for parts in range(len(counts), max(12, 4 * len(counts)) + 1) if len(counts) > 1 else ():
        shares = np.round(counts * parts / total)
        if shares.all() and shares.sum() == parts:
            expected = shares * total / parts
            if chdtrc(len(counts) - 1, ((counts - expected) ** 2 / expected).sum()) > _SIGNIFICANCE:
                return shares / parts
    return counts / total


class _Groups:
    """The rows of a pool that have each label. A negative label is in no group."""

    def __init__(self, labels: np.ndarray) -> None:
        self.counts = np.bincount(labels[labels >= 0])
        self._rows = np.argsort(labels, kind="stable")[(labels < 0).sum() :]
        self._firsts = self.counts.cumsum() - self.counts

    def rows(self, groups: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self._rows[self._firsts[groups] + places % self.counts[groups]]

    @property
    def first_rows(self) -> np.ndarray:
        return self._rows[self._firsts]


class Strata:
    """A stratum is one state if they are `enumerated`, and otherwise all states in which everyone has one type.

    If they are `merged`, it does not matter which players of a role have which types.
    """

    def __init__(
        self, simulator: Simulator, pool: StatePool, representatives: Sequence[int], most: int, merged: bool
    ) -> None:
        """States that the types do not determine are enumerated if there are at most so many."""
        self._simulator, self._states, n = simulator, pool.states, len(pool.states)
        # Players who share a strategy share one list of types. `type_of` is (states, players).
        self.types, self.type_of = list(pool.observations), np.zeros((n, len(representatives)), np.int32)
        unordered = self.type_of.copy()
        for lead in set(representatives):
            role = np.flatnonzero(np.equal(representatives, lead))
            seen = np.concatenate([pool.observations[player] for player in role])
            labels = _labels(list(seen.T), len(seen))
            self.type_of[:, role] = labels.reshape(-1, n).T
            unordered[:, role] = np.sort(self.type_of[:, role])
            types = seen[np.unique(labels, return_index=True)[1]]
            self.types = [types if player in role else own for player, own in enumerate(self.types)]
        cases, columns = _labels(list(self.type_of.T), n), _state_columns(pool)
        kinds = _labels(list(unordered.T), n) if merged and (unordered != self.type_of).any() else cases
        states = cases if columns is None else _labels([cases, *columns], n)
        complete = columns is not None and states.max() < max(n // SIGHTINGS, 1)
        # Cases that came up again did so in the same state.
        determined = columns is not None and states.max() == cases.max() and (complete or cases.max() < 0.99 * n)
        self.enumerated = bool(determined or (complete and states.max() < most))
        self._kinds, strata = _Groups(kinds), kinds
        if self.enumerated and not determined:
            # One order of the types stands for all, with each of its states.
            chosen = cases == cases[self._kinds.first_rows][kinds]
            strata = np.full(n, -1)
            strata[chosen] = np.unique(states[chosen], return_inverse=True)[1]
        self._members = _Groups(strata)
        self.counts, self.examples = self._members.counts, self._members.first_rows
        self._kind_of, self._stands_for_others = kinds[self.examples], bool((strata < 0).any())
        finest = states if self.enumerated else cases
        finest = finest if finest.max() < n // SIGHTINGS else kinds
        shares = (simple_fractions(counts := np.bincount(finest)) / counts)[finest]
        own = np.bincount(strata[strata >= 0], shares[strata >= 0])
        self.probabilities = own * (np.bincount(kinds, shares) / np.bincount(self._kind_of, own))[self._kind_of]

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def dealt(self) -> int:
        return len(self._states)

    def resampled(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Factors (count, strata) by which another deal might have changed the probabilities: a Bayesian bootstrap."""
        factors = rng.gamma(self.counts, 1 / self.counts, (count, len(self))) + 1e-9
        return factors / (factors * self.probabilities).sum(1, keepdims=True)

    def states(self, strata: np.ndarray, samples: np.ndarray) -> tuple[States, np.ndarray]:
        """With the players' types. Plays with one stratum and one sample's number share their state and their luck."""
        return self.at(self._members.rows(strata, samples), samples // self.counts[strata])

    def in_any_order(self, strata: np.ndarray, rng: np.random.Generator) -> tuple[States, np.ndarray]:
        """A random state for each stratum, among all that it stands for."""
        places = rng.integers(self.dealt, size=len(strata))
        if self._stands_for_others:
            return self.at(self._kinds.rows(self._kind_of[strata], places))
        return self.at(self._members.rows(strata, places))

    def at(self, rows: np.ndarray, turns: np.ndarray | int = 0) -> tuple[States, np.ndarray]:
        """A state has new luck in each turn."""
        taken = self._simulator.take(self._states, rows)
        seeds = None if taken.seeds is None else taken.seeds + turns * self.dealt
        return replace(taken, seeds=seeds), self.type_of[rows]
