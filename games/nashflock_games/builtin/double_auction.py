"""Chatterjee and Samuelson's double auction: a buyer and a seller trade at the midpoint if the bid meets the ask."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.private import private_rows
from nashflock_games.game import Game
from nashflock_games.options import Options
from nashflock_games.spaces import Box


def _payoffs(state: Array, actions: Sequence[Array]) -> Array:
    (value, cost), (bid, ask) = state[:, 0], (action[0] for action in actions)
    price = (bid + ask) / 2
    return jnp.stack([jnp.where(bid >= ask, gain, 0.0) for gain in (value - price, price - cost)])


def _statistics(state: Array, actions: Sequence[Array]) -> dict[str, Any]:
    (value, cost), (bid, ask) = state[:, 0], (action[0] for action in actions)
    trade = jnp.where(bid >= ask, 1.0, 0.0)
    return {"gains_from_trade": trade * (value - cost), "trade": trade}


def _equilibrium(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The linear one, of many. Its gains from trade are 9/64."""
    return 2 / 3 * np.asarray(observations, float) + (1 / 12, 1 / 4)[player]


def double_auction(options: Options) -> Game:
    return Game(
        actions=[Box(0, 1)] * 2,
        payoffs=_payoffs,
        equilibrium=_equilibrium,
        statistics=_statistics,
        player_names=["buyer", "seller"],
        action_names=[["bid"], ["ask"]],
        observation_names=[["value"], ["cost"]],
        **private_rows(lambda key: jax.random.uniform(key, (2, 1))),
    )
