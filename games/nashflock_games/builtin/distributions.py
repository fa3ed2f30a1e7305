"""The distributions of private values."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import PrivateValuesOptions, spread
from nashflock_games.errors import InputError


def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@dataclass(frozen=True)
class Power:
    """F(v) = ((v - low) / (high - low))^exponent, which is uniform when the exponent is 1."""

    low: float
    high: float
    exponent: float = 1.0

    def quantile(self, level: Array) -> Array:
        return self.low + (self.high - self.low) * (level if self.exponent == 1 else level ** (1 / self.exponent))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.low) / (self.high - self.low)) ** self.exponent


@dataclass(frozen=True)
class TruncatedNormal:
    low: float
    high: float
    mean: float
    std: float

    def __post_init__(self) -> None:
        if not self.low - 3 * self.std <= self.mean <= self.high + 3 * self.std:
            raise InputError(
                f"mean={self.mean} lies more than 3 times std={self.std} outside [{self.low}, {self.high}], which "
                "leaves almost no values there. Set low and high around the mean."
            )

    @property
    def _levels(self) -> tuple[float, float]:
        return _normal_cdf((self.low - self.mean) / self.std), _normal_cdf((self.high - self.mean) / self.std)

    def quantile(self, level: Array) -> Array:
        from jax.scipy.special import ndtri

        bottom, top = self._levels
        normal = ndtri(jnp.clip(bottom + (top - bottom) * level, 1e-7, 1 - 1e-7))
        return jnp.clip(self.mean + self.std * normal, self.low, self.high)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        bottom, top = self._levels
        return (np.vectorize(_normal_cdf)((values - self.mean) / self.std) - bottom) / (top - bottom)


Distribution = Power | TruncatedNormal


def value_distributions(options: PrivateValuesOptions) -> list[Distribution]:
    def distribution(bidder: int) -> Distribution:
        def own(entries: tuple[float, ...]) -> float:
            return spread(entries, options.players)[bidder]

        low, high = own(options.low), own(options.high)
        family = spread(options.distribution, options.players)[bidder]
        if family == "normal":
            mean, std = options.mean or ((low + high) / 2,), options.std or ((high - low) / 4,)
            return TruncatedNormal(low, high, own(mean), own(std))
        return Power(low, high, own(options.exponent) if family == "power" else 1.0)

    return [distribution(bidder) for bidder in range(options.players)]
