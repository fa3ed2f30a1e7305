"""A model's solution beside fresh plays, which the model was not fitted to."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Bounds, Space
from nashflock_solver.evaluation.region import REACH
from nashflock_solver.evaluation.result import PlayerEvaluation
from nashflock_solver.methods.plays.table import NOBODY, PlayTable
from nashflock_solver.methods.surrogate.models.choosing import CONFIRMED
from nashflock_solver.methods.surrogate.results import ModelSolution, bounds_of
from nashflock_solver.methods.surrogate.windows import EDGE

# An angle, in radians, that allows for rounding.
_IN_LINE = 1e-3
# Of the window.
_SLOPE_STEP = 1 / 8


class PlayerCheck(NamedTuple):
    evaluation: PlayerEvaluation
    # Actions that surely pay better than the model's solution, or else the strategy's own.
    reply: np.ndarray


class Comparison:
    def __init__(self, solution: ModelSolution, fresh: PlayTable, spaces: list[Space]) -> None:
        self.solution, self.fresh, self.spaces, self.columns = solution, fresh, spaces, fresh.columns
        unbounded = np.full(self.columns.situation, np.inf)
        low, high = bounds_of(solution.findings.window)
        self._low, self._high = np.append(-unbounded, low).astype("f4"), np.append(unbounded, high).astype("f4")
        self.inside = (fresh.inputs.clip(self._low, self._high) == fresh.inputs).all(1)
        self.residuals = fresh.payoffs - self.predict(fresh.inputs)
        self.following = fresh.explorers == NOBODY

    @cached_property
    def error(self) -> float:
        """The root mean square residual within the window, as a share of the spread that the model was fitted to."""
        return float(np.sqrt(np.mean((self.residuals[self.inside] / self.solution.model.spreads) ** 2)))

    @property
    def exact(self) -> bool:
        return self.error <= CONFIRMED

    def rows(self, player: int) -> np.ndarray:
        """The plays in which all the others follow the solution."""
        return np.flatnonzero(self.following | (self.fresh.explorers == player))

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Beyond its window the model stays as it is at the edge."""
        return self.solution.model(inputs.clip(self._low, self._high))

    def window(self, player: int) -> Bounds:
        own = self.columns.action(player)
        return self._low[own], self._high[own]

    def scaled(self, player: int, actions: np.ndarray) -> np.ndarray:
        """The window is one wide. Far beyond it, distances count logarithmically."""
        low, high = self.window(player)
        inside = actions.clip(low, high)
        return (inside - low) / (high - low) + np.arcsinh((actions - inside) / (high - low))

    def room(self, player: int, origin: np.ndarray, action: np.ndarray, worse: np.ndarray) -> float:
        """How many more steps like the one from `origin` to `action` lead out of the window and might pay.

        They end at a bound, or at one of the `worse` actions that lies on their line: one beside it may only have
        fallen off a ridge. There are none if `action` is well inside.
        """
        space, (low, high), step = self.spaces[player], self.window(player), action - origin
        margin = EDGE * (high - low)
        leaving = ((step < 0) & (action < low + margin)) | ((step > 0) & (action > high - margin))
        to_bounds = (np.where(step > 0, space.upper, space.lower) - action)[leaving] / step[leaving]
        ahead = (worse - origin) @ step / (step @ step or 1)
        aside = np.linalg.norm(worse - origin - ahead[:, None] * step, axis=1)
        stops = ahead[(ahead > 1) & (aside <= _IN_LINE * ahead * np.linalg.norm(step))]
        return float(min(to_bounds.max(initial=0), *stops - 1, REACH))

    def held_back(self, player: int) -> float:
        """What lies beyond an edge that the strategy itself presses on, if the model's slope there goes on."""
        own, rows, (low, high) = self.columns.action(player), self.rows(player), self.window(player)
        inputs, played = self.fresh.inputs[self.following], self.fresh.inputs[rows, own]
        residuals = self.residuals[rows, player]
        usual, outside, total = np.median(inputs[:, own], axis=0), (played < low) | (played > high), 0.0
        # The model is flat out there, so a residual is what going on has gained.
        worse = (outside.sum(1) == 1) & (residuals < residuals[self.inside[rows]].min(initial=0))
        for number, step in enumerate(np.diag(np.where(2 * usual > low + high, high - low, low - high))):
            in_line = np.where(outside, played, usual)[worse & outside[:, number]]
            if room := self.room(player, usual - step, usual, in_line):
                before = inputs.copy()
                before[:, own] -= _SLOPE_STEP * step
                total += room * max((self.predict(inputs) - self.predict(before))[:, player].mean() / _SLOPE_STEP, 0)
        return float(total)
