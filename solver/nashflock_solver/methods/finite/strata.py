"""A finite game's chance: the types that players may have, and groups of states that are played as one."""

import math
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
        own = np.unique(column, return_inverse=True)[1]
        labels = np.unique(labels * (own.max() + 1) + own, return_inverse=True)[1]
    return labels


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


class Strata:
    """A stratum is one state if they are `enumerated`, and otherwise all states in which everyone has one type."""

    def __init__(self, simulator: Simulator, pool: StatePool, symmetric: bool, most: int) -> None:
        """The states are enumerated if there are at most so many."""
        self._simulator, self._states, n = simulator, pool.states, len(pool.states)
        # Players who share a strategy share one list of types.
        groups = [np.concatenate(pool.observations)] if symmetric else pool.observations
        labels = [_labels(list(seen.T), len(seen)) for seen in groups]
        self.types = [seen[np.unique(own, return_index=True)[1]] for seen, own in zip(groups, labels, strict=True)]
        self.types *= len(pool.observations) // len(groups)
        own_types = np.reshape(labels, (-1, n))
        strata, columns = _labels(list(own_types), n), _state_columns(pool)
        states = None if columns is None else _labels([strata, *columns], n)
        self.enumerated = states is not None and states.max() < min(most, max(n // SIGHTINGS, 1))
        strata = states if states is not None and self.enumerated else strata
        self.counts = np.bincount(strata)
        self._members, self._firsts = np.argsort(strata, kind="stable"), self.counts.cumsum() - self.counts
        # (players, strata)
        self.type_of = own_types[:, self._members[self._firsts]]

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def cases(self) -> int:
        """Combinations of types, possible or not."""
        return math.prod(map(len, self.types))

    def states(self, strata: np.ndarray, samples: np.ndarray) -> States:
        """Plays with one stratum and one sample's number share their state and their luck."""
        turns, places = np.divmod(samples, self.counts[strata])
        taken = self._simulator.take(self._states, self._members[self._firsts[strata] + places])
        seeds = None if taken.seeds is None else taken.seeds + turns * len(self._states)
        return replace(taken, seeds=seeds)
