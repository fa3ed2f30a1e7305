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
# An ordered value is near the support within this part of the range, and of the stake.
_NEAR = 8


class Reading:
    """Its arrays have a number for each column of the lines, unless they say otherwise."""

    def __init__(
        self, table: PayoffTable, lines: Lines, weights: np.ndarray, ordered: np.ndarray | None = None
    ) -> None:
        """`weights` are over all options. An `ordered` agent's options may be judged by their neighbours."""
        self.ordered = np.zeros(len(lines.first_columns), bool) if ordered is None else ordered
        self.table, self.lines, self.weights = table, lines, weights[lines.options]
        self.estimates = table.estimates(lines, weights)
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
    def _sizes(self) -> np.ndarray:
        return self.expected(abs(self.changes))

    @cached_property
    def _on_a_line(self) -> list[np.ndarray]:
        """The columns of each ordered agent whose action is one number."""
        profiles, by_agent = self.lines.profiles, np.split(np.arange(len(self.gains)), self.lines.first_columns[1:])
        single = np.array([actions.shape[1] == 1 for actions in profiles.all_actions])[profiles.agent_roles]
        return [by_agent[agent] for agent in np.flatnonzero(self.ordered & single & self.table.noisy)]

    @cached_property
    def stakes(self) -> np.ndarray:
        """For each agent, how much a typical other action changes a play's payoff: a median, which no fine distorts."""
        lines, stakes = self.lines, []
        by_agent = (np.split(own, lines.first_columns[1:]) for own in (self._sizes, lines.options))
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
        lines, worth = self.lines, self.stakes[self.lines.owners]
        for columns in self._on_a_line:
            # Less for a value so near to the support that it changes little.
            steps = abs(lines.options[columns, None] - lines.options[columns[lines.used[columns]]]).min(1)
            near = _NEAR * steps / lines.profiles.choices[lines.owners[columns]] * worth[columns]
            worth[columns] = np.where(
                steps, near.clip(_NEAR * self._sizes[columns]).clip(max=worth[columns]), worth[columns]
            )
        return self.table.noisy * _RARE * worth / self.samples

    @cached_property
    def margins(self) -> np.ndarray:
        """Bonferroni's bounds on the errors of the gains."""
        if not self.table.noisy:
            return np.zeros(len(self.gains))
        owners = self.lines.owners
        return stdtrit(self.freedom, 1 - _RISK / np.bincount(owners)[owners]) * self.errors + self.rare

    @cached_property
    def excused(self) -> np.ndarray:
        """Values that only their order shows to gain nothing: payoffs still fall there, beyond a surely worse one."""
        excused, highs = np.zeros(len(self.gains), bool), self.gains + self.margins
        for columns in self._on_a_line:
            first, last = np.flatnonzero(self.lines.used[columns])[[0, -1]]
            for outward in (columns[last:], columns[first::-1]):
                falls = np.diff(gains := self.gains[outward]) <= 0
                worse = np.logical_or.accumulate(highs[outward] < 0)
                excused[outward[1:]] = falls & worse[:-1] & (gains[1:] < 0)
        return excused & (highs > 0)

    @cached_property
    def highs(self) -> np.ndarray:
        """The most that each option may gain."""
        return np.where(self.excused, 0, self.gains + self.margins)

    @cached_property
    def doubts(self) -> np.ndarray:
        """For each agent, the most that sampling may hide."""
        return self.lines.most(self.highs - self.gains.clip(0))

    @cached_property
    def cautious(self) -> float:
        """NashConv with a part of the margins, by which profiles are compared."""
        return float(self.game.masses @ self.lines.most((2 * self.gains + self.highs) / 3))
