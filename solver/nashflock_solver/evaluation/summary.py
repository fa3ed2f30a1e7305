"""Turns each player's best responses into gaps with ranges, and says what they mean."""

from itertools import compress

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.evaluation.close_ups import Refinement
from nashflock_solver.evaluation.outcomes import Distance, Outcomes, overall_distance
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.evaluation.region import REACH
from nashflock_solver.evaluation.result import Deviation, Evaluation, Evidence, Method, PlayerEvaluation
from nashflock_solver.evaluation.situations import Findings
from nashflock_solver.evaluation.stakes import Stake

_RESPONSES = 64
# The normal quantile that leaves 1% above it.
_Z = 2.326
# The numbers of even candidates and of fresh plays at which what they could miss is put at the whole stake.
_CANDIDATES_PER_STAKE, _PLAYS_PER_STAKE = 2.5, 3
# A climb closes in on a peak geometrically: each so many tries leave 1/e of the gain that was left.
# On a ridge it takes as many for each pair of dimensions, since it must learn the ridge's direction.
_TRIES_PER_DIMENSION = 8


def _margin(error: float, freedom: float) -> float:
    """`error` times Student's quantile, by the first terms of its expansion in the degrees of freedom."""
    return error * (_Z + (_Z**3 + _Z) / (4 * freedom) + (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / (96 * freedom**2))


def _unsearched(found: Findings, stake: float, concave: bool, certain: bool) -> float:
    """What the search may have missed: a peak between its candidates, a slope that it did not finish, a rare event."""
    if found.coverage is None:
        return 0.0
    tried, spread, dimensions, _ = found.coverage
    narrow = _CANDIDATES_PER_STAKE / max(spread, 1)
    coarse = np.exp(-tried / (_TRIES_PER_DIMENSION * dimensions))
    rare = 0 if certain else _PLAYS_PER_STAKE / found.scored_plays
    gain = found.weights @ found.fitted
    missed = min(narrow + coarse + rare, 1) * max(stake, gain)
    # A few cells over several observed numbers can hide a slope altogether.
    if concave and not (found.learned and found.observations.shape[1] > 1):
        # Any slope shows in the first steps, so what a longer climb or smaller cells add goes with the gain found.
        # A rare event would not show, nor would a spike, and enough is kept for those to rule out `close`.
        left = gain * (2 * coarse / (1 - coarse) + found.learned)
        missed = min(missed, left + max(rare, 2 * CLOSE) * stake)
    return found.shortfall + _unresolved(found) + missed


def _along_ridges(found: Findings, stake: float, kink: float, space: Space) -> float:
    """Round steps stall once the slope along a ridge is less than that of its sides, with this much left to gain."""
    if found.coverage is None or not kink or space.continuous_dimensions < 2:
        return 0.0
    _, _, dimensions, tries = found.coverage
    hidden = min(dimensions * kink**2 / (4 * stake), stake) if stake else 0
    return hidden * np.exp(-tries / (_TRIES_PER_DIMENSION * dimensions**2))


def _refined(found: Findings) -> float:
    """What smaller cells surely add."""
    return max(found.refinement.gain - found.refinement.error, 0)


def _unresolved(found: Findings) -> float:
    """What they may add besides. Close-ups have a width too, and are taken to miss half as much again as they show.

    Their own noise is far greater than the cells', so it counts only as far as they show any gain.
    """
    gain, error = found.refinement
    return max(min(1.5 * gain + _Z * error, 3 * gain), 0) - _refined(found)


def _range(
    findings: list[Findings], spreads: np.ndarray, missed: np.ndarray, method: Method
) -> tuple[float, float, float]:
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
    refined = sum(map(_refined, findings))
    estimate = np.maximum(scored + (fitted - scored) / 3 if method == "search" else fitted, 0).sum()
    low = max(min(scored.sum() - margin - unseen, estimate), 0)
    # What the search missed adds to the truth, which lies half of the way up at most.
    halfway = max((fitted + scored).sum() / 2, scored.sum(), estimate)
    high = max(fitted.sum(), halfway + missed.sum()) + margin + unseen
    return float(estimate + refined), float(low), float(high + refined)


def _for_a_role(found: Findings, players: int) -> Findings:
    """Those who share a strategy share its gains, and the errors of their one sample add up in full."""
    refinement = Refinement(*(players * part for part in found.refinement))
    return found._replace(weights=players * found.weights, error=players * found.error, refinement=refinement)


def _deviations(found: Findings, rows: np.ndarray) -> tuple[Deviation, ...]:
    return tuple(
        Deviation(observation=found.observations[row].tolist(), action=found.actions[row].tolist(), gain=gain)
        for row, gain in zip(rows, np.maximum(found.scored[rows], 0), strict=True)
    )


def _description(findings: list[Findings], method: Method, certain: bool) -> str:
    if not findings:
        return "No player has a choice."
    rows, plays = len(findings[0].weights), findings[0].scored_plays
    if method != "search":
        how = "the best action of a grid" if method == "paper" else "a mixed-integer program's best allocation"
        return f"The paper's estimate: {how} at {rows} observations, on {plays // rows} states each."
    if certain:
        tried = min(found.coverage.tried for found in findings if found.coverage)
        return f"Every play is the same, so best responses were searched for among {tried:,} actions for each player."
    how = "learned as functions of the observation" if any(f.learned for f in findings) else "found by search"
    return (
        f"Best responses {how}, then scored on {min(f.scored_plays for f in findings):,} fresh plays for each player."
    )


def _caveats(spaces: list[Space], findings: list[Findings], method: Method, coarse: bool) -> tuple[str, ...]:
    if method != "search":
        noise = "It takes a maximum over noise, so it reads too high near an equilibrium."
        return (noise, "It misses gains between the points of its grid.") if method == "paper" else (noise,)
    caveats = {
        "A narrow peak that the search missed, or a gain at rare observations, would make NashConv higher.": True,
        "The game has no sample_state_given, so a response that changes sharply with the observation may be missed.": (
            any(found.learned for found in findings)
        ),
        f"Unbounded actions were sampled up to {REACH} times the range in play, and further unless payoffs fell.": any(
            not space.bounded for space in spaces
        ),
        "With so few payoffs the search was coarse: allow more before relying on the high end.": coarse,
    }
    return tuple(caveat for caveat, applies in caveats.items() if applies)


def summarise(
    profile: Profile,
    representatives: tuple[int, ...],
    by_player: dict[int, Findings],
    outcomes: Outcomes,
    measured: list[Stake] | None,
    distances: list[Distance | None],
    method: Method,
    payoffs_used: int,
    with_responses: bool,
) -> Evaluation:
    """`by_player`, `measured` and `distances` cover the `representatives`, in order."""
    spaces, evaluated, findings = profile.simulator.spaces, list(by_player), list(by_player.values())
    alike = np.equal.outer(evaluated, representatives)
    count, copies, choosing = len(findings), alike.sum(1), np.array([spaces[p].leaves_a_choice for p in evaluated])
    stakes = [stake.size for stake in measured or []]
    concave = [stake.concave for stake in measured] if measured else [False] * count
    # A player who stays out could be missing as much as the others have. Without stakes, the payoffs must do.
    typical = sum(stakes) / max(choosing.sum(), 1)
    sizes = np.maximum(stakes, typical) if stakes else (outcomes.spreads + abs(outcomes.payoffs))[evaluated]
    unsearched = np.array([_unsearched(*row, profile.certain) for row in zip(findings, sizes, concave, strict=True)])
    for index, own in enumerate(measured or []):
        unsearched[index] += _along_ridges(findings[index], sizes[index], own.kink, spaces[evaluated[index]])
    precision = np.finfo(float if profile.simulator.base.is_black_box else np.float32).eps
    missed, spreads = (
        unsearched + precision * abs(outcomes.payoffs[evaluated]) * choosing,
        outcomes.spreads[evaluated] * choosing,
    )
    players = {}
    for index, (player, found, distance) in enumerate(zip(evaluated, findings, distances, strict=True)):
        gap, low, high = _range([found], spreads[[index]], missed[[index]], method)
        rows = np.unique(np.linspace(0, len(found.weights) - 1, _RESPONSES * with_responses).round().astype(int))
        players[player] = PlayerEvaluation(
            gap=gap,
            low=low,
            high=high,
            payoff=outcomes.payoffs[alike[index]].mean(),
            payoff_error=outcomes.errors[player],
            deviation=_deviations(found, np.minimum(found.fitted, found.scored).argmax(keepdims=True))[0],
            responses=_deviations(found, rows),
            distance=distance.value if distance else None,
            stake=stakes[index] if stakes else None,
            fixed=not choosing[index],
        )
    roles = list(map(_for_a_role, findings, copies.tolist()))
    nashconv, low, high = _range(roles, copies * spreads, copies * missed, method)
    allowance = high - _range(roles, copies * spreads, 0 * missed, method)[2]
    return Evaluation(
        evidence=(Evidence(kind="search", plays=payoffs_used),),
        nashconv=nashconv,
        low=low,
        high=high,
        players=tuple(players[first] for first in representatives),
        **outcomes.statistics,
        **overall_distance([distances[evaluated.index(first)] for first in representatives]),
        method=method,
        description=_description(list(compress(findings, choosing)), method, profile.certain),
        caveats=_caveats(spaces, findings, method, unsearched.sum() > CLOSE * sizes.sum()),
        payoffs_used=payoffs_used,
        stake=float(copies @ stakes) if stakes else None,
        allowance=allowance,
    )
