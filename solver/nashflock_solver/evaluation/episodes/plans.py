"""Searches afar for a plan: a fixed action at several of a player's moves together, whatever it sees."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import NOBODY, Decisions, EpisodeSimulator, new_seeds
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_solver.learning.starts import window_of
from nashflock_solver.learning.trembles import RECORDED

_SLOTS = 8
_FEWEST_PLANS, _GENERATIONS, _ELITE = 8, 10, 0.03
# The share of a random plan's slots in which the player keeps to its strategy.
_KEPT = 0.25
# Losses count for less than gains, since the player may learn to follow a plan only where it pays.
_LOSSES = 0.2


class _Slot(NamedTuple):
    agent: Agent
    first: int
    last: int
    # An action that the strategy takes there, and where others are looked for: at its scale, and anywhere.
    usual: np.ndarray
    near: UniformPolicy
    far: UniformPolicy


def _slots(simulator: EpisodeSimulator, made: Mapping[Agent, Decisions]) -> list[_Slot]:
    """The commonest moves, each cut into a few stretches of turns."""
    slots, agents = [], sorted(made, key=lambda agent: -made[agent].weights.sum())[:_SLOTS]
    for agent in agents:
        space, own = simulator.game.moves[agent.move], made[agent]
        near, far = (UniformPolicy(space, *window_of(space, own.observations, done)) for done in (own.actions, None))
        turns = np.unique(own.turns)
        firsts = [0, *(int(part[0]) for part in np.array_split(turns, min(_SLOTS // len(agents), len(turns)))[1:])]
        for first, after in zip(firsts, [*firsts[1:], simulator.game.max_moves], strict=True):
            slots.append(_Slot(agent, first, after - 1, own.actions[np.argmax(own.turns >= first)], near, far))
    return slots


def best_plan(
    simulator: EpisodeSimulator,
    policies: Policies,
    made: Mapping[Agent, Decisions],
    has_chance: bool,
    budget: int,
    rng: np.random.Generator,
) -> dict[Agent, Decisions]:
    """The player's decisions under the best plan of an evolution strategy. `made` are those of its strategy."""
    slots, player = _slots(simulator, made), next(iter(made)).player
    seeds = new_seeds(rng, int(np.clip(np.sqrt(budget) / 6, 4, 128)) if has_chance else 1)
    shown = min(budget // 16, 512) if has_chance else 1
    if (count := (budget - shown) // len(seeds) - 1) < _FEWEST_PLANS or not shown:
        return {}

    def substitutions(plans: list[np.ndarray]) -> np.ndarray:
        """A plan has NaN where it keeps to the strategy."""
        rows = simulator.no_substitution(len(plans[0]), _SLOTS)
        for index, (slot, actions) in enumerate(zip(slots, plans, strict=True)):
            rows[:, index] = simulator.substitution(slot.agent, slot.first, np.nan_to_num(actions), slot.last)[:, 0]
            rows[np.isnan(actions[:, 0]), index, 0] = NOBODY
        return rows

    def values(plans: list[np.ndarray]) -> np.ndarray:
        rows = substitutions(plans)
        paid = simulator.run(policies, np.tile(seeds, len(rows)), rows.repeat(len(seeds), 0)).payoffs[:, player]
        gains = np.nan_to_num(paid.reshape(len(rows), -1) - usual, nan=-np.inf)
        return np.maximum(gains, _LOSSES * gains).mean(1)

    usual = np.nan_to_num(
        simulator.run(policies, seeds, simulator.no_substitution(len(seeds), _SLOTS)).payoffs[:, player]
    )
    plans = [_at_random(slot, count // 2, rng) for slot in slots]
    found, generations = values(plans), min(count // 4, _GENERATIONS)
    children = count // 2 // generations
    for spread in np.geomspace(0.15, 0.002, _GENERATIONS)[:generations]:
        elite = np.argsort(-found, kind="stable")[: max(int(_ELITE * children), 1)]
        parents = np.resize(elite, children)
        born = [_mutated(slot, own[parents], spread, rng) for slot, own in zip(slots, plans, strict=True)]
        plans = [np.concatenate([own[elite], new]) for own, new in zip(plans, born, strict=True)]
        found = np.append(found[elite], values(born))
    best = substitutions([own[[found.argmax()]] for own in plans]).repeat(shown, 0)
    decisions = simulator.run(policies, new_seeds(rng, shown), best, RECORDED).decisions
    return {agent: own for agent, own in decisions.items() if agent.player == player}


def _at_random(slot: _Slot, n: int, rng: np.random.Generator) -> np.ndarray:
    """A few lie on the bounds."""
    uniform, kind = rng.uniform(-0.05, 1.05, (n, slot.far.draws)).clip(0, 1), rng.random((n, 1))
    actions = np.where(rng.random((n, 1)) < 0.5, slot.near.at(uniform, uniform), slot.far.at(uniform, uniform))
    return np.where(kind < _KEPT, np.nan, actions)


def _mutated(slot: _Slot, actions: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    n, space = len(actions), slot.far.space
    stays = np.isnan(actions[:, :1]) & (rng.random((n, 1)) < 0.7)
    actions = np.where(np.isnan(actions), slot.usual, actions)
    width = np.maximum(
        slot.near.high - slot.near.low, np.minimum(abs(actions - space.anchor), slot.far.high - slot.far.low)
    )
    moved = space.nearest(actions + spread * width * rng.normal(size=actions.shape))
    return np.where(rng.random((n, 1)) < spread, _at_random(slot, n, rng), np.where(stays, np.nan, moved))
