"""Small games with NashConvs that can be worked out by hand."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from nashflock_games.game import BlackBoxGame, Game
from nashflock_games.loading.load import load_game
from nashflock_games.spaces import Box
from nashflock_solver.evaluation.evaluator import Evaluator


@cache
def built_in(name, **options):
    """The game and an evaluator of it, whose compilations all tests share."""
    game, _ = load_game(name, options)
    return game, Evaluator(game)


def bidding(share):
    """Bids a share of the value. Against it the best first-price bid is half the value, or the rival's top bid."""
    return lambda player, values, rng: share * values


def shading_nashconv(share):
    """Of two first-price bidders with U[0, 1] values who both use `bidding(share)`, for a share of at least 1/2."""
    return 2 * (1 / (12 * share) - (1 - share) / 3)


def playing(action):
    return lambda player, observations, rng: np.tile(action, (len(observations), 1))


def first_price(*, scale=1.0, offset=0.0, payoff_scale=1.0, payoff_offset=0.0, space=None):
    """Without a conditional sampler. A bid of b is written as offset + scale * b."""

    def payoffs(values, actions):
        bids = (jnp.concatenate(actions) - offset) / scale
        wins = bids == bids.max()
        return payoff_offset + payoff_scale * wins / wins.sum() * (values - bids)

    return Game(
        [space or Box(offset, math.inf)] * 2,
        payoffs,
        lambda key: jax.random.uniform(key, (2,)),
        lambda values, player: values[player : player + 1],
    )


class PlainFirstPrice:
    """The same auction as a black box that counts its plays."""

    def __init__(self, conditional):
        self.plays = 0
        self.game = BlackBoxGame(
            [Box(0, 1)] * 2,
            self._payoffs,
            lambda rng, n: rng.random((n, 2)),
            lambda values, player: values[:, player : player + 1],
            sample_state_given=self._given if conditional else None,
            batched=True,
        )

    def _payoffs(self, values, actions):
        self.plays += len(values)
        bids = np.concatenate(actions, axis=1)
        return (np.sign(bids - bids[:, ::-1]) + 1) / 2 * (values - bids)

    def _given(self, rng, player, observations):
        values = rng.random((len(observations), 2))
        values[:, player] = observations[:, 0]
        return values
