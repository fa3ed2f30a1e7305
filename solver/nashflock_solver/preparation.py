"""From a request to a plan: a few checking plays in the command, and then the rest of the check and calibration."""

from collections.abc import Callable

from nashflock_games.checking.checker import check, finish_check
from nashflock_games.checking.known_plays import KnownPlays
from nashflock_games.game import AnyGame, BlackBox
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.core.forecast import planned_plays
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import FirstCheck, RunSpec
from nashflock_solver.episode_planner import plan_episodes
from nashflock_solver.planner import plan_run

# The check may use this part of max_payoffs, and its first plays this part of a time limit.
_CHECK_DIVISOR, _CHECK_TIME_SHARE = 25, 0.1
# A batched game whose plays are cheap is given at least so many at once.
_CHEAP_BATCH = 4096

Warn = Callable[[str], None]


def check_first(game: AnyGame, spec: RunSpec, warn: Warn) -> tuple[FirstCheck, KnownPlays | None]:
    """With its first plays, if the game repeats them. Raises InputError for a game that cannot be solved."""
    settings = spec.settings
    seconds = settings.time_limit and _CHECK_TIME_SHARE * settings.time_limit
    report = check(game, max_payoffs=_for_checking(settings.max_payoffs), partial=True, seconds=seconds)
    report.raise_if_broken()
    for warning in report.warnings:
        warn(warning)
    if not isinstance(game, BlackBox):
        return FirstCheck(plays=report.payoffs_used), report.known_plays
    timed = isinstance(game, SeveralMoves) or not game.batched or report.cost_is_per_play
    first = FirstCheck(
        plays=report.payoffs_used,
        seconds_per_play=report.seconds_per_play if timed else None,
        least_batch=1 if timed else _CHEAP_BATCH,
        doubts=report.doubts,
    )
    return first, None if report.doubts.unrepeatable or report.doubts.suspect else report.known_plays


def prepare(game: AnyGame, spec: RunSpec, warn: Warn) -> RunPlan:
    """The plan of a run whose game has had its first check."""
    assert spec.check
    settings, spent, affordable = spec.settings, spec.check.plays, _binding(spec)
    if isinstance(game, BlackBox):
        budget = _for_checking(settings.max_payoffs if affordable is None else max(affordable, 1))
        report = finish_check(game, spec.check.doubts, None if budget is None else max(budget - spent, 0))
        report.raise_if_broken()
        for warning in report.warnings:
            warn(warning)
        spent += report.payoffs_used
    return _planned(game, spec, spent, affordable, after=None)


def plan_after_attempt(game: AnyGame, spec: RunSpec, spent: int) -> RunPlan:
    """For the plays that are left. Raises InputError if no other method can do with them."""
    affordable = _binding(spec)
    attempted = spent - spec.plan.calibration_payoffs + (spec.handed_over.plays if spec.handed_over else 0)
    left = None if affordable is None else max(affordable - attempted, 0)
    return _planned(game, spec, spent, left, after=spec.plan.stages[0].kind)


def _binding(spec: RunSpec) -> int | None:
    """The plays that the time limit allows, if the run could use more."""
    unplanned = spec.model_copy(update={"plan": RunPlan.blank(spec.plan.seed, spec.plan.scales.black_box)})
    return None if spec.affordable is None or spec.affordable >= planned_plays(unplanned) else spec.affordable


def _planned(game: AnyGame, spec: RunSpec, spent: int, affordable: int | None, after: str | None) -> RunPlan:
    own_optimizer = spec.optimizer is not None
    if isinstance(game, SeveralMoves):
        spent += sum(given.plays for given in (spec.fixed, spec.start) if given)
        plan = plan_episodes(game, spec.settings, own_optimizer, spent, affordable, spec.start is not None)
    else:
        plan = plan_run(game, spec.settings, own_optimizer, spent, affordable, spec.start, after)
    return plan.model_copy(update={"hurried": affordable is not None})


def _for_checking(max_payoffs: int | None) -> int | None:
    return max_payoffs and max_payoffs // _CHECK_DIVISOR
