"""Searches afar for a player's best plan, by an evolution strategy."""

from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_solver.evaluation.episodes.deviator import Deviator
from nashflock_solver.learning.plans import FINEST, SLOTS, WIDEST, Plans

# A generation has episodes for so many plans on every seed.
_GENERATIONS, _LEAST_GENERATION = 10, 5
# The first parents: their share of a generation, and the most of them. They dwindle with each.
_PARENTS, _MOST_PARENTS, _DWINDLING = 0.1, 48, 0.75
# In standard deviations of random plans.
_NICHE = 0.3
# Chance is slight if it changes a gain by less than this share.
_SLIGHT = 0.1
# Losses count for less than gains, since the player may learn to follow a plan only where it pays.
_LOSSES = 0.2


class BestPlan(NamedTuple):
    substitutions: np.ndarray
    # None if chance is not slight, so that one episode does not tell it.
    gain: float | None


def best_plan(deviator: Deviator, leads: np.ndarray | None, budget: int) -> BestPlan | None:
    """`leads` are the substitutions of plans that have paid against earlier policies."""
    simulator, rng, plans = deviator.simulator, deviator.rng, Plans(deviator.simulator, deviator.made)
    seeds = new_seeds(rng, deviator.few(np.clip(np.sqrt(budget) / 4, 4, 128)))
    if (budget := budget - len(seeds)) < 2 * _LEAST_GENERATION * len(seeds):
        return None
    usual = np.nan_to_num(deviator.paid({}, seeds, simulator.no_substitution(len(seeds), SLOTS + 1)))

    def gains(some: np.ndarray, episodes: np.ndarray) -> np.ndarray:
        """Each plan's, in its row of `episodes`."""
        episodes = np.broadcast_to(episodes, (len(some), episodes.shape[-1]))
        paid = deviator.paid({}, seeds[episodes].ravel(), plans.substitutions(some).repeat(episodes.shape[1], 0))
        return np.nan_to_num(paid.reshape(episodes.shape) - usual[episodes], nan=-np.inf)

    # Plans get one episode each, for as long as that tells what the best of them gains.
    tried, n, end = _first_plans(plans, leads, budget // 2, rng), 1, simulator.payoffs_used + budget
    niche, luck = _NICHE * plans.actions(tried).std(0), rng.integers(len(seeds), size=(len(tried), 1))
    found, generations = _worth(gains(tried, luck)), min(budget // 2 // _LEAST_GENERATION // len(seeds), _GENERATIONS)
    for age, spread in enumerate(np.geomspace(WIDEST, FINEST, _GENERATIONS)[:generations]):
        turns_noisy = n < len(seeds) and _is_noisy(gains(tried[[found.argmax()]], np.arange(len(seeds))))
        n = len(seeds) if turns_noisy else n
        count = (end - simulator.payoffs_used) // (generations - age) // n
        parents = max(int(min(_PARENTS * count, _MOST_PARENTS) * _DWINDLING**age), 2)
        elite = _cleared(plans.actions(tried), found, niche, count // 2 if turns_noisy else parents)
        tried, found = tried[elite], _worth(gains(tried[elite], np.arange(n))) if turns_noisy else found[elite]
        chosen = np.resize(np.argsort(-found, kind="stable")[:parents], count - turns_noisy * len(elite))
        born = plans.mutated(tried[chosen], spread, rng)
        tried, found = np.concatenate([tried, born]), np.append(found, _worth(gains(born, np.arange(n))))
    return BestPlan(plans.substitutions(tried[[found.argmax()]])[0], found.max() if n == 1 else None)


def _first_plans(plans: Plans, leads: np.ndarray | None, n: int, rng: np.random.Generator) -> np.ndarray:
    if leads is None:
        return plans.at_random(n, rng)
    near = np.resize(known := plans.of(leads), (n // 3, *known.shape[1:]))
    spreads = np.geomspace(FINEST, WIDEST, len(near))[:, None]
    return np.concatenate([known, plans.mutated(near, spreads, rng), plans.at_random(n - len(near), rng)])[:n]


def _worth(gains: np.ndarray) -> np.ndarray:
    return np.maximum(gains, _LOSSES * gains).mean(1)


def _cleared(actions: np.ndarray, values: np.ndarray, niche: np.ndarray, most: int) -> list[int]:
    """The best of each niche (Pétrowski, 1996), or small changes to the strategy would crowd out every other plan."""
    left, best = np.argsort(-values, kind="stable"), list[int]()
    while len(left) and len(best) < most:
        best.append(left[0])
        left = left[(abs(actions[left] - actions[left[0]]) > niche).any((1, 2))]
    return best


def _is_noisy(gains: np.ndarray) -> bool:
    return not np.isfinite(gains).all() or bool(gains.std() > _SLIGHT * abs(gains.mean()))
