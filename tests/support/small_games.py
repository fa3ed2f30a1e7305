"""Black boxes that are solved in a few dozen quick plays. A stored run knows `pennies`, so the code must not change."""

import numpy as np

import nashflock as nf


def _matching(_, sides):
    won = 1 if sides[0][0] == sides[1][0] else -1
    return [won, -won]


def _profits(_, actions):
    outputs = np.concatenate(actions)
    return outputs * (1 - outputs.sum())


pennies = nf.BlackBoxGame([nf.Discrete(2)] * 2, _matching)
market = nf.BlackBoxGame([nf.Box(0, 1)] * 2, _profits)
