"""Games that workers load in the cluster's tests."""

import ctypes
import os
import signal
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from nashflock_games.game import BlackBoxGame, Game
from nashflock_games.spaces import Box, Discrete


def _duel(x, y):
    return [x * (1 - x - y), y * (1 - x - y)]


duel = Game([Box(0, 1), Box(0, 1)], lambda _, actions: jnp.stack(_duel(actions[0][0], actions[1][0])))


def simulator(orders: str, noisy: bool = False):
    """The duel in NumPy. It misbehaves while the folder `orders` holds a file named after the misdeed."""
    folder, worker = Path(orders), os.environ.get("NASHFLOCK_WORKER_ID")

    def payoffs(_, actions):
        if (folder / "raise").exists():
            raise ZeroDivisionError("the market cleared at nothing")
        if (folder / "crash").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        if (order := folder / f"{worker}.hang").exists():
            order.unlink()
            # A call through PyDLL keeps the GIL.
            ctypes.PyDLL(None).sleep(600)
        values = np.stack(_duel(actions[0][:, 0], actions[1][:, 0]), axis=1)
        return values + noisy * np.random.default_rng().normal(0, 1e-3, values.shape)

    return BlackBoxGame([Box(0, 1), Box(0, 1)], payoffs, batched=True)


def pairwise():
    """Twelve unlike players, whose best replies go round. The finite solver gives up on them."""
    stakes = np.random.default_rng(0).normal(size=(12, 12, 6, 6)) * (1 - np.eye(12))[..., None, None]
    stakes, seats = jnp.asarray(stakes - stakes.transpose(1, 0, 3, 2)), np.arange(12)

    def payoffs(_, actions):
        picks = jnp.concatenate(actions).astype(int)
        return stakes[seats[:, None], seats, picks[:, None], picks].sum(1)

    return Game([Discrete(6)] * 12, payoffs)
