"""Two firms race for a patent. Each knows what it is worth to itself, and the larger investment wins it."""

import jax
import jax.numpy as jnp

import nashflock as nf


def payoffs(worths, actions):
    investments = jnp.concatenate(actions)
    wins = investments == investments.max()
    return wins / wins.sum() * worths - investments


game = nf.Game(
    actions=[nf.Box(0, 1), nf.Box(0, 1)],
    payoffs=payoffs,
    sample_state=lambda key: jax.random.uniform(key, (2,)),
    observe=lambda worths, player: worths[player : player + 1],
)
