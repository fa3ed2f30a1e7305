"""What the table says of one strategy profile: the gain of each option that was tried against it, and how surely."""

from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from nashflock_solver.methods.finite.game import DeviationGame
from nashflock_solver.methods.finite.profiles import Lines
from nashflock_solver.methods.finite.table import PayoffTable

# An event that came up in none of n plays may be worth this many times the stake, over n.
_RARE = 3
# The chance that any of an agent's gains is above its margin.
_RISK = 0.01


class Reading:
    """Its arrays have a number for each column of the lines, unless they say otherwise."""

    def __init__(self, table: PayoffTable, lines: Lines, weights: np.ndarray) -> None:
        """`weights` are over all options."""
        self.table, self.lines, self.weights = table, lines, weights[lines.options]
        self.estimates = table.estimates(lines)
        self.game = DeviationGame(lines, self.estimates.payoffs, table.profiles.strata.probabilities)
        # For each context.
        self.chances = self.game.chances(self.weights)
        self.gains = self.game.gains(self.weights)

    def expected(self, by_cell: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        weighted = self.chances[self.lines.contexts[cells]] * by_cell
        return np.bincount(self.lines.columns[cells], weighted, len(self.weights))

    @cached_property
    def kept(self) -> np.ndarray:
        """In each context, what the deviator's own strategy pays above the context's level."""
        return np.bincount(self.lines.contexts, self.weights[self.lines.columns] * self.estimates.payoffs)

    @cached_property
    def changes(self) -> np.ndarray:
        """Each cell's gain."""
        return self.estimates.payoffs - self.kept[self.lines.contexts]

    @cached_property
    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """For each batch: those of the gains, and those of each agent's payoff."""
        lines = self.lines
        values = np.array([self.expected(own, cells) for cells, own in self.estimates.residuals])
        levels = np.array([np.bincount(lines.agents, self.chances * own) for own in self.estimates.level_residuals])
        kept = lines.total(self.weights * values)
        return values - kept[:, lines.owners], kept + levels

    @cached_property
    def errors(self) -> np.ndarray:
        return np.sqrt((self.residuals[0] ** 2).sum(0))

    @cached_property
    def samples(self) -> np.ndarray:
        return self.expected(self.estimates.samples)

    @cached_property
    def freedom(self) -> np.ndarray:
        return (1 / self.expected(1 / self.estimates.freedom)).round().clip(1)

    @cached_property
    def stakes(self) -> np.ndarray:
        """For each agent, how much a typical other action changes a play's payoff: a median, which no fine distorts."""
        lines, stakes = self.lines, []
        by_agent = (np.split(own, lines.first_columns[1:]) for own in (self.expected(abs(self.changes)), lines.options))
        for sizes, options in zip(*by_agent, strict=True):
            # An action stands for the untried ones beside it.
            widths = np.gradient(options) if len(options) > 1 else np.ones(1)
            order = np.argsort(sizes)[np.sort(sizes) > 1e-5 * sizes.max()]
            below = widths[order].cumsum()
            stakes.append(sizes[order[np.searchsorted(below, below[-1] / 2)]] if len(order) else 0.0)
        return np.array(stakes)

    @cached_property
    def rare(self) -> np.ndarray:
        """What an event that never came up may add to a gain."""
        return self.table.noisy * _RARE * self.stakes[self.lines.owners] / self.samples

    @cached_property
    def margins(self) -> np.ndarray:
        """Bonferroni's bounds on the errors of the gains."""
        if not self.table.noisy:
            return np.zeros(len(self.gains))
        owners = self.lines.owners
        return stdtrit(self.freedom, 1 - _RISK / np.bincount(owners)[owners]) * self.errors + self.rare

    @cached_property
    def cautious(self) -> float:
        """NashConv with a part of the margins, by which profiles are compared."""
        return float(self.game.masses @ self.lines.most(self.gains + self.margins / 3))
