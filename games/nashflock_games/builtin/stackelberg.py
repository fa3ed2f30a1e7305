"""Stackelberg's duopoly: the follower sees the leader's output. The price is 1 less both outputs."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import StackelbergOptions
from nashflock_games.sequential import SequentialGame
from nashflock_games.spaces import Box


def stackelberg(options: StackelbergOptions) -> SequentialGame:
    def play(key: Array, act: Callable[..., Array]) -> tuple[Array, dict[str, Array]]:
        costs = jax.random.uniform(key, (2,), maxval=options.highest_cost)
        led = act(0, "lead", [costs[0]])
        outputs = jnp.concatenate([led, act(1, "follow", [costs[1], led])])
        price = 1 - outputs.sum()
        return (price - costs) * outputs, {"price": price}

    def equilibrium(player: int, move: str, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if move == "lead":
            return (1 + options.highest_cost / 2) / 2 - seen
        return np.maximum(1 - seen.sum(1, keepdims=True), 0) / 2

    return SequentialGame(
        2,
        {"lead": Box(0, 1), "follow": Box(0, 1)},
        play,
        equilibrium=equilibrium,
        player_names=["leader", "follower"],
        action_names="output",
        observation_names={"lead": ["cost"], "follow": ["cost", "leader's output"]},
    )
