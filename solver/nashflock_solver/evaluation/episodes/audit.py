"""What a best response may still leave to be gained at single decisions, from episodes that had no part in it."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_solver.evaluation.episodes.deviator import Deviator
from nashflock_solver.evaluation.episodes.outcomes import mean_and_error
from nashflock_solver.learning.fitting import listed_actions, listed_numbers
from nashflock_solver.learning.mover import Mover
from nashflock_solver.learning.probes import Steps
from nashflock_solver.learning.trembles import RECORDED, TREMBLES, Situations

# Standard errors by which a gain must stand out, and the chance that noise alone may have of doing so.
_CLEAR, _DOUBT = 3.5, 1e-5
_LEAST_IN_A_CELL = 12
# Steps towards a cliff, as shares of the reach.
_LADDER = 0.08 / 2.0 ** np.arange(9)
# Twice the step changes a smooth payoff by less than so many times as much.
_STEEP = 8


class Leftover(NamedTuple):
    """For each decision: a gain that stands out from the noise, and one that the noise could hide."""

    found: float = 0.0
    hidden: float = 0.0

    def plus(self, other: "Leftover", times: float = 1.0) -> "Leftover":
        return Leftover(self.found + times * other.found, self.hidden + times * other.hidden)


def cells(seen: np.ndarray, depth: int) -> np.ndarray:
    """Labels from median splits along the numbers in turn. Equal observations stay together."""
    labels, varying = np.zeros(len(seen), int), np.flatnonzero(np.ptp(seen, axis=0))
    for level in range(depth if len(varying) else 0):
        column, counts = seen[:, varying[level % len(varying)]], np.bincount(labels)
        ordered = column[np.lexsort((column, labels))]
        middle, least = ordered[counts.cumsum() - (counts + 1) // 2], ordered[counts.cumsum() - counts]
        above = np.where((middle == least)[labels], column > middle[labels], column >= middle[labels])
        labels = np.unique(2 * labels + above, return_inverse=True)[1]
    return labels


def audit(deviator: Deviator, climbers: dict[Agent, Mover], budget: int) -> Leftover:
    """For one episode."""
    simulator = deviator.simulator
    seeds = new_seeds(deviator.rng, deviator.few(budget / 4))
    path = simulator.run(deviator.policies, seeds, simulator.no_substitution(len(seeds), TREMBLES + 1), RECORDED)
    agents, total = [agent for agent in path.decisions if agent in climbers], Leftover()
    for agent in agents:
        made, untouched = path.decisions[agent], simulator.no_substitution(len(seeds), TREMBLES)
        situations = Situations.of(agent, made, path, seeds, untouched)
        own = _Audit(deviator, agent, situations, climbers[agent])
        total = total.plus(own.leftover((budget - len(seeds)) // len(agents)), made.weights.sum() / len(seeds))
    return total


class _Audit:
    def __init__(self, deviator: Deviator, agent: Agent, situations: Situations, climber: Mover) -> None:
        self._deviator, self._agent, self._situations, self._climber = deviator, agent, situations, climber
        self._space, self._has_chance = deviator.simulator.game.moves[agent.move], deviator.has_chance
        self._lines = np.flatnonzero(~listed_numbers(self._space))

    def leftover(self, budget: int) -> Leftover:
        lists, lines = bool(listed_numbers(self._space).any()), bool(len(self._lines))
        found, budget = Leftover(), budget // (lists + lines)
        if lists:
            found = self._by_choices(budget)
        if lines:
            found = found.plus(self._by_slopes(budget * 2 // 3)).plus(self._by_cliffs(budget // 3))
        return found

    def _some(self, n: int, each: int) -> Situations:
        """Without chance there are only so many decisions, and `each` is enough for one."""
        n = n if self._has_chance else min(n, each * len(self._situations.weights))
        return self._situations.some(n, self._deviator.rng)

    def _gains(self, some: Situations, actions: np.ndarray) -> np.ndarray:
        """(tries, n), from actions (tries, n, size)."""
        repeated = some.rows(np.tile(np.arange(len(some.weights)), len(actions)))
        rows = repeated.substitutions(self._deviator.simulator, self._agent.move, actions.reshape(-1, self._space.size))
        paid = self._deviator.paid({}, repeated.seeds, rows)
        return np.nan_to_num(paid.reshape(len(actions), -1) - some.payoffs)

    def _by_choices(self, budget: int) -> Leftover:
        """The best choice in each cell, judged on the very episodes, reads high (Mak, Morton and Wood, 1999)."""
        blind = UniformPolicy.over(self._space)
        choices, listed = listed_actions(self._space, (blind.low, blind.high)), listed_numbers(self._space)
        if not (n := budget // len(choices)):
            return Leftover(0, float(self._climber.stake))
        some = self._some(n, 1)
        gains = self._gains(some, np.where(listed, choices[:, None], some.actions))
        if not self._has_chance:
            return Leftover(_best_in_cells(gains, cells(some.observations, 30))[1])
        # Fine cells would hold mostly noise, and count only for what stands out from it.
        depth = np.log2(max(n / _LEAST_IN_A_CELL, 1))
        (found, seeming), (finer, _) = (
            _best_in_cells(gains, cells(some.observations, int(share * depth))) for share in (0.35, 0.7)
        )
        return Leftover(max(found, finer), max(seeming - finer, 0) if finer > found else seeming - found)

    def _by_slopes(self, budget: int) -> Leftover:
        """Newton's decrement, with the slope's mean taken over cells of observations."""
        if (n := budget // 3 // len(self._lines)) < 2:
            return Leftover(0, float(self._climber.stake))
        return reduce(Leftover.plus, (self._along(number, self._some(n, 1)) for number in self._lines.tolist()))

    def _along(self, number: int, some: Situations) -> Leftover:
        space, climber, rows = self._space, self._climber, len(some.weights)
        reach, at = climber.reach[number], some.actions[:, number]
        steps = Steps.around(space, some.actions, np.full(rows, number), np.full(rows, climber.sigma[number]))
        slopes, curvatures = steps.parabola(self._gains(some, steps.actions))
        # Where the payoff is straight, a step may be as long as the reach allows.
        least = max(abs(slopes).mean(), float(climber.stake) / reach) / reach
        curvature = max(curvatures.mean(), climber.curvature[number] * self._has_chance, least, 1e-300)
        rooms = np.minimum(at - space.lower[number], reach), np.minimum(space.upper[number] - at, reach)
        # What the climb's own noise has cost it, for each free parameter.
        spread, most = slopes[np.minimum(*rooms) > 0], (abs(slopes) * np.maximum(*rooms)).mean()
        noise = self._has_chance * min(spread @ spread / rows / (2 * curvature), most)
        hidden = noise * min(climber.freedom * len(self._lines) / max(float(climber.probes), 1), 1)
        decrement, others = _decrement(some.observations, slopes, curvature, rooms, self._has_chance)
        if not decrement:
            return Leftover(0, hidden)
        # A parabola sees a gain beside a cliff where there is none, so the steps are tried.
        moved = some.actions.copy()
        moved[:, number] += others / curvature
        gain, error = mean_and_error(self._gains(some, space.nearest(moved)[None])[0])
        margin = _CLEAR * error * self._has_chance
        found = gain if gain > margin else 0.0
        return Leftover(found, hidden + max(min(decrement, 2 * gain + margin) - found, 0))

    def _by_cliffs(self, budget: int) -> Leftover:
        """A policy that keeps a margin from a cliff gains in hindsight however short the steps are that it may take.

        Cliffs that it cannot foresee add a gain that grows with the step, which Richardson's extrapolation removes.
        """
        if (n := budget // (2 * len(_LADDER))) < 4:
            return Leftover()
        some = self._some(n, len(self._lines))
        rows = np.arange(len(some.weights))
        numbers, actions = self._lines[rows % len(self._lines)], np.tile(some.actions, (2 * len(_LADDER), 1, 1))
        actions[:, rows, numbers] += np.append(_LADDER, -_LADDER)[:, None] * self._climber.reach[numbers]
        gains = self._gains(some, self._space.nearest(actions)).reshape(2, len(_LADDER), -1)[:, ::-1]
        sizes = np.maximum.accumulate(abs(gains), axis=1)
        has_cliff = (sizes[:, 1:] > _STEEP * sizes[:, :-1]).any((0, 1))
        within = np.maximum.accumulate(np.maximum(gains.max(0), 0)) * has_cliff
        limits = (8 * within[:-2] - 6 * within[1:-1] + within[2:]) / 3
        means, errors = limits.mean(1), limits.std(1) / np.sqrt(len(rows)) * self._has_chance
        # The ladder's last safe step lies up to half the margin short of the cliff.
        found = len(self._lines) * np.where(means > _CLEAR * errors, np.minimum(means, within[2:].mean(1)), 0).max()
        return Leftover(found, found)


def _best_in_cells(gains: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """What the best choice in each cell gains beyond its noise, and what it seems to, from gains (choices, n)."""
    counts = np.bincount(labels)
    means = np.array([np.bincount(labels, own) for own in gains]) / counts
    squares = np.array([np.bincount(labels, own**2) for own in gains - means[:, labels]])
    errors = np.sqrt(np.maximum(squares / counts, squares.sum(1, keepdims=True) / len(labels)) / counts)
    sure, seeming = (np.maximum(own.max(0), 0) @ counts / len(labels) for own in (means - _CLEAR * errors, means))
    return sure, seeming


def _decrement(
    seen: np.ndarray, slopes: np.ndarray, curvature: float, rooms: tuple[np.ndarray, np.ndarray], has_chance: bool
) -> tuple[float, np.ndarray]:
    """The most that any partition shows to be gained beyond its noise, and for each row its cell's other slopes."""
    pinned = (rooms[0] <= 0) + 2 * (rooms[1] <= 0)

    def gains(means: np.ndarray) -> np.ndarray:
        step = np.clip(means / curvature, -rooms[0], rooms[1])
        return means * step - curvature * step**2 / 2

    if not has_chance:
        labels = cells(seen, 30)
        means = (np.bincount(labels, slopes) / np.bincount(labels))[labels]
        return float(gains(means).mean()), means
    best = 0.0, slopes
    for depth in range(0, int(np.log2(max(len(slopes) / 3, 1))) + 1, 2):
        labels = np.unique(3 * cells(seen, depth) + pinned, return_inverse=True)[1]
        counts = np.bincount(labels)
        means = np.bincount(labels, slopes) / counts
        squares = np.bincount(labels, (slopes - means[labels]) ** 2)
        # A cell that has met no jump of the payoff looks quieter than it is.
        pooled = squares.sum() / max(len(slopes) - len(counts), 1)
        noise = np.maximum(squares / np.maximum(counts - 1, 1), pooled) / (2 * curvature * len(slopes))
        freedom, seeming = noise.sum() ** 2 / (noise @ noise or 1) or 1, gains(means[labels]).mean()
        if seeming > noise.sum() * chdtri(freedom, _DOUBT) / freedom and seeming - noise.sum() > best[0]:
            best = seeming - noise.sum(), ((means * counts)[labels] - slopes) / np.maximum(counts - 1, 1)[labels]
    return best
