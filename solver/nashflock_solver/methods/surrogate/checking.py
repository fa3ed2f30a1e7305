"""Judges a model's solution by real plays that the model was not fitted to.

The evaluator has scored the strategy in the model's game. Here the model's errors on fresh plays are added to the worth
of many deviations, and the range moves by as much as that changes the best of them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.spaces import Space
from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.result import Deviation, PlayerEvaluation
from nashflock_solver.methods.surrogate.design import stake_actions
from nashflock_solver.methods.surrogate.models.choosing import CONFIRMED
from nashflock_solver.methods.surrogate.plays import NOBODY, PlayLog
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.surrogate.residuals import (
    Errors,
    averaged_errors,
    interpolated_errors,
    mean_error,
    roughness,
)
from nashflock_solver.methods.surrogate.results import ModelSolution, bounds_of

# Cells of observations, deviations in each, and plays of the model in all.
_CELLS, _DEVIATIONS, _MODEL_PLAYS = 24, 96, 2**19
_CERTAIN_DEVIATIONS, _STATES = 4096, 2**15
# An event that came up in none of n plays may be worth this many times the stake, over n.
_RARE = 3
# A model that errs at all may also err sharply, in a sliver where no play fell.
_INEXACT = 4
# Changes below this share of the stake show a plateau. With so few plays on it, the whole stake may lie hidden.
_FLAT, _PLATEAU_PLAYS = 1e-9, 10
# The best of many rough actions stands this many standard deviations above the rest.
_ROUGH = 3


class PlayerCheck(NamedTuple):
    evaluation: PlayerEvaluation
    # Actions that surely pay better than the model's solution, or else the strategy's own.
    reply: np.ndarray


class Checker:
    def __init__(
        self, solution: ModelSolution, fresh: PlayLog, pool: Pool, spaces: list[Space], rng: np.random.Generator
    ) -> None:
        self._solution, self._fresh, self._spaces, self._rng = solution, fresh, spaces, rng
        self._pool, self._pool_error = pool.rows[:_STATES], pool.error
        self._columns = columns = fresh.columns
        unbounded = np.full(columns.situation, np.inf)
        low, high = bounds_of(solution.findings.window)
        self._low, self._high = np.append(-unbounded, low).astype("f4"), np.append(unbounded, high).astype("f4")
        # Beyond its window the model stays as it is at the edge.
        self._inside = (fresh.inputs.clip(self._low, self._high) == fresh.inputs).all(1)
        self._residuals = fresh.payoffs - self._predict(fresh.inputs)
        self._certain = solution.findings.certain and not fresh.noisy
        self._following = fresh.explorers == NOBODY
        if not self._following.any():
            raise GameError(
                "The game fails wherever everyone follows the solution so far, so nothing can be said of it. "
                "Mend the game there, let it pay a fine instead of failing, or narrow the bounds."
            )

    @cached_property
    def error(self) -> float:
        """The root mean square residual within the window, as a share of the spread that the model was fitted to."""
        return float(np.sqrt(np.mean((self._residuals[self._inside] / self._solution.model.spreads) ** 2)))

    def players(self) -> list[PlayerCheck]:
        count = self._columns.players
        return [self._player(0)] * count if self._solution.strategy.shared else list(map(self._player, range(count)))

    def _player(self, player: int) -> PlayerCheck:
        modelled = self._solution.findings.evaluation.players[player]
        usual = self._residuals[self._following, player]
        paid = modelled.payoff + self._solution.model.means[player] + usual.mean()
        error = np.hypot(modelled.payoff_error, usual.std() / len(usual) ** 0.5)
        start = modelled.model_copy(
            update={
                "payoff": float(paid),
                "payoff_error": float(error),
                "stake": self._solution.findings.stakes[player],
            }
        )
        if not self._spaces[player].leaves_a_choice:
            return PlayerCheck(start, self._spaces[player].anchor)
        rows = np.flatnonzero(self._following | (self._fresh.explorers == player))
        return (self._without_chance if self._certain else self._with_chance)(player, start, rows)

    def _predict(self, inputs: np.ndarray) -> np.ndarray:
        return self._solution.model(inputs.clip(self._low, self._high))

    def _scaled(self, player: int, actions: np.ndarray) -> np.ndarray:
        """The window is one wide. Far beyond it, distances count logarithmically."""
        low, high = (end[self._columns.action(player)] for end in (self._low, self._high))
        inside = actions.clip(low, high)
        return (inside - low) / (high - low) + np.arcsinh((actions - inside) / (high - low))

    def _without_chance(self, player: int, start: PlayerEvaluation, rows: np.ndarray) -> PlayerCheck:
        """Each play gives a gain exactly. The model only says what may lie between them."""
        own, space = self._columns.action(player), self._spaces[player]
        inputs, paid = self._fresh.inputs[rows], self._fresh.payoffs[rows, player]
        gains, played, base = paid - paid[0], inputs[:, own], inputs[0]
        window = self._low[own].astype(float), self._high[own].astype(float)
        tried = space.sample(self._rng, _CERTAIN_DEVIATIONS, window)
        tried = played[0] + (tried - played[0]) * 2.0 ** self._rng.uniform(-10, 2, (len(tried), 1)).clip(max=0)
        tried = np.vstack([played[0], start.deviation.action, tried])
        unplayed = np.tile(base, (len(tried), 1))
        unplayed[:, own] = tried
        worth, inside = self._predict(unplayed)[:, player], self._inside[rows]
        residuals = self._residuals[rows, player] - self._residuals[rows[0], player]
        places = (self._scaled(player, actions) for actions in (played[inside], tried))
        hoped = worth - worth[0] + interpolated_errors(next(places), residuals[inside], next(places))
        low = float(gains.max())
        high = max(low, float(hoped.max())) + start.high - start.gap
        if inside.sum() <= space.dimensions:
            high += max(start.stake or 0, low)
        stake, reply = _stake(space, played, gains) or start.stake or 0, played[gains.argmax()].copy()
        moved = played != played[0]
        for number in range(space.size if space.separable else 0):
            alone = np.flatnonzero(moved[:, number] & (moved.sum(1) == 1))
            if len(alone) and gains[alone].max() > 0 and not moved[gains.argmax(), number]:
                reply[number] = played[alone[gains[alone].argmax()], number]
            # A number that does not matter here, such as the price of a good that nobody buys, may matter elsewhere.
            if len(alone) and np.mean(abs(gains[alone]) <= _FLAT * stake) > 1 / 2:
                high += stake * min(_PLATEAU_PLAYS / len(alone), 1)
        gap = float(np.clip(start.gap, low, high))
        best = Deviation(observation=start.deviation.observation, action=played[gains.argmax()].tolist(), gain=low)
        found = {"gap": gap, "low": low, "high": high, "payoff": float(paid[0]), "payoff_error": 0.0, "deviation": best}
        found |= {"responses": (best,), "stake": stake}
        return PlayerCheck(start.model_copy(update=found), reply)

    def _with_chance(self, player: int, start: PlayerEvaluation, rows: np.ndarray) -> PlayerCheck:
        own, sees = self._columns.action(player), self._columns.observation(player)
        inputs, residuals, inside = self._fresh.inputs[rows], self._residuals[rows, player], self._inside[rows]
        cells = Cells(self._pool[:, sees], _CELLS)
        actions, losses, noise = self._losses(player, cells, inputs[np.argsort(-residuals, kind="stable"), own], start)
        sight = 1 / np.maximum(3.5 * self._pool[:, sees].std(0), 1e-30)
        centres = np.array([self._pool[members, sees].mean(0) for members in cells.members])
        flat = actions.reshape(-1, actions.shape[2])
        places = np.hstack([(centres * sight).repeat(actions.shape[1], axis=0), self._scaled(player, flat)])
        played = np.hstack([inputs[:, sees] * sight, self._scaled(player, inputs[:, own])])

        errors, within = np.full((3, len(flat)), -np.inf), (flat.clip(self._low[own], self._high[own]) == flat).all(1)
        # With too few plays to average, the whole stake may be at issue.
        errors[1:, within] = [[0], [start.stake or 0]]
        for near, here in ((inside, within), (~inside, ~within)):
            if near.sum() > 2 and here.any():
                errors[:, here] = averaged_errors(played[near], residuals[near], places[here], losses.ravel()[here])
        low, likely, high = Errors(*errors.reshape(3, *losses.shape))
        usual, stake = mean_error(self._residuals[self._following, player]), start.stake or 0
        surely = low - losses - noise
        gap = max(start.gap + cells.weights @ (likely - losses).max(1) - usual.likely, 0)
        least = start.low + cells.weights @ np.maximum(surely, np.where(losses, -np.inf, low)).max(1) - usual.high
        most = start.high + cells.weights @ (high - (losses - noise).clip(0)).max(1) - usual.low
        # The strategy was tuned to the model's errors, so those that cannot be seen still cost something.
        gap = max(gap, start.gap + (most - start.high) / 4)
        most += _ROUGH * roughness(self._scaled(player, inputs[inside, own]), residuals[inside])
        most += _RARE * stake / len(rows) * (1 if self.error <= CONFIRMED else _INEXACT)
        # A few great residuals may stand for a rare situation in which the model has made up a gain.
        least -= _RARE * np.sort(abs(residuals[inside]))[-1 - len(rows) // 50 :].sum() / len(rows)
        gains = np.array([response.gain for response in start.responses])
        spread = np.sqrt(np.mean(gains**2)) + np.sqrt(2 * start.gap * self._solution.model.spreads[player])
        blur = self._pool_error(stake, float(spread))
        least, most = least - blur, most + blur
        found = {"gap": float(gap), "low": float(np.clip(least, 0, gap)), "high": float(max(most, gap))}
        reply = flat[surely.argmax()] if surely.max() > usual.high else inputs[0, own]
        return PlayerCheck(start.model_copy(update=found), reply)

    def _losses(
        self, player: int, cells: Cells, played: np.ndarray, start: PlayerEvaluation
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Deviations in each cell, what each loses in the model against the best of them, and the noise in that."""
        columns, rng, own = self._columns, self._rng, self._columns.action(player)
        count = _DEVIATIONS * (4 if len(cells) == 1 else 1)
        depth = max(_MODEL_PLAYS // (len(cells) * count * max(columns.players // 2, 1)), 16)
        drawn = np.concatenate([m[((np.arange(depth) + 0.5) * len(m) / depth).astype(int)] for m in cells.members])
        dealt = self._pool[drawn]
        strategy = self._solution.strategy
        profile = [strategy.sample(p, dealt[:, columns.observation(p)], rng) for p in range(columns.players)]
        actions = played[rng.integers(len(played), size=(len(cells), count))]
        actions[:, : count // 4] = profile[player].reshape(len(cells), depth, -1)[
            :, rng.integers(depth, size=count // 4)
        ]
        # `played` begins with the actions that the model underrated most.
        actions[:, count // 4 : count // 2] = np.resize(played, (count // 4, played.shape[1]))
        actions[:, -1] = start.deviation.action
        inputs = np.hstack([dealt, *profile], dtype="f4").reshape(len(cells), 1, depth, -1).repeat(count, axis=1)
        inputs[..., own] = actions[:, :, None]
        worth = self._predict(inputs.reshape(-1, columns.inputs))[:, player].reshape(inputs.shape[:3])
        lost = worth[np.arange(len(cells)), worth.mean(2).argmax(1)][:, None] - worth
        return actions, lost.mean(2), 2 * lost.std(2) / depth**0.5


def _stake(space: Space, played: np.ndarray, gains: np.ndarray) -> float:
    """The lesser change from dropping the action and from doubling it; 0 if those were not played."""
    changes, size = [], np.linalg.norm(played[0] - space.anchor)
    for action in stake_actions(space, played[0]) if space.separable else ():
        room = np.linalg.norm(action - played[0]) / size if size else 0
        if room >= 1 / 16 and (same := np.isclose(played, action, rtol=1e-5).all(1)).any():
            changes.append(float(abs(gains[same][0]) / room))
    return min(filter(None, changes), default=0.0)
