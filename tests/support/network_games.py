"""Small smooth games whose gradients and equilibria are known. Workers can load them from this file."""

import jax.numpy as jnp
import numpy as np

from nashflock_games.game import Game
from nashflock_games.spaces import Box, Simplex

LINE = Box(-np.inf, np.inf)
PLANE = Box(-np.inf, np.inf, shape=(2,))


def mixed_company_payoffs(actions):
    """Only arithmetic, so that it serves NumPy and JAX alike."""
    (bid,), shares, (other_bid,), (position,) = actions
    return [
        bid * (shares[0] + other_bid) - bid**2,
        shares[0] * bid + shares[1] * position - shares[2] ** 2,
        other_bid * (1 - bid) - other_bid**2 * position,
        -((position - shares[1]) ** 2),
    ]


mixed_company = Game(
    actions=[Box(0, np.inf), Simplex(3), Box(0, np.inf), Box(1, 3)],
    payoffs=lambda state, actions: jnp.stack(mixed_company_payoffs(actions)),
)


def _bilinear_payoffs(state, actions):
    product = (actions[0][0] - 1) * (actions[1][0] - 1)
    return jnp.stack([product, -product])


# Its equilibrium is (1, 1); a network without inputs starts at (0, 0).
bilinear = Game(actions=[LINE, LINE], payoffs=_bilinear_payoffs)

# Player i's payoff is x'Q[i]x / 2 + B[i]'x + 1, where x joins a point of the plane and a point of the line.
Q = np.array([[[-2, 1, 3], [1, -1, -2], [3, -2, 1]], [[1, 0, -1], [0, 2, 1], [-1, 1, -3]]], np.float32)
B = np.array([[1, -2, 0.5], [-1, 0.5, 1.5]], np.float32)


def _quadratic_payoffs(state, actions):
    x = jnp.concatenate(actions)
    return jnp.asarray(Q) @ x @ x / 2 + jnp.asarray(B) @ x + 1


quadratic = Game(actions=[PLANE, LINE], payoffs=_quadratic_payoffs)
