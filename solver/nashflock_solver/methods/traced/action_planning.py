"""Sizes a stage that perturbs actions, from what a game declares and what calibration measured."""

import math
from typing import Any, NamedTuple

from nashflock_games.errors import InputError
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Problem
from nashflock_solver.core.settings import BLACK_BOX_TRAINING_PAYOFFS, Settings
from nashflock_solver.strategies.grouping import FEW_LEARNERS

# Blocks in a round, which is the most workers that it can keep busy.
_BLOCKS, _BLACK_BOX_BLOCKS = 4, 32
_MAX_BLOCK_PLAYS = 2**17


class Size(NamedTuple):
    """Of one learner's share of a stage."""

    iterations: int
    atoms: int
    directions: int
    states: int

    @property
    def plays(self) -> int:
        return 2 * math.prod(self)


class Demands(NamedTuple):
    # The most that the stage can use.
    full: Size
    # What it may spend on a JAX game, in elementary operations: 2e11 take 10 seconds on one core.
    operations: float
    # Operations in drawing one rival's action.
    per_rival: int
    # Whether several states at one observation of a JAX game give different plays.
    batched: bool


class Plenty:
    """Interpolates, on logarithmic scales, between a value for few plays and one for many.

    Fewer plays mean noisier rounds, and call for coarser, smoother steps.
    """

    def __init__(self, plays: float, few: float, many: float) -> None:
        self.share = min(1.0, max(0.0, math.log(plays / few) / math.log(many / few)))

    def __call__(self, with_few: float, with_many: float) -> float:
        return float(f"{with_few * (with_many / with_few) ** self.share:.3g}")


def _learners(scales: GameScales) -> int:
    return len(set(scales.representatives))


def size_for(problem: Problem, demands: Demands) -> Size:
    scales, learners = problem.scales, _learners(problem.scales)
    plays = demands.operations / _operations_per_play(scales, demands.per_rival) / learners
    limit = None if problem.budget is None else problem.budget // learners
    if scales.black_box and limit is None:
        plays = BLACK_BOX_TRAINING_PAYOFFS / (2 if problem.in_auto else 1) / learners
    size = _size(problem, demands, min(plays, limit or plays))
    return _fitted(size, limit, problem.settings) if limit is not None and size.plays > limit else size


def _operations_per_play(scales: GameScales, per_rival: int) -> float:
    """A rough count, which adds the drawing of rivals' actions to the one payoff that a play needs."""
    rivals = len(scales.players) - 1
    # With many learners all payoffs are computed, and less of the work vectorises.
    share = min(1, 2 / (rivals + 1)) if _learners(scales) <= FEW_LEARNERS else 2
    return 8 + scales.payoff_cost * share + per_rival * rivals


def _power_of_two(value: float, least: int, most: int) -> int:
    return max(least, min(most, 2 ** round(math.log2(max(value, 1)))))


def _size(problem: Problem, demands: Demands, plays: float) -> Size:
    """The full size where `plays` allows it. With fewer, iterations and each one's samples shrink alike."""
    settings, scales, iterations, full = problem.settings, problem.scales, problem.iterations, demands.full
    usual = max(1, min(full.iterations, math.isqrt(int(plays))))
    # Iterations that the user adds make the run longer, unless max_payoffs makes them thinner.
    samples = plays / 2 / (max(usual, 2 * iterations) if iterations and settings.max_payoffs else usual)
    wanted = math.sqrt(samples) * (0.7 if max(scales.observation_sizes) else 3)
    atoms = 1 if full.atoms == 1 else settings.atoms or _power_of_two(wanted, 8, full.atoms)
    # A black box's plays go to separate directions, which are what workers share. So do plays that would be equal.
    batched = demands.batched and not scales.black_box
    states = settings.batch or _power_of_two(samples / atoms / full.directions if batched else 1, 1, full.states)
    most = full.directions if batched else full.directions * full.states
    directions = _power_of_two(samples / atoms / states, 1, most)
    directions += -directions % math.ceil((settings.blocks or 1) / _learners(scales))
    size = Size(1, atoms, settings.directions if isinstance(settings.directions, int) else directions, states)
    return size._replace(iterations=iterations or max(1, min(full.iterations, int(plays // size.plays))))


def _fitted(size: Size, limit: int, settings: Settings) -> Size:
    affordable = limit // size._replace(iterations=1).plays
    if settings.iterations or not affordable:
        raise InputError(
            f"max_payoffs leaves {limit:,} plays for each player in a stage, but these settings need {size.plays:,}. "
            "Raise max_payoffs, or lower iterations, directions, batch or atoms."
        )
    return size._replace(iterations=affordable)


def _blocks_per_learner(size: Size, settings: Settings, scales: GameScales) -> int:
    """The least divisor of `directions` that makes blocks many enough and small enough."""
    wanted = (settings.blocks or (_BLACK_BOX_BLOCKS if scales.black_box else _BLOCKS)) / _learners(scales)
    wanted = min(size.directions, max(wanted, size._replace(iterations=1).plays / _MAX_BLOCK_PLAYS))
    return next(count for count in range(math.ceil(wanted), size.directions + 1) if size.directions % count == 0)


def stage_fields(
    problem: Problem, size: Size, chosen: dict[str, Any], parameters: int, per_sample: int
) -> dict[str, Any]:
    """An `ActionStage`'s fields, with the user's settings in place of the `chosen` hyperparameters.

    `parameters` and `per_sample` count the numbers in a learner, and in drawing one action.
    """
    settings, scales, chosen = problem.settings, problem.scales, dict(chosen)
    if settings.sigma or settings.sigma_final:
        chosen["sigma"] = (settings.sigma or chosen["sigma"][0], settings.sigma_final or settings.sigma)
        chosen |= {"schedule_power": 1.0, "opening_iterations": 0}
    if settings.learning_rate:
        chosen["step"] = (settings.learning_rate, settings.learning_rate * chosen["step"][1] / chosen["step"][0])
    if settings.snapshots is not None:
        chosen["snapshots"] = settings.snapshots
    blocks, learners = _blocks_per_learner(size, settings, scales), _learners(scales)
    tasks = size.directions // blocks
    floats = learners * parameters * (8 + 3 * chosen["snapshots"])
    floats += tasks * size.states * len(scales.players) * per_sample
    return chosen | {
        "iterations": size.iterations,
        "blocks": blocks * learners,
        "width": tasks * (max(scales.observation_sizes) + (2 * size.atoms if size.atoms > 1 else 1)),
        "payoffs_per_block": 2 * tasks * size.atoms * size.states,
        "shared": scales.symmetric,
        "memory_bytes": 4 * floats,
        "atoms": size.atoms,
        "tasks": tasks,
        "states": size.states,
        "warm": problem.warm,
    }
