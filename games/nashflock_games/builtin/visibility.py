"""The visibility game of Lotker, Patt-Shamir and Tuttle (2008): a point earns the gap to the next, or to 1."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import VisibilityOptions
from nashflock_games.game import Game
from nashflock_games.spaces import Box


def _payoff(point: Array, rivals: Sequence[Array]) -> Array:
    following, tied = jnp.ones_like(point), jnp.ones_like(point)
    for rival in rivals:
        following = jnp.where(rival > point, jnp.minimum(following, rival), following)
        tied = jnp.where(rival == point, tied + 1, tied)
    # Tied points are put in a random order, and the last takes the whole gap.
    return (following - point) / tied


def _payoffs(_: None, actions: Sequence[Array]) -> Array:
    points = [action[0] for action in actions]
    return jnp.stack([_payoff(point, points[:i] + points[i + 1 :]) for i, point in enumerate(points)])


def _two_player_equilibrium(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The density 1/(1-x) on [0, 1-1/e]."""
    return 1 - np.exp(-rng.random((len(observations), 1)))


def visibility(options: VisibilityOptions) -> Game:
    return Game(
        actions=[Box(0, 1)] * options.players,
        payoffs=_payoffs,
        symmetric=True,
        equilibrium=_two_player_equilibrium if options.players == 2 else None,
        action_names="position",
    )
