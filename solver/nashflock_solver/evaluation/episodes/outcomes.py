"""What happens when actions are scaled: what is at stake for a player, and how far a statistic may be off."""

import math
from collections.abc import Mapping

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import EpisodeSimulator, new_seeds
from nashflock_games.policies import FeaturePolicy
from nashflock_games.sequential import Agent
from nashflock_solver.evaluation.episodes.deviator import Deviator, Response
from nashflock_solver.evaluation.quality import FAR
from nashflock_solver.learning.starts import scaled

_ERRORS = 2.3
_LEAST_OF_THE_WORST = 0.15


def scaled_all(
    policies: Mapping[Agent, FeaturePolicy], factor: float, rng: np.random.Generator
) -> dict[Agent, FeaturePolicy]:
    """Policies that were shared stay so."""
    made = {policy: scaled(policy, factor, rng) for policy in dict.fromkeys(policies.values())}
    return {agent: made[policy] for agent, policy in policies.items()}


def stake(deviator: Deviator, response: Response, budget: int) -> float:
    """What a change of all the `response`'s actions by their own size costs, on the milder side.

    Competition may leave no profit, so it is also measured with everyone's actions a quarter lower and higher.
    """
    simulator, rng = deviator.simulator, deviator.rng

    def room(factor: float) -> float:
        """The share of the change that the bounds allow."""
        wanted = allowed = 0.0
        for agent, own in deviator.made.items():
            space = simulator.game.moves[agent.move]
            step = (factor - 1) * (own.actions - space.anchor) * space.scalable
            scale = abs(step).mean(0) + 1e-300
            wanted += (abs(step) / scale).sum()
            allowed += (abs(space.nearest(own.actions + step) - own.actions) / scale * space.scalable).sum()
        return allowed / wanted if wanted else 1.0

    sides = [side for side in (-1, 1) if room(1 + side) > 1 / 3] or [-1]
    has_scale = any(simulator.game.moves[agent.move].scalable.any() for agent in response)

    def measured(level: float, n: int) -> float:
        others = {} if level == 1 else scaled_all(deviator.copies, level, rng)
        own, seeds = response if level == 1 else scaled_all(response, level, rng), new_seeds(rng, max(n, 1))

        def paid(factor: float) -> np.ndarray:
            return deviator.paid(others | scaled_all(own, factor, rng), seeds)

        start = paid(1)

        def change(factor: float, errors: int = 0) -> float:
            mean, error = mean_and_error(np.nan_to_num(paid(factor) - start))
            return abs(mean) + errors * error

        if not has_scale:
            return change(2)
        # A fine may begin within the whole step, so half of it is taken as well, as if the payoff were a parabola.
        changes = [(change(1 + side), 4 * change(1 + side / 2, errors=2)) for side in sides]
        return min(min(whole, half or whole) for whole, half in changes)

    if not has_scale:
        return measured(1, budget // 2)
    return max(measured(1, budget // 10), min(measured(level, budget // 20) for level in (0.75, 1.25)))


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """Over the episodes in which it is defined."""
    known = values[~np.isnan(values)]
    if not len(known):
        return math.nan, math.nan
    return float(known.mean()), float(known.std() / math.sqrt(max(len(known) - 1, 1)) * bool(np.ptp(known)))


def statistic_ranges(
    simulator: EpisodeSimulator,
    policies: Policies,
    copies: Mapping[Agent, FeaturePolicy],
    responses: Policies,
    statistics: Mapping[str, np.ndarray],
    shares: tuple[float, float],
    n: int,
    rng: np.random.Generator,
) -> dict[str, tuple[float, float]]:
    """`shares` are NashConv and its high end, against what is at stake. It takes five runs of `n` episodes."""
    seeds, found = new_seeds(rng, n), {name: mean_and_error(values) for name, values in statistics.items()}
    if shares[0] > FAR or shares[1] > 1:
        return {name: (mean - math.inf, mean + math.inf) for name, (mean, _) in found.items()}

    def means(changed: Policies) -> np.ndarray:
        played = simulator.run({**policies, **changed}, seeds).statistics
        return np.array([mean_and_error(played[name])[0] if name in played else math.nan for name in found])

    # A player who is slightly wrong loses the square of its error.
    error, middle = math.sqrt(shares[1]), means(copies)
    worst = np.fmax(*(abs(means(scaled_all(copies, 1 + side * error, rng)) - middle) for side in (-1, 1)))
    replied = 2 * abs(means(responses) - means({}))
    own = np.nan_to_num(np.fmax(replied, worst * (_LEAST_OF_THE_WORST if n > 1 else 1)))
    return {
        name: (mean - _ERRORS * sampling - allowed, mean + _ERRORS * sampling + allowed)
        for (name, (mean, sampling)), allowed in zip(found.items(), own.tolist(), strict=True)
    }
