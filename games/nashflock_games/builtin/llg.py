"""The local-local-global auction: bidders 0 and 1 each want one item, and bidder 2 wants both or none."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import LlgOptions
from nashflock_games.builtin.ranking import Top, chance_against
from nashflock_games.game import Game
from nashflock_games.spaces import Box

_HIGHEST_VALUES = np.array([1, 1, 2], np.float32)


def _log_curve(x: np.ndarray, apart: float) -> np.ndarray:
    return np.log1p(apart * x) / apart if apart else x


def _local_bid(rule: str, correlation: float, value: np.ndarray) -> np.ndarray:
    """The local bidders' equilibrium, from Ausubel and Baranov (2020). The global bidder bids its value."""
    apart = 1 - correlation
    if rule == "nearest-vcg":
        threshold = apart / (3 + math.sqrt(9 - apart**2))
        return np.maximum(2 * (value - threshold) / (2 + correlation), 0)
    if rule == "nearest-zero":
        return np.maximum(1 + _log_curve(np.maximum(value, 1e-9) - 1, apart), 0)
    return -_log_curve(-value / 2, apart) if rule == "nearest-bid" else value


def _local_price(rule: str, own: Array, partner: Array, rival: Array) -> Array:
    """Under the nearest-point rules the two local bidders together pay the global bid."""
    if rule == "first-price":
        return own
    vcg = jnp.maximum(rival - partner, 0)
    if rule == "vcg":
        return vcg
    if rule == "nearest-vcg":
        return (rival + vcg - jnp.maximum(rival - own, 0)) / 2
    nearest = rival / 2 if rule == "nearest-zero" else (rival + own - partner) / 2
    return jnp.clip(nearest, vcg, jnp.minimum(own, rival))


def llg(options: LlgOptions) -> Game:
    def terms(actions: Sequence[Array]) -> list[tuple[Array, Array]]:
        """Each bidder's chance of winning, and what it pays if it wins."""
        first, second, both = (action[0] for action in actions)
        locals_win = chance_against(first + second, Top(both, 1.0))
        return [
            (locals_win, _local_price(options.rule, first, second, both)),
            (locals_win, _local_price(options.rule, second, first, both)),
            (1 - locals_win, both if options.rule == "first-price" else first + second),
        ]

    def payoffs(values: Array, actions: Sequence[Array]) -> Array:
        return jnp.stack([chance * (values[i] - price) for i, (chance, price) in enumerate(terms(actions))])

    def statistics(values: Array, actions: Sequence[Array]) -> dict[str, Array | float]:
        outcome = terms(actions)
        welfare = sum(chance * values[i] for i, (chance, _) in enumerate(outcome))
        best = jnp.maximum(values[0] + values[1], values[2])
        revenue = sum(chance * price for chance, price in outcome)
        return {"revenue": revenue, "efficiency": jnp.where(best > 0, welfare / best, 1.0)}

    def draw(key: Array) -> tuple[Array, Array | bool]:
        """Three independent values, and whether the local bidders share one."""
        if options.correlation == 0:
            return jax.random.uniform(key, (3,)) * _HIGHEST_VALUES, False
        levels = jax.random.uniform(key, (4,))
        return levels[:3] * _HIGHEST_VALUES, levels[3] < options.correlation

    def share(values: Array, shared: Array | bool, source: int) -> Array:
        return values if shared is False else jnp.where(shared & (jnp.arange(3) < 2), values[source], values)

    def sample_state(key: Array) -> Array:
        return share(*draw(key), source=0)

    def sample_state_given(key: Array, player: int, seen: Array) -> Array:
        # A local value is uniform whether it is shared or not, so seeing it leaves the odds of sharing unchanged.
        values, shared = draw(key)
        return share(jnp.where(jnp.arange(3) == player, seen, values), shared, source=1 if player == 1 else 0)

    def equilibrium(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        values = np.asarray(observations, float)
        return values if player == 2 else _local_bid(options.rule, options.correlation, values)

    return Game(
        actions=[Box(0, math.inf)] * 3,
        payoffs=payoffs,
        sample_state=sample_state,
        observe=lambda values, player: values[player : player + 1],
        sample_state_given=sample_state_given,
        equilibrium=None if options.rule == "first-price" else equilibrium,
        statistics=statistics,
        player_names=["local bidder 0", "local bidder 1", "global bidder"],
        action_names="bid",
        observation_names="value",
    )
