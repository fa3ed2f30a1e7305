"""Small PettingZoo environments."""

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

import nashflock as nf


class Scripted(ParallelEnv):
    """`present` lists the agents of each step. It checks every action, and pays what `reward` makes of it."""

    metadata = {"name": "scripted"}  # noqa: RUF012

    def __init__(self, acts_in, present=(("a",),), reward=lambda agent, action: 0.0, sees=None, info=None):
        self.possible_agents = sorted({agent for step in present for agent in step})
        self.acts_in, self.present, self.reward, self.info = acts_in, present, reward, info or {}
        self.sees_in, self.seen = sees or (spaces.Box(0, 9, (1,)), None)

    def action_space(self, agent):
        return self.acts_in

    def observation_space(self, agent):
        return self.sees_in

    def reset(self, seed=None, options=None):
        self.steps, self.luck = 0, np.random.default_rng(seed).random()
        return self._next()

    def step(self, actions):
        assert actions.keys() == set(self.agents)
        assert all(map(self.acts_in.contains, actions.values())), actions
        rewards = {agent: self.reward(agent, action) for agent, action in actions.items()}
        self.steps += 1
        seen, infos = self._next()
        return seen, rewards, {agent: agent not in self.agents for agent in actions}, {}, infos

    def _next(self):
        self.agents = list(self.present[self.steps]) if self.steps < len(self.present) else []
        seen = np.float32([self.steps + self.luck]) if self.seen is None else self.seen
        return dict.fromkeys(self.agents, seen), dict.fromkeys(self.agents, self.info)


def push():
    from mpe2 import simple_push_v3

    return nf.from_pettingzoo(lambda: simple_push_v3.parallel_env(max_cycles=2, continuous_actions=True))
