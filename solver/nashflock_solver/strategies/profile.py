"""What every kind of strategy profile can do, and what only some can."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

Arrays = dict[str, np.ndarray]
# (player, observations (n, k), rng) to one independent action for each observation, (n, action size).
Sampler = Callable[[int, np.ndarray, np.random.Generator], np.ndarray]
# The same from uniform numbers (free dimensions, n). Spreading those evenly narrows an evaluation a great deal.
Quantiles = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
# (player, observations) to the exact probabilities of the space's `choices`, (n, choices).
Probabilities = Callable[[int, np.ndarray], np.ndarray]


class StrategyProfile(ABC):
    """Every player's strategy, as a `Sampler`."""

    @abstractmethod
    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...

    @property
    def at_quantiles(self) -> Quantiles | None:
        return None

    @property
    def probabilities(self) -> Probabilities | None:
        return None


class _Function(StrategyProfile):
    """A method from outside may return any callable, with attributes of the same names."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._sampler(player, observations, rng)

    @property
    def at_quantiles(self) -> Quantiles | None:
        return getattr(self._sampler, "at_quantiles", None)

    @property
    def probabilities(self) -> Probabilities | None:
        return getattr(self._sampler, "probabilities", None)


def as_profile(sampler: Sampler) -> StrategyProfile:
    return sampler if isinstance(sampler, StrategyProfile) else _Function(sampler)
