"""Spreads a table's weights into a continuous strategy.

An action is drawn evenly within its cell. Between landmarks, the actions at equal quantiles are interpolated, so a
strategy that shifts or stretches with the observation is followed exactly.
"""

import itertools

import numpy as np

from nashflock_games.strategy_table import drawn_at
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.strategies.axes import Axis
from nashflock_solver.strategies.profile import Arrays, Probabilities, Quantiles, StrategyProfile

# Where a choice is this much rarer than elsewhere, the numbers that go with it are taken from another landmark.
_RARE_CHOICE = 1e-3


class _Quantiles:
    """One learner's mixtures, by landmark and choice. Each number is drawn given the cells of those before it."""

    def __init__(self, edges: np.ndarray, weights: np.ndarray, landmarks: tuple[int, ...], choices: int) -> None:
        _, types, _ = weights.shape
        self._cells = cells = edges.shape[2] - 1
        weights = weights.astype(float).reshape(-1, *[cells] * edges.shape[1])
        masses = weights.reshape(-1, choices, cells ** edges.shape[1]).sum(2)
        # The probability of each choice, by landmark.
        self.choices = masses[_nearest_filled(masses.sum(1) > 0, landmarks)]
        self.choices /= self.choices.sum(1, keepdims=True)
        filled = masses > _RARE_CHOICE * masses.max(0)
        nearest = [_nearest_filled(own | ~own.any(), landmarks) for own in filled.T]
        self._source = (np.transpose(nearest) * choices + np.arange(choices)).ravel()
        by_number = edges.repeat(types * choices, axis=0).transpose(1, 0, 2)
        self._edges = by_number.reshape(edges.shape[1], len(weights) * (cells + 1))
        # For each number, the distributions laid end to end: row r rises from r to r + 1.
        self._levels = []
        for number in range(edges.shape[1]):
            rows = weights.reshape(len(weights) * cells**number, cells, -1).sum(2) + 1e-300
            rising = rows.cumsum(1)
            self._levels.append(np.append(0, rising / rising[:, -1:] + np.arange(len(rows))[:, None]))

    def at(self, landmarks: np.ndarray, choices: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Coordinates (numbers, n) at the quantiles (numbers, n)."""
        rows = sources = self._source[landmarks * self.choices.shape[1] + choices]
        points = np.empty(uniform.shape)
        for number, levels in enumerate(self._levels):
            level = rows + uniform[number]
            found = np.searchsorted(levels, level, side="right") - 1
            low = levels[found]
            within = (level - low) / (levels[found + 1] - low)
            cell = found + sources * (self._cells + 1) - rows * self._cells
            left = self._edges[number, cell]
            points[number], rows = left + within * (self._edges[number, cell + 1] - left), found
        return points


def _nearest_filled(filled: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each landmark, itself or the nearest whose type ever came up."""
    source = np.arange(len(filled))
    places = np.indices(shape).reshape(len(shape), len(filled)).T
    known = np.flatnonzero(filled)
    for empty in np.flatnonzero(~filled):
        source[empty] = known[((places[known] - places[empty]) ** 2).sum(1).argmin()]
    return source


def _neighbours(axis: Axis, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The landmark at or below each value, and the share of the way to the next, if there is any interpolation."""
    if axis.discrete or len(axis.landmarks) == 1:
        return axis.cell_of(values), None
    marks = np.array(axis.landmarks)
    below = np.searchsorted(marks[1:-1], values)
    # A line is followed beyond the outer landmarks for as far as their cells usually reach.
    return below, ((values - marks[below]) / np.diff(marks)[below]).clip(-0.6, 1.6)


class HistogramProfile(StrategyProfile):
    def __init__(self, scales: GameScales, axes: list[list[Axis]], arrays: Arrays) -> None:
        """`axes` are each learner's. Its arrays are `N/edges` and `N/weights`."""
        self._spaces = scales.spaces
        self._axes = axes
        self._quantiles = [
            _Quantiles(
                arrays[f"{p}/edges"], arrays[f"{p}/weights"], tuple(len(axis.landmarks) for axis in own), space.choices
            )
            for p, (own, space) in enumerate(zip(self._axes, self._spaces, strict=False))
        ]

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._at_quantiles(
            player, observations, rng.random((self._spaces[player].dimensions, len(observations)))
        )

    @property
    def at_quantiles(self) -> Quantiles:
        return self._at_quantiles

    @property
    def probabilities(self) -> Probabilities:
        return self._probabilities

    def _at_quantiles(self, player: int, observations: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        learner, space = player % len(self._axes), self._spaces[player]
        # Short of 1 by more than the rounding of a row's number.
        uniform, choices = uniform * (1 - 1e-9), np.zeros(len(observations), np.intp)
        if space.choices > 1:
            choices = drawn_at(self._probabilities(player, observations), uniform[0])
        uniform = uniform[len(uniform) - space.continuous_dimensions :]
        first, strides, shares, stride = np.zeros(len(observations), np.intp), [], [], 1
        for axis in reversed(self._axes[learner]):
            below, share = _neighbours(axis, observations[:, axis.columns[learner]])
            first += stride * below
            if share is not None:
                strides.append(stride)
                shares.append(share)
            stride *= len(axis.landmarks)
        steps = itertools.product(*((0, stride) for stride in strides))
        corners = [self._quantiles[learner].at(first + sum(step), choices, uniform) for step in steps]
        for share in reversed(shares):
            corners = [low + share * (high - low) for low, high in zip(corners[::2], corners[1::2], strict=True)]
        return space.from_choice(choices, corners[0].T)

    def _probabilities(self, player: int, observations: np.ndarray) -> np.ndarray:
        """A choice is made as in the observation's own cell. Between two choices there is nothing to interpolate."""
        learner, cells = player % len(self._axes), np.zeros(len(observations), np.intp)
        for axis in self._axes[learner]:
            cells = cells * len(axis.landmarks) + axis.cell_of(observations[:, axis.columns[learner]])
        return self._quantiles[learner].choices[cells]
