"""Tullock's contest: everyone pays its effort, and wins the prize with odds in proportion to effort^r."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import TullockOptions, spread
from nashflock_games.game import Equilibrium, Game
from nashflock_games.spaces import Box


def tullock(options: TullockOptions) -> Game:
    prizes = spread(options.prize, options.players)

    def payoffs(_: None, actions: Sequence[Array]) -> Array:
        efforts = odds = [action[0] for action in actions]
        if options.exponent != 1:
            # Relative to the largest effort, high powers neither overflow nor all vanish.
            largest = reduce(jnp.maximum, efforts)
            odds = [jnp.where(largest > 0, effort / largest, 0.0) ** options.exponent for effort in efforts]
        total = sum(odds)
        chances = [jnp.where(total > 0, own / total, 1 / options.players) for own in odds]
        return jnp.stack(
            [prize * chance - effort for prize, chance, effort in zip(prizes, chances, efforts, strict=True)]
        )

    return Game(
        actions=[Box(0, prize) for prize in prizes],
        payoffs=payoffs,
        symmetric=len(set(prizes)) == 1,
        equilibrium=_equilibrium(np.array(prizes), options.exponent),
        statistics=lambda _, actions: {"total_effort": sum(action[0] for action in actions)},
        player_names="contestant",
        action_names="effort",
    )


def _equilibrium(prizes: np.ndarray, exponent: float) -> Equilibrium | None:
    """The pure equilibrium, where the first-order conditions leave nobody with a loss."""
    n = len(prizes)
    if exponent == 1:
        # Those who value the prize least stay out.
        ranked = np.sort(prizes)[::-1]
        total = np.max(np.arange(n) / np.cumsum(1 / ranked))
        efforts = np.maximum(total * (1 - total / prizes), 0)
    elif n == 2 or len(set(prizes)) == 1:
        odds = (prizes / prizes.max()) ** exponent
        chances = odds / odds.sum()
        if exponent * (1 - chances.min()) > 1:
            return None
        efforts = exponent * prizes * chances * (1 - chances)
    else:
        return None
    return lambda player, observations, rng: np.full((len(observations), 1), efforts[player])
