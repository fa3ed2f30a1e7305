"""Von Neumann's poker: hands are uniform on [0, 1], both pay an ante of 1, and a bet may be called."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import PokerOptions
from nashflock_games.sequential import SequentialGame
from nashflock_games.spaces import Discrete


def poker(options: PokerOptions) -> SequentialGame:
    bet = options.bet

    def play(key: Array, act: Callable[..., Array]) -> tuple[Array, dict[str, Array]]:
        hands = jax.random.uniform(key, (2,))
        bets = act(0, "bet", [hands[0]])[0] == 1
        calls = act(1, "call", [hands[1]], bets)[0] == 1
        won = jnp.where(bets & ~calls, 1, jnp.sign(hands[0] - hands[1]) * (1 + bet * bets))
        return jnp.stack([won, -won]), {"share of hands that bet": bets}

    def equilibrium(player: int, move: str, hand: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The caller has others, which call as often between the bettor's two thresholds."""
        bluffs, strong, calls = np.array([bet, bet**2 + 4 * bet + 2, bet * (bet + 3)]) / ((bet + 1) * (bet + 4))
        return 1.0 * ((hand < bluffs) | (hand > strong) if move == "bet" else hand > calls)

    return SequentialGame(
        2,
        {"bet": Discrete(2), "call": Discrete(2)},
        play,
        equilibrium=equilibrium,
        player_names=["bettor", "caller"],
        action_names={"bet": "bet", "call": "call"},
        observation_names="hand",
    )
