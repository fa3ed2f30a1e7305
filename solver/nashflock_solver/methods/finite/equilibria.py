"""A Nash equilibrium of a finite Bayesian game, at the end of its logit path."""

import numpy as np

from nashflock_solver.methods.table.finite_game import ByLearner, FiniteGame
from nashflock_solver.methods.table.logit_path import LogitPath

_ATTEMPTS = 12
# Of the payoffs' spread.
_EXACT = 1e-6
# The logit path leaves some weight on every action.
_DUST = 1e-6
# The share of a guess that is spread over all actions.
_DOUBT = 0.01


def _regret(game: FiniteGame, weights: ByLearner) -> float:
    values = zip(game.masses, game.values(weights), weights, strict=True)
    return float(sum(masses @ (own.max(1) - (own * w).sum(1)) for masses, own, w in values))


def _dusted(weights: np.ndarray) -> np.ndarray:
    kept = np.where(weights > _DUST, weights, 0)
    return kept / kept.sum(1, keepdims=True)


def equilibrium(game: FiniteGame, guess: ByLearner | None, rng: np.random.Generator) -> ByLearner:
    """The path starts from the `guess`, or from even play. Where ties make it fork, it starts again a little aside."""
    shapes = [game.shapes[player] for player in game.learners]
    first = [np.log(own + _DOUBT / own.shape[1]) for own in guess] if guess else [np.zeros(own) for own in shapes]
    edges, spread = [np.zeros((0, 1))] * len(shapes), sum(float(table.std()) for table in game.tables)
    found: list[ByLearner] = []
    for attempt in range(_ATTEMPTS):
        priors = [own + attempt / 4 * rng.standard_normal(own.shape) for own in first]
        weights = LogitPath(game, edges, priors).follow()
        found += [[_dusted(own) for own in weights], weights]
        if exact := [own for own in found[-2:] if _regret(game, own) <= _EXACT * spread]:
            return exact[0]
    return min(found, key=lambda own: _regret(game, own))
