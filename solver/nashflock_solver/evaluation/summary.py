"""Turns each player's best responses into gaps with ranges, and says what they mean."""

import numpy as np

from nashflock_games.spaces import Box, Space
from nashflock_solver.evaluation.outcomes import Distance, Outcomes
from nashflock_solver.evaluation.region import REACH
from nashflock_solver.evaluation.result import Deviation, Evaluation, Method, PlayerEvaluation
from nashflock_solver.evaluation.situations import Findings

_RESPONSES = 64
# The normal quantile that leaves 1% above it.
_Z = 2.326
_FEW_PLAYS = 1000


def _margin(error: float, freedom: float) -> float:
    """`error` times Student's quantile, by the first terms of its expansion in the degrees of freedom."""
    return error * (_Z + (_Z**3 + _Z) / (4 * freedom) + (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / (96 * freedom**2))


def _range(findings: list[Findings], spreads: np.ndarray, method: Method) -> tuple[float, float, float]:
    """The estimate, low end and high end of the sum of these players' gaps.

    A response looks better than the best one on the plays that it was chosen on, and is no better than the best one
    on fresh plays. The truth lies half of the way up near a smooth maximum, a quarter where payoffs jump from play
    to play, and at the bottom where they are flat. The estimate takes a third.
    """
    fitted, scored = (np.array([f.weights @ getattr(f, name) for f in findings]) for name in ("fitted", "scored"))
    variances = np.array([f.error**2 for f in findings])
    # Welch and Satterthwaite's degrees of freedom for a sum.
    freedom = 1 / ((variances / variances.sum()) ** 2 @ [1 / f.freedom for f in findings]) if variances.any() else 1
    margin = _margin(float(variances.sum()) ** 0.5, freedom)
    # A sample of n plays is apt to miss altogether what happens once in n.
    unseen = float(np.linalg.norm(spreads / [f.scored_plays for f in findings]))
    estimate = np.maximum(scored + (fitted - scored) / 3 if method == "search" else fitted, 0).sum()
    low = max(min(scored.sum() - margin - unseen, estimate), 0)
    return float(estimate), float(low), float(max(fitted.sum(), scored.sum(), estimate) + margin + unseen)


def _deviations(found: Findings, rows: np.ndarray) -> tuple[Deviation, ...]:
    return tuple(
        Deviation(observation=found.observations[row].tolist(), action=found.actions[row].tolist(), gain=gain)
        for row, gain in zip(rows, np.maximum(found.scored[rows], 0), strict=True)
    )


def _description(findings: list[Findings], method: Method) -> str:
    rows, plays = len(findings[0].weights), findings[0].scored_plays
    if method != "search":
        how = "the best action of a grid" if method == "paper" else "a mixed-integer program's best allocation"
        return f"The paper's estimate: {how} at {rows} observations, on {plays // rows} states each."
    how = "learned over cells of observations" if any(f.learned for f in findings) else "found by search"
    return (
        f"Best responses {how}, then scored on {min(f.scored_plays for f in findings):,} fresh plays for each player."
    )


def _caveats(spaces: list[Space], findings: list[Findings], method: Method) -> tuple[str, ...]:
    if method != "search":
        noise = "It takes a maximum over noise, so it reads too high near an equilibrium."
        return (noise, "It misses gains between the points of its grid.") if method == "paper" else (noise,)
    caveats = {
        "A narrow peak that the search missed, or a gain at rare observations, would make NashConv higher.": True,
        "The game has no sample_state_given, so a response that changes sharply with the observation may be missed.": (
            any(found.learned for found in findings)
        ),
        f"Unbounded actions were sampled up to {REACH} times the range in play, and ever more sparsely.": any(
            isinstance(space, Box) and not np.isfinite(space.upper - space.lower).all() for space in spaces
        ),
        "With so few payoffs the search was coarse: allow more before relying on the high end.": any(
            found.scored_plays < _FEW_PLAYS for found in findings
        ),
    }
    return tuple(caveat for caveat, applies in caveats.items() if applies)


def summarise(
    spaces: list[Space],
    findings: list[Findings],
    outcomes: Outcomes,
    distances: list[Distance | None],
    method: Method,
    payoffs_used: int,
    with_responses: bool,
) -> Evaluation:
    """`findings` and `distances` cover every player, or only the first when it stands for all."""
    copies = len(spaces) // len(findings)
    players = []
    for player, (found, distance) in enumerate(zip(findings, distances, strict=True)):
        gap, low, high = _range([found], outcomes.spreads[[player]], method)
        rows = np.unique(np.linspace(0, len(found.weights) - 1, _RESPONSES * with_responses).round().astype(int))
        evaluation = PlayerEvaluation(
            gap=gap,
            low=low,
            high=high,
            payoff=outcomes.payoffs.mean() if copies > 1 else outcomes.payoffs[player],
            payoff_error=outcomes.errors[player],
            deviation=_deviations(found, np.minimum(found.fitted, found.scored).argmax(keepdims=True))[0],
            responses=_deviations(found, rows),
            distance=distance.value if distance else None,
        )
        players += [evaluation] * copies
    nashconv, low, high = (copies * end for end in _range(findings, outcomes.spreads[: len(findings)], method))
    known = [distance for distance in distances if distance]
    return Evaluation(
        nashconv=nashconv,
        low=low,
        high=high,
        players=tuple(players),
        statistics=outcomes.statistics,
        distance=float(np.sqrt(np.mean([distance.value**2 for distance in known]))) if known else None,
        distance_kind=("rmse" if all(distance.to_pure for distance in known) else "wasserstein") if known else None,
        method=method,
        description=_description(findings, method),
        caveats=_caveats(spaces, findings, method),
        payoffs_used=payoffs_used,
    )
