"""Samples some players from tables, and the others from a stored strategy."""

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.strategies.profile import Arrays, Probabilities, Quantiles, StrategyProfile
from nashflock_solver.strategies.tabulated import Tabulated, choice_probabilities

# The name, among the arrays, of the stored strategy's bytes.
STORED = "strategy"


class GivenProfile(StrategyProfile):
    """The stored strategy may be of a game with other bounds, so its actions are moved into these `spaces`."""

    def __init__(self, spaces: list[Space], arrays: Arrays, shared: bool) -> None:
        self._spaces, self._shared = spaces, shared
        self._stored = Strategy.from_bytes(arrays[STORED].tobytes()) if STORED in arrays else None
        self._tables = {
            player: Tabulated.from_arrays(space, arrays, f"{player}/")
            for player, space in enumerate(spaces)
            if f"{player}/actions" in arrays
        }

    @property
    def at_quantiles(self) -> Quantiles | None:
        return self._at_quantiles if not self._stored or self._stored.at_quantiles else None

    @property
    def probabilities(self) -> Probabilities:
        return self._probabilities

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._stored and self._is_stored(player):
            return self._spaces[player].project(self._stored(self._source(player), observations, rng))
        return self._at_quantiles(player, observations, rng.random((1, len(observations))))

    def _at_quantiles(self, player: int, observations: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        space, source = self._spaces[player], self._source(player)
        if self._stored and self._stored.at_quantiles and self._is_stored(player):
            return space.project(self._stored.at_quantiles(source, observations, uniform))
        if not space.leaves_a_choice:
            return np.tile(space.anchor, (len(observations), 1))
        return space.tidy(self._tables[source].at(observations, uniform[0]))

    def _probabilities(self, player: int, observations: np.ndarray) -> np.ndarray:
        space, source = self._spaces[player], self._source(player)
        if source in self._tables:
            return self._tables[source].choice_probabilities(observations)
        same = self._stored if self._stored and self._stored.spaces[source] == space else self.__call__
        return choice_probabilities(same, source, space, observations, np.random.default_rng(0))

    def _source(self, player: int) -> int:
        return 0 if self._shared else player

    def _is_stored(self, player: int) -> bool:
        return self._spaces[player].leaves_a_choice and self._source(player) not in self._tables
