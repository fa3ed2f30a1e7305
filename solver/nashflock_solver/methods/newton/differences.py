"""Slopes, curvatures and mixed derivatives by finite differences. The last axis of each is the states."""

from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import States
from nashflock_solver.methods.newton.layout import Chart
from nashflock_solver.methods.newton.plays import Plays


class Derivatives(NamedTuple):
    """Of each coordinate's owner's payoff, along that coordinate."""

    slopes: np.ndarray
    curvatures: np.ndarray
    # For each role.
    payoffs: np.ndarray


class Stencil:
    """Two points along each coordinate: one on each side, or both on one side where a bound is in the way."""

    def __init__(self, plays: Plays, chart: Chart, widths: np.ndarray) -> None:
        self._plays, self.chart = plays, chart
        self.widths = np.minimum(widths, (chart.below + chart.above) / 4)
        self._first = np.where(chart.above >= 2 * self.widths, self.widths, -self.widths)
        self._second = np.where(np.minimum(chart.below, chart.above) >= self.widths, -self._first, 2 * self._first)

    def _moves(self, offsets: np.ndarray) -> np.ndarray:
        return self._plays.layout.unilateral(offsets[:, None] * self.chart.basis)

    def moves(self) -> np.ndarray:
        moves = self._moves(self._first)
        return np.vstack([np.zeros(moves.shape[1]), moves, self._moves(self._second)])

    def _secants(self, paid: np.ndarray, offsets: np.ndarray, start: int) -> np.ndarray:
        roles = self.chart.roles
        return (paid[start + np.arange(len(roles)), :, roles] - paid[0, :, roles]) / offsets[:, None]

    def read(self, paid: np.ndarray) -> Derivatives:
        """From the payoffs of `moves`, by a parabola along each coordinate."""
        first, second = self._secants(paid, self._first, 1), self._secants(paid, self._second, 1 + len(self._first))
        curvatures = 2 * (first - second) / (self._first - self._second)[:, None]
        return Derivatives(first - curvatures * self._first[:, None] / 2, curvatures, paid[0].T)

    def central(self, states: States, repeat: bool = False) -> Derivatives:
        return self.read(self._plays.pay(self.chart.point, self.moves(), states, repeat))

    def forward(self, states: States, curvatures: np.ndarray) -> Derivatives:
        """From half of the plays, with curvatures that were measured nearby."""
        paid = self._plays.pay(self.chart.point, self.moves()[: 1 + len(self._first)], states)
        slopes = self._secants(paid, self._first, 1) - (curvatures * self._first / 2)[:, None]
        return Derivatives(slopes, curvatures[:, None], paid[0].T)

    def second_order(self, states: States, whole: bool) -> tuple[Derivatives, np.ndarray]:
        """Also how each slope changes along each coordinate, (coordinates, coordinates, states).

        The `whole` Jacobian moves all players of a role together. Otherwise each player's own Hessian is measured.
        A play pays everyone, so one serves both entries of a pair.
        """
        layout, roles, size = self._plays.layout, self.chart.roles, len(self._first)
        shared = whole & (layout.copies[roles] > 1)
        singles = np.vstack([self.moves(), layout.everyone(self._first[:, None] * self.chart.basis)[shared]])
        # The row of `singles` that moves each coordinate as a column of the matrix does.
        moved = np.where(shared, 2 * size + shared.cumsum(), 1 + np.arange(size))
        rows, columns = np.nonzero((whole | (roles[:, None] == roles)) & (1 + np.arange(size)[:, None] != moved))
        ends = np.sort(np.column_stack([1 + rows, moved[columns]]))
        pairs, which = np.unique(ends, axis=0, return_inverse=True)
        moves = np.vstack([singles, singles[pairs[:, 0]] + singles[pairs[:, 1]]])
        paid, owners = self._plays.pay(self.chart.point, moves, states), roles[rows]
        derivatives = self.read(paid)
        mixed = paid[len(singles) + which.ravel(), :, owners] + paid[0, :, owners]
        mixed -= paid[ends[:, 0], :, owners] + paid[ends[:, 1], :, owners]
        matrix = np.eye(size)[..., None] * np.nan_to_num(derivatives.curvatures)
        matrix[rows, columns] = mixed / (self._first[rows] * self._first[columns])[:, None]
        return derivatives, matrix


def jacobian_plays(dimensions: np.ndarray, copies: np.ndarray) -> int:
    """What the whole Jacobian takes on one state, for roles of these dimensions and numbers of players."""
    size, shared = int(dimensions.sum()), int(dimensions[copies > 1].sum())
    lone = size - shared
    return 1 + 2 * size + shared + size**2 - lone * (lone + 1) // 2


def hessian_plays(dimensions: np.ndarray) -> int:
    return 1 + int((dimensions * (dimensions + 3) // 2).sum())
