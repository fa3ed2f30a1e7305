"""An evaluation outside a run: in this process, on a cluster that is launched for it, or in a pool."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nashflock.runs.code import Code, require_same_shape
from nashflock.runs.placement import Placement
from nashflock.solution import Solution
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ClusterError
from nashflock_games.errors import GameError, InputError, TooManyFailures
from nashflock_games.game import AnyGame, BlackBox
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tally, Tolerance
from nashflock_games.running.pace import Pace
from nashflock_games.running.play_log import PlayLog
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.profile import Sampler
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.givens import played_game
from nashflock_solver.reevaluation import evaluate_afresh

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.1


def evaluate_strategy(
    code: Code, strategy: Solution | Callable[..., Any], given: Mapping[str, Any], placement: Placement
) -> Evaluation:
    """`given` holds settings. Where those for failures are None, a solution's own count."""
    given = {name: value for name, value in given.items() if value is not None}
    if isinstance(strategy, Solution):
        require_same_shape(code.game, strategy._scales)
        spec = strategy._record.spec
        settings = parse_settings(spec.settings.model_dump(include=set(Tolerance._fields), exclude_none=True) | given)
        learned = strategy._record.strategy(strategy._record.best.round)
        if placement.alone:
            return _here(played_game(code.game, spec.fixed), learned, settings, spec.pace).named(code.game.names)
        placement.require_available()
        return _on_workers(code, learned, settings, spec, placement).named(code.game.names)
    if not callable(strategy):
        move = "move, " * isinstance(code.game, SeveralMoves)
        raise InputError(
            f"A strategy must be a Solution, or a function (player, {move}observations) -> actions; got {strategy!r}. "
            "`load` opens a run folder."
        )
    if not placement.alone:
        raise InputError("Workers can evaluate a Solution, but not a function. Drop workers and redis.")
    sampler = strategy if isinstance(code.game, SeveralMoves) else lambda player, seen, _: strategy(player, seen)
    found = _here(code.game, sampler, parse_settings(given), Pace())
    return found.named(code.game.names)


def _here(game: AnyGame, strategy: Strategy | Sampler, settings: Settings, pace: Pace) -> Evaluation:
    tally = Tally()

    def count() -> None:
        nonlocal tally
        if excess := settings.tolerance.excess(tally := tally + executor.take_tally()):
            raise TooManyFailures(excess)

    # Through a play log, so that a batched game gets the batches that a cluster would give it.
    with Executor(game, settings.tolerance, pace, between=count) as executor:
        try:
            evaluation = evaluate_afresh(PlayLog(executor).game, strategy, settings)
            count()
        except TooManyFailures as error:
            raise GameError(str(error)) from None
    return evaluation.with_caveat(tally.caveat)


def _on_workers(code: Code, strategy: Strategy, settings: Settings, run: RunSpec, placement: Placement) -> Evaluation:
    from nashflock.runs.clustered import launched

    plan = RunPlan.blank(settings.seed, isinstance(code.game, BlackBox))
    spec = RunSpec(
        game=code.game_ref, settings=settings, plan=plan, check=run.check, fixed=run.fixed, only_evaluates=True
    )
    with ExitStack() as stack:
        url, watch_launcher = placement.redis_url, lambda: None
        if url is None:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="nashflock-")))
            cluster, spec = stack.enter_context(launched(spec, code, placement, folder))
            url, watch_launcher = cluster.redis_url, cluster.check
        client = stack.enter_context(Client(url, placement.pool_name if placement.redis else "default"))
        if placement.redis and not client.workers():
            logger.warning("The pool has no workers. The evaluation waits for `nashflock worker --redis URL`.")
        name = client.submit(spec, strategies={0: strategy.to_bytes()})
        stack.callback(_withdraw, client, name)
        return _awaited(client, name, watch_launcher)


def _awaited(client: Client, name: str, watch_launcher: Callable[[], None]) -> Evaluation:
    told, queued = 0, False
    while True:
        watch_launcher()
        with suppress(ClusterError):
            status = client.status(name)
            for event in client.events(name, told)[: status.event_count - told]:
                if event.kind in ("warning", "refused"):
                    logger.warning(event.message)
            told = status.event_count
            if status.runs_ahead and not queued:
                logger.warning(f"The evaluation is number {status.runs_ahead + 1} in the pool's queue.")
                queued = True
            if status.final:
                return status.final.evaluation
            if status.status not in ("queued", "running"):
                raise (InputError if status.bad_input else GameError)(status.error or "The evaluation was stopped.")
        time.sleep(_POLL_SECONDS)


def _withdraw(client: Client, name: str) -> None:
    with suppress(ClusterError, InputError):
        client.stop(name, "interrupted")
        client.forget(name)
