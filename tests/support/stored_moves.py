"""The game of stored runs with several moves. They know it by its code, so it must not change."""

import numpy as np

import nashflock as nf


def first_price_in_moves():
    def play(rng, act):
        values = rng.random(2)
        bids = np.concatenate([act(player, "bid", [values[player]]) for player in (0, 1)])
        # Against a rival who bids half of its value, so that few episodes will do.
        return (values - bids) * np.minimum(2 * bids, 1)

    return nf.BlackBoxSequentialGame(2, {"bid": nf.Box(0, 1)}, play, symmetric=True)
