"""Anton and Yao's split-award auction: a buyer gives a job to one of two sellers, or half of it to each."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.private import private_rows
from nashflock_games.builtin.ranking import win_chances
from nashflock_games.game import Game
from nashflock_games.options import Options
from nashflock_games.spaces import Box

_LOWEST_COST, _HIGHEST_COST = 1.0, 1.4
# Half the job costs this share of the whole, so a split is always the cheapest way to do it.
_HALF_COST = 0.3


def _is_split(actions: Sequence[Array]) -> Array:
    first, second = actions
    return first[1] + second[1] <= jnp.minimum(first[0], second[0])


def _payoffs(costs: Array, actions: Sequence[Array]) -> Array:
    split, chances = _is_split(actions), win_chances([-asks[0] for asks in actions])
    return jnp.stack(
        [
            jnp.where(split, asks[1] - _HALF_COST * cost[0], chance * (asks[0] - cost[0]))
            for asks, cost, chance in zip(actions, costs, chances, strict=True)
        ]
    )


def _statistics(costs: Array, actions: Sequence[Array]) -> dict[str, Any]:
    first, second = actions
    price = jnp.minimum(first[1] + second[1], jnp.minimum(first[0], second[0]))
    return {"price": price, "split": jnp.where(_is_split(actions), 1.0, 0.0)}


def _equilibrium(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One of many: the highest price for half at which even the cheapest seller would not undercut for the whole."""
    half = (1 - _HALF_COST) * _LOWEST_COST
    return np.tile([2 * half, half], (len(observations), 1))


def split_award(options: Options) -> Game:
    return Game(
        actions=[Box([1.0, 0.3], [2.5, 1.2])] * 2,
        payoffs=_payoffs,
        symmetric=True,
        equilibrium=_equilibrium,
        statistics=_statistics,
        player_names="seller",
        action_names=["ask for the whole", "ask for half"],
        observation_names="cost",
        **private_rows(lambda key: jax.random.uniform(key, (2, 1), minval=_LOWEST_COST, maxval=_HIGHEST_COST)),
    )
