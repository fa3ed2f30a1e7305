"""Turns a game and settings into a plan."""

from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import psutil

from nashflock_games.errors import InputError
from nashflock_games.game import OneMoveGame
from nashflock_games.playing.factory import simulator_for
from nashflock_games.playing.simulator import Simulator
from nashflock_solver.calibration.calibrate import calibrate, calibrate_without_plays, with_jumps
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Method, Problem, Stage, Unsuited
from nashflock_solver.core.plan import MAX_ROUND_SCALARS, NEGLIGIBLE, RunPlan
from nashflock_solver.core.registry import kind_of
from nashflock_solver.core.schedule import Schedule, leading_methods, plan_stages, uses_jumps
from nashflock_solver.core.settings import (
    BLACK_BOX_EVALUATION_PAYOFFS,
    BLACK_BOX_TRAINING_PAYOFFS,
    MAX_BLOCKS,
    MIN_DIRECT_PAYOFFS,
    MIN_PAYOFFS,
    Settings,
)
from nashflock_solver.core.spec import Given
from nashflock_solver.evaluation.paper import check_method
from nashflock_solver.evaluation.quality import CLOSE

# A first method may give up for as long as this share of the budget is left, and so many plays.
_LEFT_SHARE, _LEAST_LEFT = 1 / 3, 2 * MIN_DIRECT_PAYOFFS // 3
_LARGER = 4
_MAX_CALIBRATION_PAYOFFS = 10_000_000
_AMPLE_SCALE_PAYOFFS = 10_000
# Reviews of many players with separate strategies are slow, so there are fewer.
_EVALUATIONS, _FEW_EVALUATIONS = 10, 4
# The least with which a review can say anything.
_REVIEW_PAYOFFS_PER_PLAYER = 80
# Unless more are asked for, a black box gets fewer and larger ones. A smaller search makes its plays one at a time.
_SHARED_REVIEW_PAYOFFS_PER_PLAYER = 250


class _Budget(NamedTuple):
    """For the stages that the evaluator reviews. None where there is no limit."""

    training: int | None
    evaluation: int | None


def plan_run(
    game: OneMoveGame,
    settings: Settings,
    custom_optimizer: bool = False,
    spent: int = 0,
    affordable: int | None = None,
    start: Given | None = None,
    after: str | None = None,
) -> RunPlan:
    """May play the game a little, to calibrate. `spent` plays, by a check, count against the budget as well.

    The budget is cut to the plays that are `affordable` within a time limit, as far as a method can do with so few.
    `after` is the kind of a stage that has given up. Its method is left out, and so are those before it.
    """
    check_method(game, settings.evaluator)
    if settings.max_payoffs is not None and settings.max_payoffs < MIN_PAYOFFS:
        raise InputError(
            f"max_payoffs={settings.max_payoffs} is too few to find and check a solution: allow {MIN_PAYOFFS}."
        )
    with closing(simulator_for(game)) as simulator:
        refusal = ""
        leading = leading_methods(settings, custom_optimizer)
        kinds = [kind_of(method) for method in leading]
        for method in leading[kinds.index(after) + 1 if after in kinds else 0 :]:
            finite = all(space.finite for space in game.actions)
            if not (settings.policy == method.policy or (finite if method.is_exact else simulator.is_black_box)):
                continue
            if affordable is not None:
                with suppress(Unsuited):
                    return _led_by(
                        method, simulator, _cut(settings, spent + max(affordable, MIN_PAYOFFS)), spent, start
                    )
            try:
                return _led_by(method, simulator, settings, spent, start)
            except Unsuited as unsuited:
                if settings.policy == method.policy:
                    raise
                refusal = f" {unsuited}"
        if settings.max_payoffs is not None and settings.max_payoffs < MIN_DIRECT_PAYOFFS:
            remedy = refusal or " With policy=surrogate, and no setting that tunes another method, far fewer will do."
            raise InputError(
                f"max_payoffs={settings.max_payoffs} is too few to train and evaluate: "
                f"allow {MIN_DIRECT_PAYOFFS}.{remedy}"
            )
        if affordable is not None and not (settings.per_worker or settings.iterations):
            # An attempt's plays have been taken off what is affordable already.
            settings = _cut(settings, max(affordable + (spent if after else 0), MIN_DIRECT_PAYOFFS))
        return _calibrated(simulator, settings, custom_optimizer, spent, affordable, start, after)


