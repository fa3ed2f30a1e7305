"""The black box of a stored run. The run holds a hash of this file, so it must not change."""

import numpy as np

import nashflock as nf


def _payoffs(values, actions):
    bids = np.concatenate(actions)
    wins = bids == bids.max()
    return wins / wins.sum() * (values - bids)


first_price = nf.BlackBoxGame(
    actions=[nf.Box(0, 1)] * 2,
    payoffs=_payoffs,
    sample_state=lambda rng: rng.random(2),
    observe=lambda values, player: [values[player]],
)
