"""The local-local-global auction: bidders 0 and 1 each want one item, and bidder 2 wants both or none."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import LlgOptions
from nashflock_games.builtin.ranking import Top, chance_against
from nashflock_games.game import Game
from nashflock_games.spaces import Box

_HIGHEST_VALUES = np.array([1, 1, 2], np.float32)

# The local bidders' equilibrium bids, from Ausubel and Baranov (2020). The global bidder bids its value.
_LOCAL_BIDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "nearest-vcg": lambda value: np.maximum(value - 3 + 2 * math.sqrt(2), 0),
    "nearest-zero": lambda value: 1 + np.log(np.maximum(value, 1 / math.e)),
    "nearest-bid": lambda value: np.log(2 / (2 - value)),
    "vcg": lambda value: value,
}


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

    def sample_state(key: Array) -> Array:
        return jax.random.uniform(key, (3,)) * _HIGHEST_VALUES

    def equilibrium(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        values = np.asarray(observations, float)
        return values if player == 2 else _LOCAL_BIDS[options.rule](values)

    return Game(
        actions=[Box(0, math.inf)] * 3,
        payoffs=payoffs,
        sample_state=sample_state,
        observe=lambda values, player: values[player : player + 1],
        sample_state_given=lambda key, player, seen: jnp.where(jnp.arange(3) == player, seen, sample_state(key)),
        equilibrium=equilibrium if options.rule in _LOCAL_BIDS else None,
        statistics=statistics,
        player_names=["local bidder 0", "local bidder 1", "global bidder"],
        action_names="bid",
        observation_names="value",
    )
