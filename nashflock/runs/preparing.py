"""The start of a run whose folder exists: checking the game, saying what lies ahead, and making the plan."""

import logging
from contextlib import closing, suppress

from nashflock.runs.changes import identifier
from nashflock.runs.code import Code
from nashflock.runs.folder_run import FolderRun, adopt_plan
from nashflock.runs.journal import Journal
from nashflock.runs.own_plays import OwnPlays
from nashflock.runs.placement import Placement
from nashflock_games.checking.report import duration
from nashflock_games.errors import InputError
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tolerance
from nashflock_solver.core.forecast import expected_seconds, fitting_rounds, in_words, planned_plays
from nashflock_solver.core.time_limit import DEAR_SECONDS, affordable_plays
from nashflock_solver.driver import make_plan
from nashflock_solver.givens import played_game
from nashflock_solver.preparation import check_first, prepare

logger = logging.getLogger(__name__)

_LONG_SECONDS = 3600


class _NeedsPlays(Exception):
    """Planning has come to its first play."""


def check_and_outline(journal: Journal, code: Code, placement: Placement) -> None:
    """Makes the command's own few plays. A black box is also planned, if that takes no others."""
    if journal.spec.is_outlined:
        return
    journal.tick("checking")
    game, identified = code.game, identifier(code)
    with closing(OwnPlays(journal, game)) as plays:
        check, known = check_first(plays.executor.game, journal.spec, logger.warning)
    if (tally := journal.state.tally).left_out > tally.excused and not tally.seconds:
        raise InputError(f"The game has failed in every play so far. The first failure:\n{tally.first_failure}")
    spec = journal.spec.model_copy(update={"check": check, "identity": identified(known)})
    workers = _workers(placement)
    journal.respecify(spec.model_copy(update={"affordable": affordable_plays(spec, journal.seconds, workers)}))
    if not spec.plan.scales.black_box:
        if spec.settings.tolerance != Tolerance():
            logger.warning("retries, play_timeout and max_failures are for black boxes. A JAX game does not use them.")
        return plan_here(journal, code, placement)
    with (
        suppress(_NeedsPlays),
        Executor(played_game(game, spec.fixed), Tolerance(), spec.pace, between=_refuse) as none,
    ):
        warnings: list[str] = []
        adopt_plan(journal, prepare(none.game, journal.spec, warnings.append), warnings, placement)
    _say_what_lies_ahead(journal, workers)


def plan_here(journal: Journal, code: Code, placement: Placement) -> None:
    with closing(FolderRun(journal, code, placement)) as run:
        make_plan(run, run.plays.log)


def is_quick_to_plan(journal: Journal) -> bool:
    return (journal.spec.pace.seconds_per_play or 0) < DEAR_SECONDS


def _refuse() -> None:
    raise _NeedsPlays


def _workers(placement: Placement) -> int:
    if placement.redis_url is None:
        return placement.workers or 1
    from nashflock_coordinator.client import Client

    with Client(placement.redis_url, placement.pool_name) as client:
        return max(len(client.workers()), 1)


def _say_what_lies_ahead(journal: Journal, workers: int) -> None:
    spec = journal.spec
    if (cost := spec.pace.seconds_per_play) is None:
        return
    seconds, where = expected_seconds(spec, journal.state.tally, workers) or 0, f" on {workers} workers" * (workers > 1)
    plays = planned_plays(spec) if spec.plan.stages else min(planned_plays(spec), spec.affordable or 10**18)
    outlook = f"A play takes about {duration(cost)}. The run makes up to {plays:,}, in {in_words(seconds)}{where}."
    outlook += " Fitting comes on top." * bool(fitting_rounds(spec.plan))
    hourly = int(float(f"{_LONG_SECONDS * workers / cost:.1g}"))
    if seconds <= _LONG_SECONDS:
        logger.info(outlook)
        return
    logger.warning(
        f"{outlook} It ends sooner if the result is as good as exact. To bound it, give --max-payoffs "
        f"({hourly:,} take about an hour) or --time-limit, or more --workers."
    )
