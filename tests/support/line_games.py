"""Small black boxes on a line, which need no compiling."""

import numpy as np

import nashflock as nf


def wins(own, rival):
    return (own > rival) + 0.5 * (own == rival)


def _duel(payoff, top=1.0, **declared):
    def payoffs(_, actions):
        return np.column_stack([payoff(*actions), payoff(*actions[::-1])])

    return nf.BlackBoxGame([nf.Box(0, top)] * 2, payoffs, batched=True, **declared)


def all_pay(prize=1.0, symmetric=False):
    """Both bid uniformly up to the prize."""
    return _duel(lambda own, rival: prize * wins(own, rival) - own, 2 * prize, symmetric=symmetric)


contest = all_pay()
# Both make a third.
cournot = _duel(lambda own, rival: own * (1 - own - rival))
# No model fits its ripples, so its last check goes on to a search.
rippled = nf.BlackBoxGame(
    [nf.Box(0, 1, shape=(2,))],
    lambda _, actions: (np.sin(1e5 * actions[0]) / 1000 - (actions[0] - 0.5) ** 2).sum(1, keepdims=True),
    batched=True,
)
# No polynomial has its jump.
handicapped = nf.BlackBoxGame(
    [nf.Box(0, 1)] * 2,
    lambda _, bids: np.column_stack([wins(bids[0], 0.8 * bids[1]), wins(0.8 * bids[1], bids[0])]) - np.hstack(bids),
    batched=True,
)
