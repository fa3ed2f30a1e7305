"""Nash equilibria of a table's game: at the end of its logit path, or near one that is known already."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack

from nashflock_solver.methods.finite.game import ByRole, DeviationGame
from nashflock_solver.methods.table.logit_path import WholePath

ATTEMPTS, _LINEAR_PROGRAMS, _REPLIES_EACH = 12, 20, 4
# Of the payoffs' spread.
EXACT = 1e-6
# The logit path leaves some weight on every action.
_SUPPORT_CUTOFF = 1e-6
# The share of a guess that is spread over all actions.
_SMOOTHING = 0.01
# A descent ends when a step promises less than this share of NashConv.
_STALLED = 0.02
_ZOOM = 100
_MOST_COEFFICIENTS = 2**20


def is_exact(game: DeviationGame, weights: np.ndarray, attempts: int = 1) -> bool:
    """The more `attempts` have failed, the less is asked."""
    return game.nashconv(weights) <= attempts**2 * EXACT * game.spread


def _trimmed(game: DeviationGame, weights: np.ndarray) -> np.ndarray:
    kept = np.where(weights > _SUPPORT_CUTOFF, weights, 0)
    return kept / game.lines.total(kept)[game.lines.owners]


def equilibrium(
    game: DeviationGame, guess: np.ndarray | None, rng: np.random.Generator, attempts: int = ATTEMPTS
) -> np.ndarray:
    """The path starts from the `guess`, or from even play. Where ties make it fork, it starts again a little aside."""
    owners, by_role = game.lines.owners, ByRole(game)
    first = np.zeros(len(owners)) if guess is None else np.log(guess + _SMOOTHING / np.bincount(owners)[owners])
    found = []
    for attempt in range(attempts):
        priors = by_role.logits(first + attempt / 4 * rng.standard_normal(len(first)))
        weights = _trimmed(game, by_role.flat(WholePath(by_role, priors, by_role.spreads).follow()))
        found.append(descend(game, weights, (weights > 0) | (game.gains(weights) > 0)))
        if is_exact(game, best := min(found, key=game.nashconv), attempt + 1):
            break
    return best


def equilibrium_near(game: DeviationGame, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """After the game has changed a little. A pure one is preferred, since it takes the fewest plays to check."""
    if is_exact(game, weights):
        return weights
    replied, lines = weights.copy(), game.lines
    for _ in range(_REPLIES_EACH * len(game.masses)):
        gains = game.gains(replied)
        column = (gains * game.masses[lines.owners]).argmax()
        replied[lines.owners == lines.owners[column]], replied[column] = 0, 1
        if is_exact(game, replied):
            return replied
    return (
        near
        if is_exact(game, near := descend(game, weights, lines.used))
        else equilibrium(game, weights, rng, ATTEMPTS // 4)
    )


def descend(game: DeviationGame, weights: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Lowers NashConv by successive linear programming in a trust region. Only `allowed` columns get weight.

    Near a regular equilibrium this is Newton's method. For two players with a constant sum the first step is exact.
    """
    lines, used, nashconv, radius = game.lines, np.flatnonzero(allowed), game.nashconv(weights), 1.0
    if len(used) * len(weights) > _MOST_COEFFICIENTS:
        return weights
    # The unknowns are the changes in the weights, and each agent's greatest gain.
    members = csr_array((np.ones(len(weights)), (np.arange(len(weights)), lines.owners)))
    sums = hstack([members[used].T, csr_array((len(game.masses),) * 2)])
    masses, zeros = game.masses[lines.owners], np.zeros(len(game.masses))
    for _ in range(_LINEAR_PROGRAMS):
        if nashconv <= EXACT * game.spread:
            break
        gains, slopes = game.gains(weights) / game.spread, game.slopes(weights, used) / game.spread
        costs = np.r_[-(masses * gains)[used] - (masses * weights) @ slopes, game.masses]
        # The solver's tolerances are absolute.
        unit = min(_ZOOM * nashconv / game.spread, 1)
        bounds = [(-min(own, radius) / unit, radius / unit) for own in weights[used]] + [(-np.inf, np.inf)] * len(zeros)
        step = linprog(costs, hstack([csr_array(slopes), -members]), -gains / unit, sums, zeros, bounds, "highs-ds")
        if not step.success or (promised := nashconv - step.fun * unit * game.spread) < _STALLED * nashconv:
            break
        trial = weights.copy()
        trial[used] += unit * step.x[: len(used)]
        achieved = nashconv - game.nashconv(trial := _trimmed(game, trial))
        if achieved < promised / 4:
            radius = abs(trial - weights).max() / 3
        if achieved > 0:
            weights, nashconv = trial, nashconv - achieved
    return weights
