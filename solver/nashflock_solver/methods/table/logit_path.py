"""Follows a table's logit equilibrium (McKelvey and Palfrey), by arc length as Turocy does, since it can turn back.

At a precision p, logits = p * values. The path starts from p = 0, and nears a Nash equilibrium of the table as p grows.
It is left before that. Once a step of one cell changes an action's odds by too much, the weights begin to alternate
from cell to cell, which suits the table and not the game behind it.
"""

import warnings
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import LinAlgWarning

from nashflock_solver.methods.table.finite_game import ByLearner, FiniteGame

# A player's precision stops rising when a step of one cell typically changes the logit by this much.
SHARPNESS = 12.0
# That of a player without cells stops at this, against the spread of its payoffs, unless nobody has any.
_FINITE_PRECISION = 4000.0
_MOST_STEPS, _MOST_CORRECTIONS = 400, 6
_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 0.5, 1.0, 1e-4
_TOLERANCE = 0.01
# A regret below this share of that at the start is lost in the rounding of the table.
_EXACT = 1e-7
# The logit of a cell that only repeats its neighbour.
REPEAT = -30.0


class _Point(NamedTuple):
    logits: ByLearner
    precisions: np.ndarray
    weights: ByLearner
    values: ByLearner


class _Direction(NamedTuple):
    logits: ByLearner
    # The relative change in the precisions that rise.
    growth: float


def _softmax(logits: np.ndarray) -> np.ndarray:
    # The floor keeps products clear of subnormal numbers, which are slow.
    weights = np.exp((logits - logits.max(1, keepdims=True)).clip(-100))
    return weights / weights.sum(1, keepdims=True)


class Differentiable(Protocol):
    """What the path needs of a game. `FiniteGame` says what each part means."""

    masses: list[np.ndarray]

    def values(self, weights: ByLearner) -> ByLearner: ...

    def newton(self, weights: ByLearner, precisions: np.ndarray, sides: ByLearner) -> ByLearner: ...


class WholePath:
    """For a game that is finite in itself, so that the path is followed to its end."""

    def __init__(self, game: Differentiable, priors: ByLearner, spreads: np.ndarray) -> None:
        """`priors` are the first logits, and `spreads` say how much each learner's choice matters."""
        self._game, self._priors, self._spreads = game, priors, spreads

    def follow(self) -> ByLearner:
        """Each learner's weights. Always ends: if the path is lost or is too long, on the best point that was met."""
        logits, spreads = self._priors, self._spreads
        point = best = self._point(logits, np.zeros(len(logits)))
        first_regret = self._regret(point, spreads)
        point = point._replace(precisions=0.1 / spreads)
        # `room` is how far the precisions may still grow, so that the last step does not overshoot.
        rising, direction, stride, room = np.ones(len(logits), bool), None, _FIRST_STRIDE, np.inf
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", LinAlgWarning)
            offset, slope = self._linearise(point, rising)
            point = self._point([x + dx for x, dx in zip(point.logits, offset, strict=True)], point.precisions)
            for _ in range(_MOST_STEPS):
                direction = self._tangent(point, slope, direction)
                stride = min(stride, room / abs(direction.growth))
                while (found := self._step(point, direction, stride, rising)) is None:
                    if (stride := stride / 2) < _SHORTEST_STRIDE:
                        return best.weights
                point, slope, corrections = found
                stride = min(stride * (1.6 if corrections <= 2 else 1 if corrections == 3 else 0.7), _LONGEST_STRIDE)
                regret, sharpness = self._regret(point, spreads), self._sharpness(point)
                best = point if regret < self._regret(best, spreads) else best
                still_rising = sharpness < SHARPNESS * np.where(rising, 0.9, 0.5)
                if not still_rising.any() or regret <= _EXACT * max(first_regret, 1):
                    return point.weights
                room = SHARPNESS / sharpness[still_rising].max() - 1
                if (still_rising != rising).any():
                    rising, direction = still_rising, None
                    slope = self._linearise(point, rising)[1]
        return best.weights

    def _point(self, logits: ByLearner, precisions: np.ndarray) -> _Point:
        weights = [_softmax(own) for own in logits]
        values = [
            own - (own * w).sum(1, keepdims=True) for own, w in zip(self._game.values(weights), weights, strict=True)
        ]
        return _Point(logits, precisions, weights, values)

    def _linearise(self, point: _Point, rising: np.ndarray) -> tuple[ByLearner, ByLearner]:
        """Newton's step toward the path at these precisions, and how the logits change as the precisions grow."""
        sides = [
            np.column_stack([(prior + precision * values - logits).ravel(), grows * precision * values.ravel()])
            for prior, precision, values, logits, grows in zip(
                self._priors, point.precisions, point.values, point.logits, rising, strict=True
            )
        ]
        solved = self._game.newton(point.weights, point.precisions, sides)
        offset, slope = ([x[:, k].reshape(w.shape) for x, w in zip(solved, point.weights, strict=True)] for k in (0, 1))
        return offset, slope

    def _inner(self, point: _Point, one: ByLearner, other: ByLearner) -> float:
        """Fisher's metric: a change in a logit counts as far as its action has weight."""
        total = 0.0
        for masses, weights, a, b in zip(self._game.masses, point.weights, one, other, strict=True):
            weighted = weights * a
            total += masses @ ((weighted * b).sum(1) - weighted.sum(1) * (weights * b).sum(1))
        return total / len(one)

    def _tangent(self, point: _Point, slope: ByLearner, before: _Direction | None) -> _Direction:
        growth = (1 + max(self._inner(point, slope, slope), 0)) ** -0.5
        if before is not None and self._inner(point, slope, before.logits) + before.growth < 0:
            growth = -growth
        return _Direction([growth * own for own in slope], growth)

    def _step(
        self, start: _Point, direction: _Direction, stride: float, rising: np.ndarray
    ) -> tuple[_Point, ByLearner, int] | None:
        """Predicts along the tangent, and corrects across it. None if that does not lead back to the path."""
        logits = [x + stride * dx for x, dx in zip(start.logits, direction.logits, strict=True)]
        growth, last_size = 1 + stride * direction.growth, 2 * _LONGEST_STRIDE
        for corrections in range(1, _MOST_CORRECTIONS + 1):
            if not growth > 0.25:
                return None
            point = self._point(logits, start.precisions * np.where(rising, growth, 1))
            offset, slope = self._linearise(point, rising)
            across = self._inner(start, direction.logits, slope) + direction.growth * growth
            change = -self._inner(start, direction.logits, offset) / across
            logits = [x + dx + change * s for x, dx, s in zip(logits, offset, slope, strict=True)]
            growth *= 1 + change
            # By the weights themselves, since an action without any may be about to gain much.
            moved = zip(self._game.masses, point.weights, map(_softmax, logits), strict=True)
            size = abs(change) + sum(masses @ abs(new - old).sum(1) for masses, old, new in moved)
            if not size < 0.8 * last_size:
                return None
            if size < _TOLERANCE:
                return self._point(logits, start.precisions * np.where(rising, growth, 1)), slope, corrections
            last_size = size
        return None

    def _regret(self, point: _Point, spreads: np.ndarray) -> float:
        gaps = [masses @ values.max(1) for masses, values in zip(self._game.masses, point.values, strict=True)]
        return float((gaps / spreads).sum())

    def _sharpness(self, point: _Point) -> np.ndarray:
        return 1e-30 * point.precisions


