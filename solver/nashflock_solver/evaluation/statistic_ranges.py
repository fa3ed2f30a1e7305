"""Where a statistic may lie at the equilibrium, given a solution that is only near one.

Two measurements bound it. A step to the best responses shows which way the statistic is off, and about how far. And
everyone's actions are shifted, which moves the statistic and leaves something to gain by shifting back. That gain
grows as the square of the shift, so the solution's NashConv says how far off the statistic could be at the worst.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.playing.simulator import States
from nashflock_games.spaces import Space
from nashflock_solver.evaluation.cells import Cells
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import window_of
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.evaluation.simulator import Plays
from nashflock_solver.evaluation.stakes import nearest_situations
from nashflock_solver.simulation.ordering import power_below

# All players' payoffs, (n, players).
Payoffs = Callable[[States, list[np.ndarray]], np.ndarray]

# A shift, as a share of the action's size. It is halved, at most so often, while it leaves over half of the stake.
_SHIFT, _HALVINGS = 0.16, 2
# The ways back that a player tries, in shifts. Against a mixture the best lies far off.
_WAYS_BACK = (1 / 3, 1, 4)
# Four directions, the first of them at each size.
_PAYOFFS_PER_STATE = (4 + _HALVINGS) * (1 + len(_WAYS_BACK))
_FEWEST_STATES, _MOST_STATES = 32, 2**15
_STATES_PER_CELL, _MOST_CELLS = 100, 12
# The rivals answer a step, so the equilibrium may lie so many steps away.
_STEPS = 2.5
# The least share of the worst case that is allowed for, since noisy best responses may hide a step.
_LEAST_SHARE = 0.15
# Standard errors on each side.
_Z = 2.3
# With a NashConv or its high end above these shares of the stake, the equilibrium may be anywhere.
_TOO_ROUGH, _TOO_WIDE = 0.1, 1.0


def shifting_payoffs(payoffs: int) -> int:
    """How many of so many can be used."""
    states = min(payoffs // _PAYOFFS_PER_STATE, _MOST_STATES)
    return states * _PAYOFFS_PER_STATE * (states >= _FEWEST_STATES)


def _shifted(space: Space, actions: np.ndarray, shifts: np.ndarray, others: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """By signed shares of each number's size. A number without one moves toward the `others`, random actions."""
    stretched = actions + shifts * (actions - space.anchor)
    switched = np.where((luck < 2 * abs(shifts)) & (np.sign(others - actions) == np.sign(shifts)), others, actions)
    mixed = actions + shifts[:1] * (others[:1] - actions)
    return space.project(np.where(space.scalable, stretched, np.where(space.discrete, switched, mixed)))


