"""A player's plans: a fixed action at several of its moves together, whatever it sees."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.simulator import ACTION, NOBODY, Decisions, EpisodeSimulator
from nashflock_games.policies import UniformPolicy
from nashflock_games.sequential import Agent
from nashflock_solver.learning.starts import window_of

SLOTS = 8
# The range of a mutation's standard deviation, as shares of the actions' scale.
WIDEST, FINEST = 0.15, 0.002
# The share of a random plan's slots in which the player keeps to its strategy.
_KEPT = 0.25


class _Slot(NamedTuple):
    agent: Agent
    first: int
    last: int
    # An action that the strategy takes there, and where others are looked for: at its scale, and anywhere.
    usual: np.ndarray
    near: UniformPolicy
    far: UniformPolicy

    def at_random(self, is_near: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A few lie on the bounds."""
        uniform, kind = rng.uniform(-0.05, 1.05, (len(is_near), self.far.draws)).clip(0, 1), rng.random(is_near.shape)
        actions = np.where(is_near, self.near.at(uniform, uniform), self.far.at(uniform, uniform))
        return np.where(kind < _KEPT, np.nan, actions)

    def mutated(self, actions: np.ndarray, spread: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
        n, space, actions = len(actions), self.far.space, actions[:, : len(self.usual)]
        stays = rng.random((n, 1)) < np.where(np.isnan(actions[:, :1]), 0.7, 0.3)
        start = np.where(np.isnan(actions), self.usual, actions)
        width = np.maximum(
            self.near.high - self.near.low, np.minimum(abs(start - space.anchor), self.far.high - self.far.low)
        )
        moved = space.nearest(start + spread * width * rng.normal(size=start.shape))
        anew = self.at_random(rng.random((n, 1)) < 0.5, rng)
        return np.where(rng.random((n, 1)) < spread, anew, np.where(stays, actions, moved))


class Plans:
    """An array of plans is (n, slots, numbers), with NaN where the player keeps to its strategy."""

    def __init__(self, simulator: EpisodeSimulator, made: Mapping[Agent, Decisions]) -> None:
        """The slots are the commonest moves that the player has `made`, each cut into a few stretches of turns."""
        self._simulator, self._slots = simulator, []
        agents = sorted(made, key=lambda agent: -made[agent].weights.sum())[:SLOTS]
        for agent in agents:
            space, own = simulator.game.moves[agent.move], made[agent]
            near, far = (UniformPolicy(space, *window_of(space, own.observations, at)) for at in (own.actions, None))
            turns = np.unique(own.turns)
            firsts = [0, *(int(part[0]) for part in np.array_split(turns, min(SLOTS // len(agents), len(turns)))[1:])]
            for first, after in zip(firsts, [*firsts[1:], simulator.game.max_moves], strict=True):
                self._slots.append(
                    _Slot(agent, first, after - 1, own.actions[np.argmax(own.turns >= first)], near, far)
                )

    def at_random(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Each has its own leaning, so that some are near in every slot, and some far."""
        leaning = rng.beta(0.5, 0.5, (n, 1))
        return self._joined([slot.at_random(rng.random((n, 1)) < leaning, rng) for slot in self._slots])

    def mutated(self, plans: np.ndarray, spread: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._joined([slot.mutated(plans[:, index], spread, rng) for index, slot in enumerate(self._slots)])

    def actions(self, plans: np.ndarray) -> np.ndarray:
        """With the strategy's usual action in place of NaN."""
        return np.where(np.isnan(plans), self._joined([slot.usual[None] for slot in self._slots]), plans)

    def substitutions(self, plans: np.ndarray) -> np.ndarray:
        """The last one is left free, for a probe."""
        rows = self._simulator.no_substitution(len(plans), SLOTS + 1)
        for index, slot in enumerate(self._slots):
            actions = plans[:, index]
            rows[:, [index]] = self._simulator.substitution(slot.agent, slot.first, np.nan_to_num(actions), slot.last)
            rows[np.isnan(actions[:, 0]), index, 0] = NOBODY
        return rows

    def of(self, substitutions: np.ndarray) -> np.ndarray:
        """The plans that come nearest to those of an earlier strategy, whose slots may have been others."""
        agents, firsts, lasts = np.moveaxis(substitutions[..., :ACTION], -1, 0)
        each = []
        for slot in self._slots:
            applies = (agents == self._simulator.number(slot.agent)) & (firsts <= slot.first) & (slot.first <= lasts)
            actions = substitutions[np.arange(len(applies)), applies.argmax(1), ACTION:]
            each.append(np.where(applies.any(1, keepdims=True), actions, np.nan))
        return self._joined(each)

    def _joined(self, each: list[np.ndarray]) -> np.ndarray:
        plans = np.zeros((len(each[0]), len(each), self._simulator.widest))
        for index, actions in enumerate(each):
            plans[:, index, : actions.shape[1]] = actions
        return plans