class LogitPath(WholePath):
    _game: FiniteGame

    def __init__(self, game: FiniteGame, edges: list[np.ndarray]) -> None:
        """`edges` are those of each learner's cells, (continuous numbers, cells + 1)."""
        self._game = game
        self._cells = [[own.shape[1] - 1] * len(own) for own in edges]
        self._jumps = [self._differences(player) for player in game.learners]
        priors = [np.resize(_prior(own), shape) for own, shape in zip(edges, game.shapes, strict=False)]
        super().__init__(game, priors, np.array([self._spread(player) for player in game.learners]))

    def _by_cell(self, player: int) -> tuple[np.ndarray, int]:
        """The player's table with an axis for its choice and for each number of its action, and the first number's."""
        table = self._game.tables[player]
        own = (self._game.shapes[player][0], -1, *self._cells[player])
        return table.reshape(*table.shape[:player], *own, *table.shape[player + 1 :]), player + 2

    def _spread(self, player: int) -> float:
        """How much the player's choice matters, against rivals who play at random."""
        table, first = self._by_cell(player)
        own = tuple(range(first - 1, first + len(self._cells[player])))
        rival_types = np.prod([types for types, _ in self._game.shapes]) / self._game.shapes[player][0]
        return float(table.std(own).mean() * rival_types) or 1.0

    def _differences(self, player: int) -> list[np.ndarray]:
        """For each number, how much a step to the next cell changes the payoff, play by play."""
        table, first = self._by_cell(player)
        shape = list(self._game.tables[player].shape)
        shape[player] = -1
        return [abs(np.diff(table, axis=first + n)).reshape(shape) for n in range(len(self._cells[player]))]

    def _sharpness(self, point: _Point) -> np.ndarray:
        """For each learner. Of a cell's two neighbours the milder counts, so that a cliff beside it does not."""
        found = np.zeros(len(point.weights))
        for player, (cells, jumps, weights) in enumerate(zip(self._cells, self._jumps, point.weights, strict=True)):
            if not cells:
                found[player] = SHARPNESS * self._spreads[player] / _FINITE_PRECISION if any(self._cells) else 1e-30
            for number, table in enumerate(jumps):
                shape = [count - (index == number) for index, count in enumerate(cells)]
                steps = self._game.expectation(table, point.weights, player).reshape(-1, *shape)
                steps = np.moveaxis(steps, 1 + number, -1)
                milder = np.concatenate(
                    [steps[..., :1], np.minimum(steps[..., :-1], steps[..., 1:]), steps[..., -1:]], -1
                )
                typical = (np.moveaxis(milder, -1, 1 + number).reshape(weights.shape) * weights).sum(1)
                found[player] = max(found[player], self._game.masses[player] @ typical)
        return found * point.precisions


def _prior(edges: np.ndarray) -> np.ndarray:
    """All cells are alike, but for those that clipping to the player's bounds has made equal to the one before."""
    prior = np.zeros(1)
    for line in edges:
        repeats = np.append(False, line[2:] == line[:-2])
        prior = (prior[:, None] + REPEAT * repeats).ravel()
    return prior