class _Sample:
    """Plays under the solution. Where one player alone changes its action in a play, they take turns."""

    def __init__(
        self, profile: Profile, payoffs: Payoffs | None, states: int, calls: int, rng: np.random.Generator
    ) -> None:
        """The `payoffs` are asked about so many `states` at a time, and the statistics about as many as `calls`."""
        simulator, self._payoffs, self._states = profile.simulator, payoffs, states
        self._choosers = np.flatnonzero([space.leaves_a_choice for space in simulator.spaces])
        self._calls = max(calls, len(self._choosers))
        count = 2 * power_below(min(max(states, self._calls), simulator.capacity // 2))
        plays = profile.play(rng, simulator.deal(rng, 1, count))
        self._profile, self._plays = profile, simulator.take(plays, rng.permutation(count))
        self._others = [s.sample(rng, count, window_of(profile, p)) for p, s in enumerate(simulator.spaces)]
        self._luck = [rng.random((count, 1)) for _ in simulator.spaces]
        self._movers = np.resize(self._choosers, count)
        self._before = self._statistics(self._plays.actions)

    def step(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """How far the best responses move each statistic in all, and the root sum of squares of the players' parts."""
        responses = list(self._plays.actions)
        for player in self._choosers.tolist():
            own = evaluation.players[player]
            seen, best = (np.array([getattr(d, part) for d in own.responses]) for part in ("observation", "action"))
            nearest = nearest_situations(self._profile, player, seen, self._plays.observations[player])
            responses[player] = self._profile.simulator.spaces[player].project(best[nearest])
        after = self._statistics(self._in_turn(self._plays.actions, responses))
        turns = [self._movers[: after.shape[1]] == player for player in self._choosers]
        parts = np.ma.array([after[:, rows].mean(1) - self._before[:, rows].mean(1) for rows in turns]).filled(np.inf)
        return parts.sum(0), np.linalg.norm(parts, axis=0)

    def shift(self, shifts: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """How far each statistic moves, at most, and what the players gain by shifting back, at least."""
        after, before = self._statistics(self._shifted(shifts, 1)), self._before
        moves = abs(after.mean(1) - before.mean(1)) + (after - before).std(1) / np.sqrt(after.count(1).clip(1))
        return np.ma.filled(moves, np.inf), self._gain(shifts)

    def _shifted(self, shifts: list[np.ndarray], times: float) -> list[np.ndarray]:
        parts = zip(self._profile.simulator.spaces, self._plays.actions, shifts, self._others, self._luck, strict=True)
        return [_shifted(space, own, times * shift, others, luck) for space, own, shift, others, luck in parts]

    def _in_turn(self, actions: list[np.ndarray], changed: list[np.ndarray]) -> list[np.ndarray]:
        pairs = enumerate(zip(changed, actions, strict=True))
        return [np.where(self._movers[:, None] == player, *pair) for player, pair in pairs]

    def _first(self, actions: list[np.ndarray], count: int) -> Plays:
        rows = np.arange(min(count, len(self._movers)))
        return self._profile.simulator.take(self._plays._replace(actions=actions), rows)

    def _statistics(self, actions: list[np.ndarray]) -> np.ma.MaskedArray:
        simulator, plays = self._profile.simulator, self._first(actions, self._calls)
        found = simulator.base.statistics(simulator.for_base(plays.states), plays.actions)
        return np.ma.masked_invalid([found[name] for name in sorted(found)])

    def _gain(self, shifts: list[np.ndarray]) -> float:
        """A player shifts back as far as pays for actions of that size in the other half of the plays."""
        if not (self._payoffs and self._states):
            return 0.0
        shifted, movers = self._shifted(shifts, 1), self._movers[: self._states]
        rows, paid = np.arange(len(movers)), []
        for way in (0, *_WAYS_BACK):
            plays = self._first(self._in_turn(shifted, self._shifted(shifts, 1 - way)), len(rows))
            paid.append(self._payoffs(plays.states, plays.actions)[rows, movers])
        gains, halves = len(self._choosers) * (np.array(paid) - paid[0]), rows // len(self._choosers) % 2
        sizes = np.array([own[rows].sum(1) for own in shifted])[movers, rows]
        obtained, cells = np.zeros(len(rows)), Cells(sizes[:, None], min(len(rows) // _STATES_PER_CELL, _MOST_CELLS))
        for members, half in itertools.product(cells.members, range(2)):
            scored, chosen_on = members[halves[members] == half], members[halves[members] != half]
            obtained[scored] = gains[gains[:, chosen_on].sum(1).argmax(), scored]
        return obtained.mean() - obtained.std() / len(rows) ** 0.5


def _worst_case(evaluation: Evaluation, sample: _Sample, sizes: list[int], rng: np.random.Generator) -> np.ndarray:
    """How far each statistic moves before the shift alone leaves as much to gain as the solution may."""
    # The allowance stands for gains far away, which say nothing of the distance to the nearest equilibrium.
    slack = (evaluation.nashconv + max(evaluation.high - evaluation.allowance, evaluation.nashconv)) / 2
    stake = evaluation.stake or 0

    def reach(shifts: np.ndarray) -> tuple[np.ndarray, float]:
        moves, gain = sample.shift(np.split(shifts, np.cumsum(sizes)[:-1]))
        # The roots of gains add like distances, and the shift may have added to the solution's own error.
        distance = max(gain, 0) ** 0.5 - max(evaluation.low, 0) ** 0.5
        # The stake is what a whole step is worth, so it implies a gain even if none was measured.
        return moves * slack**0.5 / max(distance, abs(shifts[0]) * (stake / 2) ** 0.5), gain

    for shifts in np.outer(_SHIFT / 2 ** np.arange(_HALVINGS + 1), np.ones(sum(sizes))):
        up, gain = reach(shifts)
        if gain <= stake / 2:
            break
    unlike = shifts * rng.permutation(np.resize([1, -1], len(shifts)))
    # Of two sides the milder counts. One may be a cliff, such as a reserve price, that the solution keeps clear of.
    return np.maximum(np.minimum(up, reach(-shifts)[0]), np.minimum(reach(unlike)[0], reach(-unlike)[0]))


def _solution_errors(evaluation: Evaluation, sample: _Sample, sizes: list[int], rng: np.random.Generator) -> np.ndarray:
    """Below and above, (2, statistics)."""
    worst = _worst_case(evaluation, sample, sizes, rng)
    # Without chance NashConv is known exactly, and the worst case is no overstatement.
    if not (
        any(evaluation.statistic_errors.values()) and all(own.responses for own in evaluation.players if not own.fixed)
    ):
        return np.array([worst, worst])
    step, noise = sample.step(evaluation)
    likely = _STEPS * np.maximum([-step, step], 0) + noise
    return np.fmin(np.maximum(likely, _LEAST_SHARE * worst), worst)


def with_statistic_ranges(
    evaluation: Evaluation, profile: Profile, payoffs: Payoffs | None, budget: int, calls: int, rng: np.random.Generator
) -> Evaluation:
    """With a `budget` of `payoffs`, and about so many `calls` to the statistics."""
    names, stake, spaces = sorted(evaluation.statistics), evaluation.stake or 0, profile.simulator.spaces
    errors = np.full((2, len(names)), np.inf if any(space.leaves_a_choice for space in spaces) else 0)
    if names and stake and evaluation.nashconv <= _TOO_ROUGH * stake and evaluation.high <= _TOO_WIDE * stake:
        # A game need not be defined at the shifted actions.
        with suppress(GameError), np.errstate(invalid="ignore"):
            sample = _Sample(profile, payoffs, shifting_payoffs(budget) // _PAYOFFS_PER_STATE, calls // 6, rng)
            errors = _solution_errors(evaluation, sample, [space.size for space in spaces], rng)
    ranges = {}
    for name, mean in evaluation.statistics.items():
        reach = errors[:, names.index(name)] + _Z * evaluation.statistic_errors.get(name, np.nan)
        below, above = (np.full(2, np.inf) if np.isnan(reach).any() or np.isinf(reach).any() else reach).tolist()
        ranges[name] = mean - below, mean + above
    return evaluation.model_copy(update={"statistic_ranges": ranges})
