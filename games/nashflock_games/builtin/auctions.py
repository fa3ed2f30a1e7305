"""Sealed-bid auctions of one item, under five structures of information."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from nashflock_games.builtin import auction_equilibria as known
from nashflock_games.builtin.distributions import value_distributions
from nashflock_games.builtin.options import AuctionOptions, PrivateValuesOptions, spread
from nashflock_games.builtin.ranking import chance_against, kth_highest, top_rivals
from nashflock_games.game import Game
from nashflock_games.spaces import Box


def _terms(options: AuctionOptions, actions: Sequence[Array]) -> list[tuple[Array, Array]]:
    """Each bidder's chance of winning, and what it pays if it wins."""
    bids, terms = [action[0] for action in actions], []
    for bidder, (bid, rivals) in enumerate(zip(bids, top_rivals(bids), strict=True)):
        chance = chance_against(bid, rivals)
        if options.price <= 2:
            price = bid if options.price == 1 else rivals.bid
        else:
            price = kth_highest(bids[:bidder] + bids[bidder + 1 :], options.price - 1)
        if options.reserve > 0:
            chance = jnp.where(bid >= options.reserve, chance, 0.0)
            price = price if options.price == 1 else jnp.maximum(price, options.reserve)
        terms.append((chance, price))
    return terms


def _utility(gain: Array, risk_aversion: float) -> Array:
    """Constant relative risk aversion is defined for gains alone, so a loss counts at face value."""
    return gain if risk_aversion == 0 else jnp.where(gain > 0, jnp.abs(gain) ** (1 - risk_aversion), gain)


def _auction(
    options: AuctionOptions,
    values: Callable[[Array], Sequence[Array]],
    *,
    alike: bool = True,
    sees: str = "value",
    **information: Any,
) -> Game:
    aversions = spread(options.risk_aversion, options.players)

    def payoff(value: Array, chance: Array, price: Array, aversion: float) -> Array:
        if not options.all_pay:
            return chance * _utility(value - price, aversion)
        if aversion == 0:
            return chance * value - price
        return chance * _utility(value - price, aversion) + (1 - chance) * _utility(-price, aversion)

    def payoffs(state: Array, actions: Sequence[Array]) -> Array:
        chances, prices = zip(*_terms(options, actions), strict=True)
        return jnp.stack(list(map(payoff, values(state), chances, prices, aversions)))

    def statistics(state: Array, actions: Sequence[Array]) -> dict[str, Any]:
        terms, worths = _terms(options, actions), values(state)
        best = reduce(jnp.maximum, worths)
        shares = [jnp.where(best > 0, worth / best, 1.0) for worth in worths]
        return {
            "revenue": sum(price if options.all_pay else chance * price for chance, price in terms),
            "efficiency": sum(chance * share for (chance, _), share in zip(terms, shares, strict=True)),
        }

    return Game(
        actions=[Box(0, math.inf)] * options.players,
        payoffs=payoffs,
        statistics=statistics,
        symmetric=alike and len(set(aversions)) == 1,
        player_names="bidder",
        action_names="bid",
        observation_names=sees,
        **information,
    )


def _replace(draws: Array, entries: dict[int, Array]) -> Array:
    for index, entry in entries.items():
        draws = jnp.where(jnp.arange(len(draws)) == index, entry, draws)
    return draws


def private_values(options: PrivateValuesOptions) -> Game:
    """The state is the bidders' independent values, and each sees its own."""
    n, distributions = options.players, value_distributions(options)
    alike = len(set(distributions)) == 1

    def sample_state(key: Array) -> Array:
        levels = jax.random.uniform(key, (n,))
        if alike:
            return distributions[0].quantile(levels)
        return jnp.stack([distribution.quantile(levels[i]) for i, distribution in enumerate(distributions)])

    return _auction(
        options,
        lambda values: [values[i] for i in range(n)],
        alike=alike,
        sample_state=sample_state,
        observe=lambda values, player: values[player : player + 1],
        sample_state_given=lambda key, player, seen: _replace(sample_state(key), {player: seen[0]}),
        equilibrium=known.private_values(options, distributions),
    )


def common_values(options: AuctionOptions) -> Game:
    """The state is n factors and then the value, all uniform. A bidder sees the value times its own factor."""
    n = options.players

    def sample_state_given(key: Array, player: int, seen: Array) -> Array:
        draws = jax.random.uniform(key, (n + 1,))
        return _replace(draws, {n: seen[0] ** draws[n], player: seen[0] ** (1 - draws[n])})

    return _auction(
        options,
        lambda state: [state[n]] * n,
        sample_state=lambda key: jax.random.uniform(key, (n + 1,)),
        observe=lambda state, player: state[player : player + 1] * state[n],
        sample_state_given=sample_state_given,
        sees="signal",
        equilibrium=known.common_values(options),
    )


def affiliated_values(options: AuctionOptions) -> Game:
    """The state is n own terms and then a shared one, all uniform. A bidder sees its own plus the shared."""
    n = options.players

    def sample_state_given(key: Array, player: int, seen: Array) -> Array:
        draws = jax.random.uniform(key, (n + 1,))
        low, high = jnp.maximum(seen[0] - 1, 0), jnp.minimum(seen[0], 1)
        shared = low + (high - low) * draws[n]
        return _replace(draws, {n: shared, player: seen[0] - shared})

    return _auction(
        options,
        lambda state: [state[n] + sum(state[i] for i in range(n)) / n] * n,
        sample_state=lambda key: jax.random.uniform(key, (n + 1,)),
        observe=lambda state, player: state[player : player + 1] + state[n],
        sample_state_given=sample_state_given,
        sees="signal",
        equilibrium=known.affiliated_values(options),
    )


def _sample_value(key: Array) -> Array:
    return jax.random.uniform(key, (1,))


def complete_information(options: AuctionOptions) -> Game:
    """The state is one uniform value, which everyone sees."""
    return _auction(
        options,
        lambda value: [value[0]] * options.players,
        sample_state=_sample_value,
        observe=lambda value, player: value,
        sample_state_given=lambda key, player, seen: seen,
        equilibrium=known.complete_information(options),
    )


def asymmetric_information(options: AuctionOptions) -> Game:
    """The state is one uniform value. Bidder 0 sees it, and the others see 0."""
    return _auction(
        options,
        lambda value: [value[0]] * options.players,
        alike=False,
        sample_state=_sample_value,
        observe=lambda value, player: value if player == 0 else jnp.zeros(1),
        sample_state_given=lambda key, player, seen: seen if player == 0 else _sample_value(key),
        equilibrium=known.asymmetric_information(options),
    )
