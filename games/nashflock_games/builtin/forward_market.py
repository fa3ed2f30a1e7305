"""Firms sell forward, see what was sold, and then compete in outputs (Allaz and Vila, 1993)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import ForwardMarketOptions
from nashflock_games.sequential import SequentialGame
from nashflock_games.spaces import Box


def forward_market(options: ForwardMarketOptions) -> SequentialGame:
    """The spot price is 1 less all outputs, and costs are 0. Buyers pay forward the spot price that they foresee."""
    firms = options.players

    def play(_: Array, act: Callable[..., Array]) -> tuple[Array, dict[str, Array]]:
        sold = jnp.concatenate([act(firm, "forward", []) for firm in range(firms)])
        outputs = jnp.concatenate([act(firm, "output", [sold[firm], sold.sum() - sold[firm]]) for firm in range(firms)])
        foreseen, spot = (1 - sold.sum()) / (firms + 1), 1 - outputs.sum()
        return foreseen * sold + spot * (outputs - sold), {"price": spot}

    def equilibrium(player: int, move: str, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if move == "forward":
            return np.full((len(seen), 1), (firms - 1) / (firms**2 + 1))
        return ((1 + seen @ [[firms], [-1]]) / (firms + 1)).clip(0, 1)

    return SequentialGame(
        firms,
        {"forward": Box(0, 1), "output": Box(0, 1)},
        play,
        symmetric=True,
        equilibrium=equilibrium,
        player_names="firm",
        action_names={"forward": "forward sale", "output": "output"},
        observation_names={"output": ["own forward sale", "others' forward sales"]},
    )
