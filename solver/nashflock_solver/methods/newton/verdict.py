"""Turns a check's evidence into gaps with ranges, and says whether more plays could improve on them."""

from typing import Any

import numpy as np

from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.evaluation.estimates import estimate
from nashflock_solver.evaluation.outcomes import distances_and_statistics, summarise_statistics
from nashflock_solver.evaluation.result import Deviation, Evaluation, Evidence, PlayerEvaluation
from nashflock_solver.methods.newton.check import EXACT, FULL_SEARCH, Check
from nashflock_solver.methods.newton.iteration import Visit
from nashflock_solver.methods.newton.layout import Layout
from nashflock_solver.methods.newton.sampling import margin, mean, standard_error
from nashflock_solver.strategies.pure import PureProfile

# Shares of the stake that a search may have missed. One falls by 1/e with each so many tries for each dimension.
_TRIES_PER_DIMENSION = 3
# A peak between the rays is put at this over the tries, and an event that never came up at that over the states.
_BETWEEN_RAYS, _RARE = 1, 3
# A loss is rare if it lies so many interquartile ranges below the lower quartile.
_OUTLYING = 4


def _allowance(check: Check, role: int, size: float, trusted: bool) -> float:
    """For what the search may have missed, in a game whose gains have this `size`."""
    search, dimensions = check.searches[role], check.plays.layout.dimensions[role]
    # The two stencils tried four more actions for each dimension.
    missed = np.exp(-(search.played / dimensions + 4) / _TRIES_PER_DIMENSION)
    missed += (dimensions > 1 or check.has_chance) * _BETWEEN_RAYS / search.played
    missed += check.has_chance * _RARE / check.payoffs.shape[1]
    missed += not (trusted and check.models[role].is_complete)
    # The search met few states, so it may not have seen how to avoid a rare loss.
    payoffs = check.payoffs[role][~np.isnan(check.payoffs[role])]
    lower, upper = np.quantile(payoffs, [0.25, 0.75]) if len(payoffs) else (0, 0)
    rare_losses = np.maximum(lower - _OUTLYING * (upper - lower) - payoffs, 0).sum() / max(len(payoffs), 1)
    return float(missed * size + 2 * rare_losses + search.hidden() + check.within_stencil[role])


def _player(check: Check, role: int, typical_stake: float, trusted: bool) -> tuple[PlayerEvaluation, float]:
    """With the part of its high end that is an allowance."""
    payoff = float(np.nan_to_num(mean(check.payoffs[role])))
    paid: dict[str, Any] = {"payoff": payoff, "payoff_error": standard_error(check.payoffs[role])}
    if role not in check.models:
        kept = Deviation(observation=(), action=check.point[check.plays.layout.places[role]].tolist(), gain=0)
        return PlayerEvaluation(gap=0, low=0, high=0, deviation=kept, stake=0, fixed=True, **paid), 0.0
    (action, gains), model, stake = check.best[role], check.models[role], check.stakes[role]
    found, low = float(np.fmax(mean(gains), 0)), check.sure_gain(role)
    # A player who stays out could be missing as much as the others have.
    allowance = _allowance(check, role, max(stake, typical_stake, 2 * found), trusted)
    high = np.fmax(model.high, mean(gains) + margin(gains)) + allowance + np.finfo(float).eps * abs(payoff)
    shown = Deviation(observation=(), action=action.tolist(), gain=found)
    evaluation = PlayerEvaluation(
        gap=min(max(model.gain * trusted, found), high),
        low=low,
        high=high,
        deviation=shown,
        deviation_error=float(standard_error(gains)) if check.has_chance else None,
        responses=(shown,),
        stake=stake,
        **paid,
    )
    return evaluation, allowance


def _with_outcomes(check: Check, evaluation: Evaluation) -> Evaluation:
    plays, count = check.plays, check.payoffs.shape[1]
    profile = plays.layout.profile(check.point)
    values = plays.simulator.statistics(plays.deal(count), [np.tile(action, (count, 1)) for action in profile])
    statistics = summarise_statistics(values, count)
    if not check.has_chance:
        statistics["statistic_errors"] = dict.fromkeys(values, 0.0)
    return distances_and_statistics(
        evaluation, plays.simulator, PureProfile(plays.layout.profile(check.point)), plays.rng, statistics
    )


def verdict_of(check: Check, trusted: bool) -> Verdict:
    """Unless the local models are `trusted`, the range allows for the whole stake."""
    layout, searches = check.plays.layout, check.searches.values()
    # Without a stake, the payoffs must do.
    typical = check.stake / len(searches) or float(np.nan_to_num(abs(mean(check.payoffs))).mean())
    roles = [_player(check, role, typical, trusted) for role in range(len(layout.leaders))]
    players, allowances = zip(*(roles[role] for role in layout.role_of), strict=True)
    tries = min(search.played for search in searches)
    scored = f", then scored on {check.payoffs.shape[1]:,} fresh states" * check.has_chance
    caveats = {
        "A peak narrower than the gaps between the plays, or an event too rare to have come up, would be missed.": True,
        "The payoffs may not be smooth here, so the high end is only a rough allowance.": not trusted,
    }
    description = (
        f"Best responses found from slopes and curvatures, and among at least {tries:,} actions near and far "
        f"for each player{scored}."
    )
    evidence = Evidence(kind="slopes", plays=check.plays.used - check.first_play)
    evaluation = estimate(players, evidence, description, caveats).model_copy(update={"allowance": sum(allowances)})
    gap, stake = evaluation.nashconv, evaluation.stake or 0
    exact = gap <= (NEGLIGIBLE if check.has_chance else EXACT) * stake and evaluation.quality == "close"
    return Verdict(evaluation=_with_outcomes(check, evaluation), settled=exact and tries >= 0.9 * FULL_SEARCH)


def reading_of(visit: Visit, layout: Layout) -> Verdict:
    """From one step's slopes. No deviation has been played, so the range has no high end."""
    chart, step = visit.chart, visit.aim * visit.units
    gains = np.bincount(chart.roles, (visit.slopes - visit.stiffness * step / 2) * step, len(layout.leaders))
    replies = layout.project(chart.point + step @ chart.basis)
    roles = [
        PlayerEvaluation(
            gap=gain,
            low=0,
            high=np.inf if dimensions else 0,
            payoff=np.nan_to_num(mean(payoffs)),
            payoff_error=float(standard_error(payoffs)),
            deviation=Deviation(observation=(), action=replies[places].tolist(), gain=gain),
            fixed=not dimensions,
        )
        for gain, payoffs, places, dimensions in zip(
            gains, visit.payoffs, layout.places, layout.dimensions, strict=True
        )
    ]
    description = "Estimated from the slopes alone. No deviation has been tried yet, so the range has no high end."
    evaluation = estimate([roles[role] for role in layout.role_of], Evidence(kind="slopes", plays=0), description, {})
    return Verdict(evaluation=evaluation.model_copy(update={"stake": None}), settled=False)
