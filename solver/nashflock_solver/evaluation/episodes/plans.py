"""Searches afar for a player's best plan, by an evolution strategy."""

from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.simulator import Decisions, new_seeds
from nashflock_games.sequential import Agent
from nashflock_solver.evaluation.episodes.deviator import Deviator
from nashflock_solver.learning.plans import FINEST, SLOTS, WIDEST, Plans
from nashflock_solver.learning.trembles import RECORDED

_PILOTS, _GENERATIONS = 8, 10
# The first parents as a share of their children, the most of them, and how they dwindle with each generation.
_PARENTS, _MOST_PARENTS, _DWINDLING = 0.1, 48, 0.75
# In standard deviations of random plans.
_NICHE = 0.3
# A plan is played until the noise of its value is this share of the differences between plans.
_NOISE = 0.1
# Losses count for less than gains, since the player may learn to follow a plan only where it pays.
_LOSSES = 0.2


class BestPlan(NamedTuple):
    substitutions: np.ndarray
    # None if chance is not slight, so that one episode does not tell it.
    gain: float | None
    decisions: dict[Agent, Decisions]


def best_plan(deviator: Deviator, leads: np.ndarray | None, budget: int) -> BestPlan | None:
    """`leads` are the substitutions of plans that have paid against earlier policies."""
    simulator, rng, plans = deviator.simulator, deviator.rng, Plans(deviator.simulator, deviator.made)
    seeds, shown = (
        new_seeds(rng, deviator.few(np.clip(np.sqrt(budget) / 6, 4, 128))),
        deviator.few(min(budget / 16, 512)),
    )
    if (budget := budget - shown - (_PILOTS + 1) * len(seeds)) < _PILOTS * len(seeds):
        return None
    usual = np.nan_to_num(deviator.paid({}, seeds, simulator.no_substitution(len(seeds), SLOTS + 1)))

    def gains(some: np.ndarray, n: int) -> np.ndarray:
        paid = deviator.paid({}, np.tile(seeds[:n], len(some)), plans.substitutions(some).repeat(n, 0))
        return paid.reshape(len(some), n) - usual[:n]

    n = _seeds_needed(np.nan_to_num(gains(plans.at_random(_PILOTS, rng), len(seeds))))

    def values(some: np.ndarray) -> np.ndarray:
        found = np.nan_to_num(gains(some, n), nan=-np.inf)
        return np.maximum(found, _LOSSES * found).mean(1)

    count = budget // n
    tried = plans.at_random(count // 2, rng)
    niche = _NICHE * plans.actions(tried).std(0)
    if leads is not None:
        near = np.resize(known := plans.of(leads), (len(tried) // 3, *tried.shape[1:]))
        spreads = np.geomspace(FINEST, WIDEST, len(near))[:, None]
        tried = np.concatenate([known, plans.mutated(near, spreads, rng), tried])[: len(tried)]
    found, generations = values(tried), min(count // 4, _GENERATIONS)
    children = count // 2 // generations
    for age, spread in enumerate(np.geomspace(WIDEST, FINEST, _GENERATIONS)[:generations]):
        parents = max(int(min(_PARENTS * children, _MOST_PARENTS) * _DWINDLING**age), 2)
        elite = _cleared(plans.actions(tried), found, niche, parents)
        born = plans.mutated(tried[np.resize(elite, children)], spread, rng)
        tried, found = np.concatenate([tried[elite], born]), np.append(found[elite], values(born))
    best = plans.substitutions(tried[[found.argmax()]])
    made = simulator.run(deviator.policies, new_seeds(rng, shown), best.repeat(shown, 0), RECORDED).decisions
    own = {agent: its for agent, its in made.items() if agent.player == deviator.player}
    return BestPlan(best[0], found.max() if n == 1 else None, own)


def _cleared(actions: np.ndarray, values: np.ndarray, niche: np.ndarray, most: int) -> list[int]:
    """The best of each niche (Pétrowski, 1996), or small changes to the strategy would crowd out every other plan."""
    left, best = np.argsort(-values, kind="stable"), list[int]()
    while len(left) and len(best) < most:
        best.append(left[0])
        left = left[(abs(actions[left] - actions[left[0]]) > niche).any((1, 2))]
    return best


def _seeds_needed(gains: np.ndarray) -> int:
    """From the gains (plans, seeds) of a few plans. Where chance is slight or rare, more plans can be tried."""
    noise, signal, most = gains.var(1).mean(), _NOISE**2 * gains.mean(1).var(), gains.shape[1]
    return most if noise >= most * signal else max(int(np.ceil(noise / signal)), 1)
