"""LLLLGG at first price: four local and two global bidders each bid on two bundles of eight items in a ring."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.private import private_rows
from nashflock_games.game import Game
from nashflock_games.options import Options
from nashflock_games.spaces import Box

# Turning the ring by two items takes each bidder's bundles to those of the next of its kind. The last global bidder's
# go to the first one's in the other order.
_WANTED = [("AB", "BC"), ("CD", "DE"), ("EF", "FG"), ("GH", "HA"), ("ABCD", "EFGH"), ("CDEF", "GHAB")]
_HIGHEST_VALUES = np.array([1, 1, 1, 1, 2, 2], np.float32)
# No total exceeds 4, so multiples of 1 / _TICKS add up exactly in float32, and ties do not hang on rounding.
_TICKS = 2.0**22

# A bidder, and which of its two bundles.
Claim = tuple[int, int]


def _maximal_allocations() -> list[tuple[Claim, ...]]:
    """The 18 ways to sell bundles to which none can be added. Bids are never negative, so one of them is best."""

    def fits(claims: tuple[Claim, ...]) -> bool:
        items = "".join(_WANTED[bidder][bundle] for bidder, bundle in claims)
        return len(set(items)) == len(items) and len(dict(claims)) == len(claims)

    every = [(bidder, bundle) for bidder in range(len(_WANTED)) for bundle in range(2)]
    feasible = [claims for count in range(1, 5) for claims in combinations(every, count) if fits(claims)]
    return [claims for claims in feasible if not any(fits((*claims, more)) for more in every)]


_ALLOCATIONS = _maximal_allocations()


def _totals(amounts: Sequence[Sequence[Array]]) -> list[Array]:
    return [reduce(jnp.add, (amounts[bidder][bundle] for bidder, bundle in claims)) for claims in _ALLOCATIONS]


def _best_allocations(actions: Sequence[Array]) -> Array:
    """An integer with a bit set for each allocation whose bids have the highest total."""
    totals = _totals([[jnp.round(bid * _TICKS) for bid in action] for action in actions])
    best = reduce(jnp.maximum, totals)
    bits = reduce(jnp.add, (jnp.where(total == best, 1 << place, 0) for place, total in enumerate(totals)))
    # This divides by 1. XLA keeps a quotient, where it would work out a sum anew for each bidder, 7 times slower.
    return jax.lax.div(bits, jnp.sign(bits))


def _expected(amounts: Sequence[Sequence[Array]], actions: Sequence[Array]) -> Array:
    """Each bidder's amount for the bundle that it wins, averaged over the allocations that tie for the lead."""
    best = _best_allocations(actions)

    def wins(claim: Claim) -> Array:
        return jax.lax.population_count(best & sum(1 << i for i, claims in enumerate(_ALLOCATIONS) if claim in claims))

    ties = jax.lax.population_count(best)
    return jnp.stack([(wins((i, 0)) * row[0] + wins((i, 1)) * row[1]) / ties for i, row in enumerate(amounts)])


def _payoffs(values: Array, actions: Sequence[Array]) -> Array:
    return _expected([[values[i, j] - bids[j] for j in range(2)] for i, bids in enumerate(actions)], actions)


def _statistics(values: Array, actions: Sequence[Array]) -> dict[str, Any]:
    worths = [list(row) for row in values]
    best = reduce(jnp.maximum, _totals(worths))
    return {
        "revenue": reduce(jnp.maximum, _totals([list(action) for action in actions])),
        "efficiency": jnp.where(best > 0, _expected(worths, actions).sum() / best, 1.0),
    }


def llllgg(options: Options) -> Game:
    return Game(
        actions=[Box(0, top, shape=(2,)) for top in _HIGHEST_VALUES],
        payoffs=_payoffs,
        roles=["local"] * 4 + ["global"] * 2,
        statistics=_statistics,
        player_names=[f"local bidder {i}" for i in range(4)] + [f"global bidder {i}" for i in range(2)],
        action_names=[[f"bid for {bundle}" for bundle in bundles] for bundles in _WANTED],
        observation_names=[[f"value of {bundle}" for bundle in bundles] for bundles in _WANTED],
        **private_rows(lambda key: jax.random.uniform(key, (6, 2)) * _HIGHEST_VALUES[:, None]),
    )
