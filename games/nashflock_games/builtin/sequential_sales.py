"""Identical units are sold one after another, to bidders who want one each (Milgrom and Weber, 2000)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import SequentialSalesOptions
from nashflock_games.sequential import SequentialGame
from nashflock_games.spaces import Box


def sequential_sales(options: SequentialSalesOptions) -> SequentialGame:
    """Values are uniform on [0, 1]. A winner leaves, and no price is revealed."""
    bidders, units = options.players, options.units
    sales = [f"sale {number}" for number in range(1, units + 1)]

    def play(key: Array, act: Callable[..., Array]) -> tuple[Array, dict[str, Array]]:
        values, luck = jax.random.uniform(key, (2, bidders))
        waiting, payoffs, prices = jnp.ones(bidders, bool), jnp.zeros(bidders), {}
        for sale in sales:
            bids = jnp.concatenate([act(bidder, sale, [values[bidder]], waiting[bidder]) for bidder in range(bidders)])
            bids = jnp.where(waiting, bids, -1)
            wins = jnp.arange(bidders) == jnp.argmax(jnp.where(bids == bids.max(), luck, -1))
            prices[f"price in {sale}"] = price = (bids if options.price == 1 else jnp.where(wins, 0, bids)).max()
            waiting, payoffs = waiting & ~wins, payoffs + wins * (values - price)
        return payoffs, {"revenue": jnp.stack([*prices.values()]).sum(), **prices}

    def equilibrium(player: int, move: str, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return seen * (bidders - units) / (bidders - sales.index(move) - (options.price - 1))

    return SequentialGame(
        bidders,
        dict.fromkeys(sales, Box(0, 1)),
        play,
        symmetric=True,
        equilibrium=equilibrium,
        player_names="bidder",
        action_names="bid",
        observation_names="value",
    )