def _cut(settings: Settings, plays: int) -> Settings:
    return settings.model_copy(update={"max_payoffs": min(plays, settings.max_payoffs or plays)})


def _calibrated(
    simulator: Simulator,
    settings: Settings,
    custom_optimizer: bool,
    spent: int,
    affordable: int | None,
    start: Given | None,
    after: str | None,
) -> RunPlan:
    if (cap := settings.max_payoffs) and cap - spent < _LEAST_LEFT:
        raise Unsuited(f"max_payoffs={cap} leaves too few plays to train on. Raise it.")
    # The plays of a method that gave up come out of the evaluation's share as well.
    lost = spent if cap and after else 0
    training, evaluation = _split_budget(cap and cap - lost, settings, simulator.is_black_box)
    budget = _MAX_CALIBRATION_PAYOFFS if training is None else min(_MAX_CALIBRATION_PAYOFFS, training // 25)
    budget = budget if affordable is None else min(budget, affordable // 25)
    # Training in the wrong units is worth nothing, so a small budget spares more for finding them.
    scale_budget = max(budget // 2, min(3 * budget, _AMPLE_SCALE_PAYOFFS))
    # The scales are constants in the compiled code, so all seeds of a JAX game share them, and with them that code.
    seed = settings.seed if simulator.is_black_box else 0
    scales, samples = calibrate(simulator.game, simulator, seed, budget, scale_budget)
    if uses_jumps(settings, custom_optimizer):
        scales = with_jumps(scales, simulator, seed, scale_budget)
    used = spent + simulator.payoffs_used
    if settings.iterations and not settings.max_payoffs:
        training = None
    left = training and training + lost - used
    problem = Problem(simulator, settings, scales, samples, left, settings.iterations, False, custom_optimizer)
    schedule = plan_stages(problem := replace(problem, warm=bool(start), started=bool(start)))
    plan = _reviewed(schedule, scales, settings, evaluation, used)
    return plan.model_copy(update={"budget_binds": _budget_binds(problem, schedule)})


def _budget_binds(problem: Problem, schedule: Schedule) -> bool:
    """Whether a larger max_payoffs would plan other stages."""
    if not (problem.settings.max_payoffs and problem.budget):
        return False
    try:
        return plan_stages(replace(problem, budget=_LARGER * problem.budget)) != schedule
    except InputError:
        return True


def _led_by(method: Method, simulator: Simulator, settings: Settings, spent: int, start: Given | None) -> RunPlan:
    """A stage that checks itself. Under `auto` the others follow it, if the budget leaves them enough."""
    scales, samples = calibrate_without_plays(simulator, settings.seed)
    total = settings.max_payoffs and settings.max_payoffs - spent
    problem = Problem(simulator, settings, scales, samples, None, None, in_auto=settings.policy != method.policy)
    problem = replace(problem, started=bool(start), known_plays=start.plays if start else 0)
    if problem.in_auto and (settings.max_payoffs or MIN_DIRECT_PAYOFFS) >= MIN_DIRECT_PAYOFFS:
        whole = settings.max_payoffs or BLACK_BOX_TRAINING_PAYOFFS
        problem = replace(problem, to_try=whole - spent - max(int(_LEFT_SHARE * whole), _LEAST_LEFT))
    followed = problem.in_auto and not (method.is_exact or method.is_attempt)
    if followed and (total is None or total > 2 * method.most_plays):
        return _followed(method.plan(replace(problem, budget=method.most_plays, handover=None)), problem, spent)
    final = settings.evaluation_payoffs and min(settings.evaluation_payoffs, (total or 10**18) // 3)
    problem = replace(problem, budget=total and total - (final or 0))
    first = method.plan(problem)
    return RunPlan(
        seed=settings.seed,
        scales=scales,
        stages=(first,),
        milestones=tuple(first.milestones(_EVALUATIONS)),
        calibration_payoffs=spent,
        final_payoffs=final,
        provisional=problem.in_auto and (method.is_attempt or first.may_give_up),
        budget_binds=2 * first.most_plays > (problem.budget or 0),
    )


def _followed(first: Stage, problem: Problem, spent: int) -> RunPlan:
    """The other stages share what the `first` leaves."""
    settings, cap, used = problem.settings, problem.settings.max_payoffs, spent + first.most_plays
    training, evaluation = _split_budget(cap and cap - used, settings, black_box=True)
    problem = replace(problem, warm=True, started=False, budget=training and training - (0 if cap else used))
    rest = plan_stages(problem)
    # A cluster waits at each check, so that no play is paid for after one that ends the run.
    schedule = Schedule((first, *rest.stages), (first.rounds, *rest.trials), rest.untuned)
    plan = _reviewed(schedule, problem.scales, settings, evaluation, spent, led=True)
    trials, binds = tuple(sorted({*plan.trials, first.rounds})), _budget_binds(problem, rest)
    return plan.model_copy(update={"trials": trials, "budget_binds": binds, "provisional": first.may_give_up})


def _reviewed(
    schedule: Schedule, scales: GameScales, settings: Settings, evaluation: int | None, used: int, led: bool = False
) -> RunPlan:
    """Shares the payoffs for `evaluation` among the reviews. If the run is `led`, its first stage needs none."""
    stages, players = schedule.stages[led:], len(scales.players)
    for stage in stages:
        _check_limits(stage, settings)
    usual = _EVALUATIONS if stages[0].shared or players <= 8 else _FEW_EVALUATIONS
    evaluations = settings.evaluations or usual * max(len(stages), 2) // 2
    if evaluation is not None:
        shared = scales.black_box and not settings.evaluations
        least = _SHARED_REVIEW_PAYOFFS_PER_PLAYER if shared else _REVIEW_PAYOFFS_PER_PLAYER
        affordable = evaluation // 2 // (least * players)
        evaluations = max(1, min(evaluations, affordable - 1 - max(len(stages), 2)))
    milestones, trials = _milestones(schedule, -(-evaluations // len(stages)))
    milestones = milestones[led:]
    review_payoffs, final_payoffs = None, settings.evaluation_payoffs
    if evaluation is not None:
        # One more review than there are milestones: a time limit ends between two of them.
        review_payoffs = (
            evaluation // 2 // (sum(not led or round > schedule.stages[0].rounds for round in milestones) + 1)
        )
        final_payoffs = final_payoffs or evaluation // 2
        if settings.max_payoffs:
            final_payoffs = min(final_payoffs, evaluation // 2)
    return RunPlan(
        seed=settings.seed,
        scales=scales,
        stages=schedule.stages,
        per_worker=settings.per_worker,
        milestones=milestones,
        calibration_payoffs=used,
        review_payoffs=review_payoffs,
        final_payoffs=final_payoffs,
        trials=trials,
        settled_share=CLOSE if schedule.untuned else NEGLIGIBLE,
    )


def _split_budget(total: int | None, settings: Settings, black_box: bool) -> _Budget:
    if total is None:
        return _Budget(BLACK_BOX_TRAINING_PAYOFFS, BLACK_BOX_EVALUATION_PAYOFFS) if black_box else _Budget(None, None)
    if settings.per_worker:
        raise InputError(
            "max_payoffs cannot be kept with directions=per-worker, where every worker adds plays. "
            "Give directions a number, or limit the run with iterations."
        )
    return _Budget(total * 2 // 3, total // 3)


def _check_limits(stage: Stage, settings: Settings) -> None:
    if settings.blocks and settings.per_worker:
        raise InputError("With directions=per-worker a round has one block for each worker. Drop the setting blocks.")
    if settings.blocks and settings.directions and stage.blocks < settings.blocks:
        raise InputError(
            f"directions={settings.directions} can be cut into {stage.blocks} blocks at most, not {settings.blocks}. "
            "Raise directions, or leave it to follow blocks."
        )
    if stage.blocks > MAX_BLOCKS or stage.most_scalars > MAX_ROUND_SCALARS:
        raise InputError(
            f"A round would have {stage.most_scalars:,} scalars in {stage.blocks:,} blocks; the limits are "
            f"{MAX_ROUND_SCALARS:,} and {MAX_BLOCKS:,}. Lower directions or atoms, and raise batch instead."
        )
    available = psutil.virtual_memory().total
    if stage.memory_bytes > available:
        raise InputError(
            f"These settings need about {stage.memory_bytes / 2**30:,.1f} GiB of memory, and this machine has "
            f"{available / 2**30:,.1f} GiB. Lower hidden, atoms, directions, batch or snapshots."
        )


def _milestones(schedule: Schedule, per_stage: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """All milestones, and the trials among them."""
    milestones, trials, start = [0], [], 0
    for stage, count in zip(schedule.stages, schedule.trials, strict=True):
        own = [start + round for round in stage.milestones(per_stage)]
        milestones += own
        trials += own[:-1][:count]
        start += stage.rounds
    return tuple(milestones), tuple(trials)
