"""Who bids highest, as elementwise arithmetic. A tie gives each of the tied an equal chance."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Top(NamedTuple):
    """The highest of some bids, and how many bids equal it."""

    bid: Array
    ties: Array | float


def _merge(first: Top, second: Top) -> Top:
    ties = jnp.where(first.bid >= second.bid, first.ties, 0.0) + jnp.where(second.bid >= first.bid, second.ties, 0.0)
    return Top(jnp.maximum(first.bid, second.bid), ties)


def top_rivals(bids: Sequence[Array]) -> list[Top]:
    """Each bidder's strongest opposition, in linear time. It does not depend on that bidder's own bid."""
    tops = [Top(bid, 1.0) for bid in bids]
    before = list(accumulate(tops[:-1], _merge))
    after = list(accumulate(tops[:0:-1], _merge))[::-1]
    return [after[0], *map(_merge, before[:-1], after[1:]), before[-1]]


def chance_against(bid: Array, rivals: Top) -> Array:
    return jnp.where(bid > rivals.bid, 1.0, jnp.where(bid == rivals.bid, 1 / (1 + rivals.ties), 0.0))


def win_chances(bids: Sequence[Array]) -> list[Array]:
    return list(map(chance_against, bids, top_rivals(bids)))


def highest(bids: Sequence[Array], k: int) -> list[Array]:
    """The k highest bids, or all if there are fewer, from the top down."""
    leaders: list[Array] = []
    for bid in bids:
        for place, leader in enumerate(leaders):
            leaders[place], bid = jnp.maximum(leader, bid), jnp.minimum(leader, bid)
        if len(leaders) < k:
            leaders.append(bid)
    return leaders


def kth_highest(bids: Sequence[Array], k: int) -> Array:
    return highest(bids, k)[k - 1]
