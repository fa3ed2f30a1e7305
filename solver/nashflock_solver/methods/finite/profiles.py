"""Numbers a finite game's choices, and lists its profiles up to the order of the players within a role.

An *agent* is a type of a role, and an *option* is an action of an agent. Strategies and sets of actions are vectors
over all options. An *entry* is a stratum with a multiset of options. A *context* is an entry less one player, and a
*cell* is that player's option in it. Wiedenbeck and Brinkman call this a table of deviation payoffs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from nashflock_games.spaces import Space
from nashflock_solver.methods.finite.strata import Strata


def _hashes(count: int, stream: int) -> np.ndarray:
    """SplitMix64. Keys are stored, so they must not depend on NumPy's generators."""
    bits = (np.arange(count, dtype=np.uint64) + np.uint64(stream << 32)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of these lengths laid end to end, each item's row and its place in that."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]


def _runs(rows: np.ndarray) -> np.ndarray:
    """How many equal numbers end at each place of a row."""
    places = np.arange(rows.shape[1])
    return places + 1 - np.maximum.accumulate(np.where(np.diff(rows, prepend=-1) != 0, places, 0), axis=1)


@dataclass(frozen=True)
class Lines:
    """The rows and columns of a table: some options of each agent, against all that rivals can make of some others."""

    profiles: "Profiles"
    # The options that are scored, which number the columns, and whether rivals use each.
    options: np.ndarray
    used: np.ndarray
    # For each context: the deviator, the stratum, the rivals' options, and the logarithm of its number of orders.
    agents: np.ndarray
    strata: np.ndarray
    rivals: np.ndarray
    log_orders: np.ndarray
    # For each cell, in the order of the contexts.
    contexts: np.ndarray
    columns: np.ndarray
    keys: np.ndarray

    @cached_property
    def owners(self) -> np.ndarray:
        """Each column's agent."""
        return self.profiles.agent_of[self.options]

    @cached_property
    def first_columns(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def first_cells(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.contexts, prepend=-1))

    @cached_property
    def counts(self) -> csr_array:
        """How many rivals use each column, in each context."""
        columns, rows = np.searchsorted(self.options, self.rivals), np.indices(self.rivals.shape)[0]
        return csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), (len(rows), len(self.options)))

    def total(self, by_column: np.ndarray) -> np.ndarray:
        """For each agent, along the last axis."""
        return np.add.reduceat(by_column, self.first_columns, axis=-1)

    def most(self, by_column: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(by_column, self.first_columns, axis=-1)

    def best(self, by_column: np.ndarray) -> np.ndarray:
        """Each agent's column with the greatest value."""
        return np.lexsort((-by_column, self.owners))[self.first_columns]

    def scattered(self, by_column: np.ndarray) -> np.ndarray:
        """Over all options."""
        whole = np.zeros(self.profiles.options, by_column.dtype)
        whole[self.options] = by_column
        return whole

    def entries(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells' strata, and everyone's options in order."""
        contexts = self.contexts[cells]
        return self.strata[contexts], np.sort(np.c_[self.rivals[contexts], self.options[self.columns[cells]]])


class Profiles:
    def __init__(self, strata: Strata, representatives: Sequence[int], spaces: list[Space]) -> None:
        self.strata, self.spaces = strata, spaces
        # The first player of each role, each player's role, and each role's number of players.
        self.leads, self.role_of, self.members = np.unique(representatives, return_inverse=True, return_counts=True)
        self.shapes = [(len(strata.types[lead]), spaces[lead].choices) for lead in self.leads]
        types, choices = np.transpose(self.shapes)
        self.first_agents, self.agent_roles = types.cumsum() - types, ragged(types)[0]
        self.choices = choices[self.agent_roles]
        self.first_options = self.choices.cumsum() - self.choices
        self.agent_of, self.action_of = ragged(self.choices)
        self.options = len(self.agent_of)
        self._agents = np.sort(self.agents_in(strata.type_of[strata.examples]))
        # A key is a sum of hashes, so the order of the players does not change it.
        self._present, self._paid = _hashes(self.options, 1), _hashes(self.options, 2)
        self._stratum = _hashes(len(strata), 3)

    @cached_property
    def everything(self) -> np.ndarray:
        return np.ones(self.options, bool)

    @cached_property
    def ranks(self) -> np.ndarray:
        """A random order of the options, as numbers from 0 to 1."""
        return self._paid / 2.0**64

    @cached_property
    def _deviators(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each agent in each of its strata, with the number of such players and the agents of the others."""
        runs = _runs(self._agents)
        strata, seats = np.nonzero(np.diff(self._agents, append=-1))
        order = np.argsort(self._agents[strata, seats], kind="stable")
        strata, seats, places = strata[order], seats[order], np.arange(len(self.spaces) - 1)
        others = self._agents[strata[:, None], places + (places >= seats[:, None])]
        return self._agents[strata, seats], strata, runs[strata, seats], others

    def agents_in(self, types: np.ndarray) -> np.ndarray:
        """From types (..., players)."""
        return self.first_agents[self.role_of] + types

    def masses(self, probabilities: np.ndarray) -> np.ndarray:
        """How many players are each agent, on average."""
        return np.bincount(self._agents.ravel(), probabilities.repeat(len(self.spaces)))

    def by_role(self, by_option: np.ndarray) -> list[np.ndarray]:
        """Views of shape (types, choices)."""
        parts = np.split(by_option, self.first_options[self.first_agents[1:]])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def by_player(self, by_option: np.ndarray) -> list[np.ndarray]:
        by_role = self.by_role(by_option)
        return [by_role[role] for role in self.role_of]

    def sizes(self, chosen: np.ndarray) -> np.ndarray:
        return np.add.reduceat(chosen.astype(np.intp), self.first_options)

    def count_entries(self, chosen: np.ndarray) -> float:
        return float(self._count(self._agents, chosen).sum())

    def count_cells(self, rivals: np.ndarray, own: np.ndarray) -> float:
        agents, _, _, others = self._deviators
        return float((self._count(others, rivals) * self.sizes(own | rivals)[agents]).sum())

    def entries(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their strata, their options, and the logarithms of their numbers of orders."""
        return self._multisets(self._agents, chosen)

    def random_entries(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Their options are in the order of the agents."""
        strata = rng.choice(len(self.strata), count, p=self.strata.probabilities)
        return strata, self.first_options[self._agents[strata]] + rng.integers(self.choices[self._agents[strata]])

    def lines(self, rivals: np.ndarray, own: np.ndarray) -> Lines:
        agents, strata, players, others = self._deviators
        rows, made, log_orders = self._multisets(others, rivals)
        agents, strata, sizes = agents[rows], strata[rows], self.sizes(own | rivals)
        options, (contexts, places) = np.flatnonzero(own | rivals), ragged(sizes[agents])
        columns = (sizes.cumsum() - sizes)[agents][contexts] + places
        keys = self.entry_keys(strata, made)[contexts] + (self._present + self._paid)[options][columns]
        log_orders += np.log(players[rows])
        return Lines(self, options, rivals[options], agents, strata, made, log_orders, contexts, columns, keys)

    def entry_keys(self, strata: np.ndarray, options: np.ndarray) -> np.ndarray:
        return self._stratum[strata] + self._present[options].sum(1, dtype=np.uint64)

    def cell_keys(self, strata: np.ndarray, options: np.ndarray) -> np.ndarray:
        """(entries, players)"""
        return self.entry_keys(strata, options)[:, None] + self._paid[options]

    def entry_keys_of(self, lines: Lines, cells: np.ndarray) -> np.ndarray:
        return lines.keys[cells] - self._paid[lines.options[lines.columns[cells]]]

    def seats(self, types: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """Each player's place among an entry's options. With `rng`, players who are one agent take theirs at random."""
        agents = self.agents_in(types) + (0 if rng is None else rng.random(types.shape) / 2)
        return np.argsort(np.argsort(agents, kind="stable"))

    def actions(self, options: np.ndarray) -> list[np.ndarray]:
        """From each player's option, (plays, players)."""
        return [self.all_actions[role][own] for role, own in zip(self.role_of, self.action_of[options].T, strict=True)]

    @cached_property
    def all_actions(self) -> list[np.ndarray]:
        """For each role."""
        return [self.spaces[lead].all_actions() for lead in self.leads]

    def _count(self, agents: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        runs = _runs(agents)
        return np.exp(np.log((self.sizes(chosen)[agents] + runs - 1) / runs).sum(1).clip(max=600)).round()

    def _multisets(self, agents: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All ways to give each row's agents chosen options: the row, the options, and the log of their orders."""
        options, sizes, runs = np.flatnonzero(chosen), self.sizes(chosen), _runs(agents)
        rows, ends, steps = np.arange(len(agents)), sizes.cumsum(), []
        last = np.zeros(len(rows), np.intp)
        for column in agents.T:
            lowest = np.maximum(last, (ends - sizes)[column[rows]])
            parents, places = ragged(ends[column[rows]] - lowest)
            rows, last = rows[parents], lowest[parents] + places
            steps.append((parents, last))
        made, at = np.empty((len(rows), len(steps)), np.intp), np.arange(len(rows))
        for seat, (parents, last) in reversed(list(enumerate(steps))):
            made[:, seat], at = options[last[at]], parents[at]
        return rows, made, np.log(runs).sum(1)[rows] - np.log(_runs(made)).sum(1)
