"""Sums the players' checks into an evaluation, and says whether more plays could improve on it."""

import numpy as np

from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.evaluation.estimates import estimate
from nashflock_solver.evaluation.result import Evidence, PlayerEvaluation
from nashflock_solver.methods.surrogate.models.choosing import CONFIRMED
from nashflock_solver.methods.surrogate.results import ModelSolution

_KINDS = {"polynomial": "a piecewise polynomial", "kernel": "a Gaussian process", "network": "a neural network"}
# An error on fresh plays, as a share of the payoffs' spread.
_POOR_FIT = 0.3
# A run ends early only after this many plays for each player, so that a narrow peak had its chance to show.
_PLAYS_TO_SETTLE = 300
# Where one play tells all, far more precision costs few plays.
_NEGLIGIBLE_IF_CERTAIN, _HIGH_IF_CERTAIN = 1e-6, 1e-4


def verdict_for(
    solution: ModelSolution, players: list[PlayerEvaluation], error: float, fresh: int, plays: int
) -> Verdict:
    """`error` is the model's on the `fresh` plays, of `plays` in all."""
    findings, modelled = solution.findings, solution.findings.evaluation
    caveats = {
        "A peak narrower than the gaps between the plays, or an event too rare to have come up, would be missed.": True,
        f"The model fits badly: on fresh plays its errors are {min(error, 9.99):.0%} of the payoffs' spread. "
        "The payoffs are noisy or rough, or the plays too few.": error > _POOR_FIT,
    }
    description = (
        f"Best responses found in a model of the payoffs ({_KINDS[solution.model.kind]}), "
        f"and corrected by {fresh:,} plays that it was not fitted to."
    )
    summed = estimate(players, Evidence(kind="model", plays=fresh), description, caveats)
    gap, low, high, stake = summed.nashconv, summed.low, summed.high, summed.stake or 0
    if not findings.certain:
        # The players' sampling errors in the model's game partly cancel.
        low = min(low + modelled.low - sum(player.low for player in modelled.players), gap) if low else 0
        high = max(high + modelled.high - sum(player.high for player in modelled.players), gap)
    allowance = float(np.clip(modelled.allowance, 0, high - gap))
    evaluation = summed.model_copy(update={"low": float(max(low, 0)), "high": float(high), "allowance": allowance})
    exact = high <= NEGLIGIBLE * stake
    if findings.certain:
        exact = gap <= _NEGLIGIBLE_IF_CERTAIN * stake and high <= _HIGH_IF_CERTAIN * stake
    # With a true model, what is left is the solver's own error, and no play would lessen it.
    true_model = error <= CONFIRMED and findings.effort >= 1 and not findings.certain and low <= modelled.high
    spent = true_model and high - modelled.high <= max(2 * NEGLIGIBLE * stake, modelled.high / 8)
    return Verdict(evaluation=evaluation, settled=(exact or spent) and plays >= _PLAYS_TO_SETTLE * len(players))
