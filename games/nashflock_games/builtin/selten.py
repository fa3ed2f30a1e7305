"""Selten's (1965) oligopoly with sticky demand, in which a firm leaves once its demand is below its cost.

Exit, and how a leaver's demand passes to the others, follow Bylka, Ambroszkiewicz and Komar (2000).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from nashflock_games.builtin.options import SeltenOptions
from nashflock_games.sequential import SequentialGame
from nashflock_games.spaces import Box

Market = tuple[Array, Array]


def selten(options: SeltenOptions) -> SequentialGame:
    """A firm sells its demand less its price. One that prices below the mean has more demand in the next period."""
    firms = range(len(options.costs))

    def play(_: Array, act: Callable[..., Array]) -> tuple[Array, dict[str, Array]]:
        costs = jnp.array(options.costs)

        def one_period(market: Market, period: Array) -> tuple[Market, Array]:
            demands, present = market
            prices = jnp.concatenate([act(firm, f"price {firm}", [period, demands], present[firm]) for firm in firms])
            profits = jnp.where(present, (prices - costs) * (demands - prices), 0)
            shifted = jnp.where(present, demands - prices + (present @ prices) / jnp.maximum(present.sum(), 1), 0)
            stays = shifted >= costs
            inherited = (~stays @ shifted**2) * shifted / jnp.maximum(stays @ shifted, 1e-9)
            return (jnp.sqrt(jnp.where(stays, shifted**2 + inherited, 0)), stays), profits

        start = jnp.ones(len(firms)), jnp.ones(len(firms), bool)
        (_, present), profits = jax.lax.scan(one_period, start, jnp.arange(options.periods))
        return profits.sum(0), {"firms left": present.sum()}

    # A firm that is left alone has at most the root of their number as its demand.
    highest = (len(firms) ** 0.5 + 1) / 2
    return SequentialGame(
        len(firms),
        {f"price {firm}": Box(options.costs[firm], highest) for firm in firms},
        play,
        player_names="firm",
        action_names="price",
        observation_names=["period", *(f"demand of firm {firm}" for firm in firms)],
    )
