"""Two countries fish one stock, year after year (Levhari and Mirman, 1980)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import FishWarOptions
from nashflock_games.sequential import SequentialGame
from nashflock_games.spaces import Box


def fish_war(options: FishWarOptions) -> SequentialGame:
    """Each enjoys the logarithm of its catch. What is left grows to a power of itself, and the last stock is split."""
    years, growth, discount = options.years, options.growth, options.discount

    def play(key: Array, act: Callable[..., Array]) -> tuple[Array, dict[str, Array]]:
        def one_year(stock: Array, year: Array) -> tuple[Array, Array]:
            shares = jnp.concatenate([act(country, "catch", [stock, year]) for country in (0, 1)])
            return (stock - stock * shares.sum()) ** growth, discount**year * jnp.log(stock * shares)

        last, enjoyed = jax.lax.scan(one_year, jax.random.uniform(key, minval=0.2), jnp.arange(years, dtype=float))
        return enjoyed.sum(0) + discount**years * jnp.log(last / 2), {"last stock": last}

    def equilibrium(player: int, move: str, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        kept = growth * discount
        return 1 / (2 + kept * (1 - kept ** (years - seen[:, 1:])) / (1 - kept))

    return SequentialGame(
        2,
        {"catch": Box(0.01, 0.49)},
        play,
        symmetric=True,
        equilibrium=equilibrium,
        player_names="country",
        action_names="share of the stock",
        observation_names=["stock", "year"],
    )
