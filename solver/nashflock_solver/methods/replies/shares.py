"""Sinkhorn's iteration, which fixes how often a logit strategy plays each action over all observations."""

import numpy as np

from nashflock_solver.simulation.least_squares import product
from nashflock_solver.strategies.logit import softmax

_ITERATIONS = 30
# An action that is rarer than this is left to fade.
_RARE = 1e-7


def with_shares(logits: np.ndarray, features: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Offset so that each action is played so often, on a sample of observations. Their first feature is constant."""
    odds, scaling = softmax(product(features, logits)), np.ones(len(shares))
    for _ in range(_ITERATIONS):
        played = scaling * np.einsum("n,nc->c", 1 / np.einsum("nc,c->n", odds, scaling), odds) / len(odds)
        scaling = (scaling * (shares + _RARE) / (played + _RARE)).clip(1e-20, 1e20)
    return np.vstack([logits[0] + np.log(scaling), logits[1:]])
