"""The game that some lines of a table make: each option's value as a polynomial in the rivals' weights."""

from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array

from nashflock_solver.methods.finite.profiles import Lines
from nashflock_solver.methods.table.finite_game import ByLearner
from nashflock_solver.methods.table.logit_path import REPEAT

# Stands for a weight of 0, so that a product can be divided by it again.
_TINY = 1e-100
# An action with less weight than this changes nobody's payoff enough to enter Newton's system.
_NEGLIGIBLE = 1e-7


class DeviationGame:
    """Weights and values have a number for each column of the lines."""

    def __init__(self, lines: Lines, payoffs: np.ndarray, probabilities: np.ndarray) -> None:
        """`payoffs` are the cells', and `probabilities` the strata's."""
        self.lines, self.payoffs, self.masses = lines, payoffs, lines.profiles.masses(probabilities)
        self._log_factors = lines.log_orders + np.log(probabilities[lines.strata] / self.masses[lines.agents])
        shape = len(lines.options), len(lines.agents)
        self._table = csr_array((payoffs, (lines.columns, lines.contexts)), shape)

    def chances(self, weights: np.ndarray) -> np.ndarray:
        """Of each context, as its deviator sees them."""
        return np.exp(self._log_factors + self.lines.counts @ np.log(weights.clip(_TINY)))

    def values(self, weights: np.ndarray) -> np.ndarray:
        return self._table @ self.chances(weights)

    def gains(self, weights: np.ndarray) -> np.ndarray:
        values = self.values(weights)
        return values - self.lines.total(weights * values)[self.lines.owners]

    def nashconv(self, weights: np.ndarray) -> float:
        return float(self.masses @ self.lines.most(self.gains(weights)))

    def slopes(self, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The derivatives of all values by the weights of some columns."""
        counts = self.lines.counts
        factors = self.chances(weights).repeat(np.diff(counts.indptr)) / weights.clip(_TINY)[counts.indices]
        moves = csr_array((counts.data * factors, counts.indices, counts.indptr), counts.shape)
        return (self._table @ moves[:, columns]).toarray()

    @cached_property
    def spreads(self) -> np.ndarray:
        """How much each agent's choice matters, against rivals who play at random."""
        lines, sizes = self.lines, np.bincount(self.lines.contexts)
        centred = self.payoffs - (np.bincount(lines.contexts, self.payoffs) / sizes)[lines.contexts]
        deviations = np.sqrt(np.bincount(lines.contexts, centred**2) / sizes)
        return np.bincount(
            lines.agents, self.chances(lines.used / lines.total(1 * lines.used)[lines.owners]) * deviations
        )

    @cached_property
    def spread(self) -> float:
        return float(self.masses @ self.spreads)


class ByRole:
    """Such a game as the logit path takes it: an array (types, actions) for each role, filled up with repeats."""

    def __init__(self, game: DeviationGame) -> None:
        self._game, lines, profiles = game, game.lines, game.lines.profiles
        sizes, borders = np.bincount(lines.owners), profiles.first_agents[1:]
        self._columns, self._real = [], []
        for firsts, own in zip(np.split(lines.first_columns, borders), np.split(sizes, borders), strict=True):
            self._real.append(real := np.arange(own.max()) < own[:, None])
            self._columns.append(firsts[:, None] + real * np.arange(own.max()))
        self._roles = profiles.agent_roles[lines.owners]
        self.masses = np.split(game.masses / profiles.members[profiles.agent_roles], borders)
        self.spreads = np.array([own.mean() or 1.0 for own in np.split(game.spreads, borders)])

    def logits(self, by_column: np.ndarray) -> ByLearner:
        return [by_column[columns] + REPEAT * ~real for columns, real in zip(self._columns, self._real, strict=True)]

    def flat(self, by_role: ByLearner) -> np.ndarray:
        return np.concatenate([own[real] for own, real in zip(by_role, self._real, strict=True)])

    def values(self, weights: ByLearner) -> ByLearner:
        values = self._game.values(self.flat(weights))
        return [values[columns] for columns in self._columns]

    def newton(self, weights: ByLearner, precisions: np.ndarray, sides: ByLearner) -> ByLearner:
        """Solves (I - precision * d values / d logits) x = side, for sides (types * actions, count)."""
        flat, lines = self.flat(weights), self._game.lines
        right = self.flat([side.reshape(*own.shape, -1) for side, own in zip(sides, weights, strict=True)])
        support = np.flatnonzero(flat > _NEGLIGIBLE)
        owners, roles = lines.owners[support], self._roles[support]
        slopes, starts = self._game.slopes(flat, support), np.flatnonzero(np.diff(owners, prepend=-1))
        # A lone player's values do not depend on its own weights, so the largest of them is eliminated for free.
        sizes = np.bincount(roles) * (lines.profiles.members == 1)
        gone = np.flatnonzero((roles == sizes.argmax()) & (sizes.max() > 0) & (len(sizes) > 1))
        rest = np.setdiff1d(np.arange(len(support)), gone)

        def reweigh(changes: np.ndarray, rows: np.ndarray) -> np.ndarray:
            """Changes in the logits of whole agents, to changes in their weights."""
            own, firsts = flat[support[rows], None], np.isin(rows, starts)
            weighted = own * changes
            return weighted - own * np.add.reduceat(weighted, np.flatnonzero(firsts))[firsts.cumsum() - 1]

        # The unknowns are the changes in the weights of the rest.
        into, right = precisions[roles[rest], None] * slopes[support[rest]], right[support]
        both = np.hstack([into[:, rest], right[rest]])
        if len(gone):
            out = precisions[roles[gone], None] * slopes[support[gone]][:, rest]
            both += into[:, gone] @ (out := reweigh(np.hstack([out, right[gone]]), gone))
        system, side = np.hsplit(reweigh(both, rest), [len(rest)])
        moved = np.empty((len(support), right.shape[1]))
        moved[rest] = lu_solve(lu_factor(np.eye(len(rest)) - system, check_finite=False), side, check_finite=False)
        if len(gone):
            moved[gone] = out[:, len(rest) :] + out[:, : len(rest)] @ moved[rest]
        changes = precisions[self._roles, None] * (slopes @ moved)
        return [side + changes[columns.ravel()] for side, columns in zip(sides, self._columns, strict=True)]
