"""Nash equilibria of a table's game: at the end of its logit path, or near one that is known already."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack

from nashflock_solver.methods.finite.game import ByRole, DeviationGame
from nashflock_solver.methods.table.logit_path import WholePath

_ATTEMPTS, _LINEAR_PROGRAMS, _REPLIES_EACH = 12, 20, 4
# Of the payoffs' spread.
EXACT = 1e-6
# The logit path leaves some weight on every action.
_SUPPORT_CUTOFF = 1e-6
# The share of a guess that is spread over all actions.
_SMOOTHING = 0.01
# A descent ends when a step promises less than this share of NashConv.
_STALLED = 0.02
_MOST_COEFFICIENTS = 2**20


def is_exact(game: DeviationGame, weights: np.ndarray) -> bool:
    return game.nashconv(weights) <= EXACT * game.spread


def _trimmed(game: DeviationGame, weights: np.ndarray) -> np.ndarray:
    kept = np.where(weights > _SUPPORT_CUTOFF, weights, 0)
    return kept / game.lines.total(kept)[game.lines.owners]


def equilibrium(game: DeviationGame, guess: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """The path starts from the `guess`, or from even play. Where ties make it fork, it starts again a little aside."""
    owners, by_role = game.lines.owners, ByRole(game)
    first = np.zeros(len(owners)) if guess is None else np.log(guess + _SMOOTHING / np.bincount(owners)[owners])
    found = []
    for attempt in range(_ATTEMPTS):
        priors = by_role.logits(first + attempt / 4 * rng.standard_normal(len(first)))
        weights = _trimmed(game, by_role.flat(WholePath(by_role, priors, by_role.spreads).follow()))
        found.append(descend(game, weights))
        if is_exact(game, found[-1]):
            break
    return min(found, key=game.nashconv)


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
    return near if is_exact(game, near := descend(game, weights)) else equilibrium(game, weights, rng)


def descend(game: DeviationGame, weights: np.ndarray) -> np.ndarray:
    """Lowers NashConv by successive linear programming in a trust region. Only columns that rivals use get weight.

    Near a regular equilibrium this is Newton's method. For two players with a constant sum the first step is exact.
    """
    lines, used, nashconv, radius = game.lines, np.flatnonzero(game.lines.used), game.nashconv(weights), 1.0
    if len(used) * len(weights) > _MOST_COEFFICIENTS:
        return weights
    # The unknowns are the weights, and each agent's best value.
    members = csr_array((np.ones(len(weights)), (np.arange(len(weights)), lines.owners)))
    sums = hstack([members[used].T, csr_array((len(game.masses),) * 2)])
    masses, ones = game.masses[lines.owners], np.ones(len(game.masses))
    for _ in range(_LINEAR_PROGRAMS):
        if nashconv <= EXACT * game.spread:
            break
        gains, slopes, now = game.gains(weights) / game.spread, game.slopes(weights, used) / game.spread, weights[used]
        costs = -(masses * gains)[used] - (masses * weights) @ slopes
        bounds = [*zip((now - radius).clip(0), now + radius, strict=True), *[(None, None)] * len(ones)]
        limits = hstack([csr_array(slopes), -members])
        step = linprog(np.r_[costs, game.masses], limits, slopes @ now - gains, sums, ones, bounds, method="highs-ds")
        if not step.success or (promised := nashconv - (step.fun - costs @ now) * game.spread) < _STALLED * nashconv:
            break
        trial = np.zeros(len(weights))
        trial[used] = step.x[: len(used)]
        achieved = nashconv - game.nashconv(trial := _trimmed(game, trial))
        if achieved < promised / 4:
            radius = abs(trial - weights).max() / 3
        if achieved > 0:
            weights, nashconv = trial, nashconv - achieved
    return weights
