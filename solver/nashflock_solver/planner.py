"""Turns a game and settings into a plan."""

import psutil

from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.calibrate import calibrate
from nashflock_solver.core.method import Problem, Stage
from nashflock_solver.core.plan import MAX_ROUND_SCALARS, NEGLIGIBLE, RunPlan
from nashflock_solver.core.schedule import Schedule, plan_stages
from nashflock_solver.core.settings import BLACK_BOX_TRAINING_PAYOFFS, MAX_BLOCKS, Settings
from nashflock_solver.evaluation.paper import check_method
from nashflock_solver.evaluation.quality import CLOSE

MIN_PAYOFFS = 10_000
BLACK_BOX_EVALUATION_PAYOFFS = 1_000_000
_MAX_CALIBRATION_PAYOFFS = 10_000_000
_AMPLE_SCALE_PAYOFFS = 10_000
# Reviews of many players with separate strategies are slow, so there are fewer.
_EVALUATIONS, _FEW_EVALUATIONS = 10, 4
# The least with which a review can say anything.
_REVIEW_PAYOFFS_PER_PLAYER = 80


def plan_run(game: AnyGame, settings: Settings, custom_optimizer: bool = False, spent: int = 0) -> RunPlan:
    """Plays the game a little, to calibrate. `spent` plays, by a check, count against the budget as well."""
    check_method(game, settings.evaluator)
    simulator = simulator_for(game)
    try:
        training, evaluation = _split_budget(settings, simulator.is_black_box)
        budget = _MAX_CALIBRATION_PAYOFFS if training is None else min(_MAX_CALIBRATION_PAYOFFS, training // 25)
        # Training in the wrong units is worth nothing, so a small budget spares more for finding them.
        scale_budget = max(budget // 2, min(3 * budget, _AMPLE_SCALE_PAYOFFS))
        scales, samples = calibrate(game, simulator, settings.seed, budget, scale_budget)
        used = spent + simulator.payoffs_used
        if settings.iterations and not settings.max_payoffs:
            training = None
        left = training and training - used
        schedule = plan_stages(
            Problem(simulator, settings, scales, samples, left, settings.iterations, False, custom_optimizer)
        )
    finally:
        simulator.close()
    stages = schedule.stages
    for stage in stages:
        _check_limits(stage, settings)
    usual = _EVALUATIONS if stages[0].shared or game.players <= 8 else _FEW_EVALUATIONS
    evaluations = settings.evaluations or usual * max(len(stages), 2) // 2
    if evaluation is not None:
        affordable = evaluation // 2 // (_REVIEW_PAYOFFS_PER_PLAYER * game.players)
        evaluations = max(1, min(evaluations, affordable - 1 - max(len(stages), 2)))
    milestones, trials = _milestones(schedule, evaluations)
    review_payoffs, final_payoffs = None, settings.evaluation_payoffs
    if evaluation is not None:
        # One more review than there are milestones: a time limit ends between two of them.
        review_payoffs = evaluation // 2 // (len(milestones) + 1)
        final_payoffs = final_payoffs or evaluation // 2
        if settings.max_payoffs:
            final_payoffs = min(final_payoffs, evaluation // 2)
    return RunPlan(
        seed=settings.seed,
        scales=scales,
        stages=stages,
        per_worker=settings.per_worker,
        milestones=milestones,
        calibration_payoffs=used,
        review_payoffs=review_payoffs,
        final_payoffs=final_payoffs,
        trials=trials,
        settled_share=CLOSE if schedule.untuned else NEGLIGIBLE,
    )


def _split_budget(settings: Settings, black_box: bool) -> tuple[int | None, int | None]:
    """The payoffs for training and for evaluation; None where there is no limit."""
    if settings.max_payoffs is None:
        return (BLACK_BOX_TRAINING_PAYOFFS, BLACK_BOX_EVALUATION_PAYOFFS) if black_box else (None, None)
    if settings.max_payoffs < MIN_PAYOFFS:
        raise InputError(f"max_payoffs={settings.max_payoffs} is too few to train and evaluate: allow {MIN_PAYOFFS}.")
    if settings.per_worker:
        raise InputError(
            "max_payoffs cannot be kept with directions=per-worker, where every worker adds plays. "
            "Give directions a number, or limit the run with iterations."
        )
    return settings.max_payoffs * 2 // 3, settings.max_payoffs // 3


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


def _milestones(schedule: Schedule, evaluations: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """All milestones, and the trials among them."""
    milestones, trials, start = [0], [], 0
    for stage, count in zip(schedule.stages, schedule.trials, strict=True):
        own = [start + round for round in stage.milestones(-(-evaluations // len(schedule.stages)))]
        milestones += own
        trials += own[:-1][:count]
        start += stage.rounds
    return tuple(milestones), tuple(trials)
