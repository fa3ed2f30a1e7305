"""The simplest profiles, which ignore what is observed."""

from collections.abc import Sequence

import numpy as np

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.strategies.profile import StrategyProfile


class PureProfile(StrategyProfile):
    """One flat action for each player."""

    def __init__(self, actions: Sequence[np.ndarray]) -> None:
        self.actions = actions

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.tile(self.actions[player], (len(observations), 1))


class UniformProfile(StrategyProfile):
    """Everyone plays at random within its window."""

    def __init__(self, scales: GameScales) -> None:
        self._players = scales.players

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._players[player].space.sample(rng, len(observations), self._players[player].window)
