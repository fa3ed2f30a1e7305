"""A sealed-bid auction of identical units, in which each bidder bids for several and the highest bids win."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import MultiUnitOptions
from nashflock_games.builtin.private import private_rows
from nashflock_games.builtin.ranking import highest
from nashflock_games.game import Equilibrium, Game
from nashflock_games.spaces import Box

# A number for each bidder and each of its units.
Table = list[list[Array]]


def _chances(bids: Table, units: int, lowest_winner: Array) -> Table:
    """A tie goes to the bid for an earlier unit and then by lot, so nobody wins a unit without those before it."""
    left = units - sum(jnp.where(bid > lowest_winner, 1.0, 0.0) for bid in chain(*bids))
    by_unit = []
    for column in zip(*bids, strict=True):
        tied = sum(jnp.where(bid == lowest_winner, 1.0, 0.0) for bid in column)
        share = jnp.clip(left / jnp.maximum(tied, 1), 0, 1)
        by_unit.append([jnp.where(bid == lowest_winner, share, bid > lowest_winner) for bid in column])
        left -= tied
    return [list(row) for row in zip(*by_unit, strict=True)]


def _displaced(bids: Table, bidder: int, units: int) -> list[Array]:
    """The rival bid that each of a bidder's units would push out, which is its VCG price."""
    rivals = highest(list(chain(*bids[:bidder], *bids[bidder + 1 :])), units)
    rivals += [jnp.zeros(())] * (units - len(rivals))
    return rivals[::-1][: len(bids[bidder])]


def _terms(options: MultiUnitOptions, actions: Sequence[Array]) -> tuple[Table, Table]:
    """The chance of winning each unit, and its price if it is won. A bidder's bids count from the highest down."""
    bids = [highest(list(action), options.demand) for action in actions]
    *_, lowest_winner, highest_loser = highest(list(chain(*bids)), options.units + 1)
    chances = _chances(bids, options.units, lowest_winner)
    if options.rule == "uniform":
        return chances, [[highest_loser] * options.demand] * options.players
    if options.rule == "vcg":
        return chances, [_displaced(bids, bidder, options.units) for bidder in range(options.players)]
    return chances, bids


def _expected(chances: Table, amounts: Table) -> list[Any]:
    return [sum(map(jnp.multiply, *rows)) for rows in zip(chances, amounts, strict=True)]


def multi_unit(options: MultiUnitOptions) -> Game:
    """The state has a row for each bidder: a value for each unit, or one for all if values are flat."""
    draws = 1 if options.values == "flat" else options.demand

    def sample_state(key: Array) -> Array:
        return jnp.stack(highest(list(jax.random.uniform(key, (draws, options.players))), draws), axis=1)

    def worths(state: Array) -> Table:
        return [[row[unit % draws] for unit in range(options.demand)] for row in state]

    def payoffs(state: Array, actions: Sequence[Array]) -> Array:
        chances, prices = _terms(options, actions)
        return jnp.stack(list(map(jnp.subtract, _expected(chances, worths(state)), _expected(chances, prices))))

    def statistics(state: Array, actions: Sequence[Array]) -> dict[str, Any]:
        (chances, prices), values = _terms(options, actions), worths(state)
        best = sum(highest(list(chain(*values)), options.units))
        return {
            "revenue": sum(_expected(chances, prices)),
            "efficiency": jnp.where(best > 0, sum(_expected(chances, values)) / best, 1.0),
        }

    return Game(
        actions=[Box(0, 1, shape=(options.demand,))] * options.players,
        payoffs=payoffs,
        symmetric=True,
        equilibrium=_equilibrium(options),
        statistics=statistics,
        player_names="bidder",
        action_names="bid",
        observation_names="value",
        **private_rows(sample_state),
    )


def _equilibrium(options: MultiUnitOptions) -> Equilibrium | None:
    """Each known one bids a multiple of a power of each unit's value."""
    shape = options.players, options.units, options.demand, options.values
    if options.rule == "vcg" or (options.rule, options.demand) == ("uniform", 1):
        factor, powers = 1.0, [1] * options.demand
    elif options.rule == "uniform" and shape == (2, 3, 2, "decreasing"):
        factor, powers = 1.0, [1, 2]
    elif (options.rule, options.values, options.demand) == ("pay-as-bid", "flat", options.units):
        # One bidder takes everything, as in a first-price auction of the lot.
        factor, powers = 1 - 1 / options.players, [1] * options.demand
    else:
        return None
    return lambda player, observations, rng: factor * np.asarray(observations, float) ** np.array(powers)
