"""The chopstick auction of Szentes and Rosenthal (2003): three items are sold at once, and any two are worth 1."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.builtin.options import ChopstickOptions
from nashflock_games.builtin.ranking import Top, chance_against
from nashflock_games.game import Game
from nashflock_games.spaces import Box

_TETRAHEDRON = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [0, 0, 0]]) / 2


def chopstick(options: ChopstickOptions) -> Game:
    def worth_and_bill(own: Array, rival: Array) -> tuple[Array, Array]:
        a, b, c = (chance_against(own[item], Top(rival[item], 1.0)) for item in range(3))
        prices = own if options.price == 1 else rival
        # Each item's tie is broken by its own coin.
        return a * b + c * (a + b - 2 * a * b), a * prices[0] + b * prices[1] + c * prices[2]

    def payoffs(_: None, bids: Sequence[Array]) -> Array:
        return jnp.stack([jnp.subtract(*worth_and_bill(bids[i], bids[1 - i])) for i in range(2)])

    def statistics(_: None, bids: Sequence[Array]) -> dict[str, Array]:
        return {"revenue": worth_and_bill(bids[0], bids[1])[1] + worth_and_bill(bids[1], bids[0])[1]}

    def equilibrium(player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uniform on the surface of a tetrahedron, which is twice as large under the second price."""
        n = len(observations)
        faces = (rng.integers(4, size=(n, 1)) + np.arange(3)) % 4
        return options.price * np.einsum("nv,nvi->ni", rng.dirichlet(np.ones(3), n), _TETRAHEDRON[faces])

    return Game(
        actions=[Box(0, math.inf, shape=(3,))] * 2,
        payoffs=payoffs,
        symmetric=True,
        equilibrium=equilibrium,
        statistics=statistics,
        player_names="bidder",
        action_names="bid",
    )
