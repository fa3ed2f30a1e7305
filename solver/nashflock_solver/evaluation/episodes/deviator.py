"""The player whose deviations are looked for, among others who keep to their policies."""

from typing import NamedTuple

import numpy as np

from nashflock_games.playing.episodes.profile import Policies
from nashflock_games.playing.episodes.simulator import Decisions, EpisodeSimulator
from nashflock_games.policies import FeaturePolicy
from nashflock_games.sequential import Agent

Response = dict[Agent, FeaturePolicy]


class Deviator(NamedTuple):
    simulator: EpisodeSimulator
    # Everyone's policies, as they are and as they can be learned on.
    policies: Policies
    copies: Response
    # Its own decisions on the path of play.
    made: dict[Agent, Decisions]
    has_chance: bool
    rng: np.random.Generator

    @property
    def player(self) -> int:
        return next(iter(self.made)).player

    @property
    def own(self) -> Response:
        return {agent: self.copies[agent] for agent in self.made}

    def paid(self, changed: Policies, seeds: np.ndarray, substitutions: np.ndarray | None = None) -> np.ndarray:
        return self.simulator.run({**self.policies, **changed}, seeds, substitutions).payoffs[:, self.player]

    def few(self, n: float) -> int:
        """Without chance, one episode is as good as `n`."""
        return max(int(n), 1) if self.has_chance else 1
