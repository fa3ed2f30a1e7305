"""A probability for each action of each type."""

import numpy as np
from scipy.spatial import KDTree

from nashflock_games.spaces import Space
from nashflock_solver.strategies.profile import Arrays, Probabilities, Quantiles, StrategyProfile


class FiniteProfile(StrategyProfile):
    """An observation that is not among the types counts as the nearest that is.

    Player N's arrays are `N/types`, (types, observation size), and `N/weights`, (types, choices).
    """

    def __init__(self, spaces: list[Space], arrays: Arrays) -> None:
        self._spaces, self._arrays = spaces, arrays

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._at_quantiles(player, observations, rng.random((1, len(observations))))

    @property
    def at_quantiles(self) -> Quantiles:
        return self._at_quantiles

    @property
    def probabilities(self) -> Probabilities:
        return self._probabilities

    def _at_quantiles(self, player: int, observations: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        weights, types = self._arrays[f"{player}/weights"], self._types(player, observations)
        choices = np.zeros(len(types), np.intp)
        for own in np.unique(types):
            choices[types == own] = np.searchsorted(weights[own].cumsum()[:-1], uniform[0, types == own], side="right")
        return self._spaces[player].all_actions()[choices]

    def _probabilities(self, player: int, observations: np.ndarray) -> np.ndarray:
        return self._arrays[f"{player}/weights"][self._types(player, observations)]

    def _types(self, player: int, observations: np.ndarray) -> np.ndarray:
        types = self._arrays[f"{player}/types"]
        return KDTree(types).query(observations)[1] if len(types) > 1 else np.zeros(len(observations), np.intp)
