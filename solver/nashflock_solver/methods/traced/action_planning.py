"""Sizes the default recipe from what a game declares and what calibration measured. It never asks which game."""

import math
from itertools import pairwise

from nashflock_games.errors import InputError
from nashflock_solver.calibration.calibrate import CalibrationSamples
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.atoms.features import find_features
from nashflock_solver.methods.traced.action_sizes import (
    Size,
    free_dimensions,
    landmark_count,
    mixed_hyperparameters,
    pure_hyperparameters,
)
from nashflock_solver.methods.traced.action_stage import MixedStage, PureStage
from nashflock_solver.methods.traced.grouping import FEW_LEARNERS, PlayerGrouping

# What a stage may spend on a JAX game, in elementary operations: 10 to 20 seconds on one core.
_OPERATIONS = {"pure": 2e11, "mixed": 4e11}
# Blocks in a round, which is the most workers that it can keep busy.
_BLOCKS, _BLACK_BOX_BLOCKS = 4, 32
_MAX_BLOCK_PLAYS = 2**17
# What a black box is asked for when nothing else is said, calibration included.
BLACK_BOX_TRAINING_PAYOFFS = 2_000_000


def plan_atoms(
    settings: Settings, scales: GameScales, samples: CalibrationSamples, budget: int | None
) -> tuple[PureStage | MixedStage, ...]:
    """A pure stage and then a mixed one, or the one that `policy` names. They share iterations and payoffs evenly."""
    names = {"pure": ["pure"], "atoms": ["mixed"]}.get(settings.policy or "auto", ["pure", "mixed"])
    for setting, stage in (("atoms", "mixed"), ("hidden", "pure")):
        if getattr(settings, setting) is not None and stage not in names:
            raise InputError(f"The setting {setting} has no effect with policy={settings.policy}. Drop one of the two.")
    if settings.atoms == 1 or settings.iterations == 1:
        names = ["pure"] if settings.atoms == 1 else names[:1]
    learners = len(PlayerGrouping(scales, scales.symmetric).indices)
    stages = []
    for index, name in enumerate(names):
        iterations = settings.iterations and (settings.iterations + index) // len(names)
        plays = _OPERATIONS[name] / _operations_per_play(name, scales) / learners
        limit = None if budget is None else budget // len(names) // learners
        if scales.black_box and limit is None:
            plays = BLACK_BOX_TRAINING_PAYOFFS / len(names) / learners
        size = _size(name, settings, scales, iterations, min(plays, limit or plays), learners)
        if limit is not None and size.plays > limit:
            size = _fitted(size, limit, settings)
        stages.append(_stage(name, size, settings, scales, samples))
    return tuple(stages)


def _operations_per_play(name: str, scales: GameScales) -> float:
    """A rough count, which adds the drawing of rivals' actions to the one payoff that a play needs."""
    rivals = len(scales.players) - 1
    private = max(scales.observation_sizes) > 0 and not scales.public_observations
    per_rival = 150 if name == "pure" or (private and rivals > 1) else 60 if private else 0
    # With many learners all payoffs are computed, and less of the work vectorises.
    share = min(1, 2 / (rivals + 1)) if scales.symmetric or rivals < FEW_LEARNERS else 2
    return 8 + scales.payoff_cost * share + per_rival * rivals


def _power_of_two(value: float, least: int, most: int) -> int:
    return max(least, min(most, 2 ** round(math.log2(max(value, 1)))))


def _full_size(name: str, scales: GameScales) -> Size:
    observes, one_dimension = max(scales.observation_sizes) > 0, free_dimensions(scales) == 1
    if name == "pure":
        return Size(5000, 1, 512 if observes else 64, 16)
    if observes:
        return Size(12000, 64, 32, 32) if one_dimension else Size(12000, 128, 32, 16)
    return Size(12000, 256 if one_dimension else 1024, 4, 32)


def _size(
    name: str, settings: Settings, scales: GameScales, iterations: int | None, plays: float, learners: int
) -> Size:
    """The full size where `plays` allows it. With fewer, iterations and each one's samples shrink alike."""
    full, observes = _full_size(name, scales), max(scales.observation_sizes) > 0
    usual = max(1, min(full.iterations, math.isqrt(int(plays))))
    # Iterations that the user adds make the run longer, unless max_payoffs makes them thinner.
    samples = plays / 2 / (max(usual, 2 * iterations) if iterations and settings.max_payoffs else usual)
    atoms = settings.atoms or _power_of_two(math.sqrt(samples) * (0.7 if observes else 3), 8, full.atoms)
    atoms = min(atoms, 1) if name == "pure" else atoms
    # A black box's plays go to separate directions, which are what workers share. So do plays that would be equal.
    batched = not scales.black_box and (name == "mixed" or scales.can_condition or not observes)
    states = settings.batch or _power_of_two(samples / atoms / full.directions if batched else 1, 1, full.states)
    most = full.directions if batched else full.directions * full.states
    directions = _power_of_two(samples / atoms / states, 1, most)
    directions += -directions % math.ceil((settings.blocks or 1) / learners)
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


def _blocks_per_learner(size: Size, settings: Settings, scales: GameScales, learners: int) -> int:
    """The least divisor of `directions` that makes blocks many enough and small enough."""
    wanted = (settings.blocks or (_BLACK_BOX_BLOCKS if scales.black_box else _BLOCKS)) / learners
    wanted = min(size.directions, max(wanted, size._replace(iterations=1).plays / _MAX_BLOCK_PLAYS))
    return next(count for count in range(math.ceil(wanted), size.directions + 1) if size.directions % count == 0)


def _stage(
    name: str, size: Size, settings: Settings, scales: GameScales, samples: CalibrationSamples
) -> PureStage | MixedStage:
    grouping = PlayerGrouping(scales, scales.symmetric)
    learners, inputs = len(grouping.indices), max(scales.observation_sizes)
    dimensions = max(space.size for space in scales.spaces)
    if name == "pure":
        chosen = pure_hyperparameters(size)
        chosen["hidden"] = (32,) if settings.hidden is None else settings.hidden
        per_sample = sum(chosen["hidden"]) + dimensions
        parameters = sum(a * b for a, b in pairwise((inputs + 1, *chosen["hidden"], dimensions)))
    else:
        chosen, landmarks = mixed_hyperparameters(size, scales), landmark_count(size, scales)
        players = [grouping.groups[who.group].learners[who.row] for who in grouping.indices]
        seen = [samples.observations[player] for player in players]
        chosen["charts"] = [find_features(own, samples.signatures, landmarks) if own.size else None for own in seen]
        per_sample, parameters = (
            landmarks + 3 * (dimensions + 1) * size.atoms,
            landmarks * (dimensions + 1) * size.atoms,
        )
    if settings.sigma or settings.sigma_final:
        chosen["sigma"] = (settings.sigma or chosen["sigma"][0], settings.sigma_final or settings.sigma)
        chosen |= {"schedule_power": 1.0, "opening_iterations": 0}
    if settings.learning_rate:
        chosen["step"] = (settings.learning_rate, settings.learning_rate * chosen["step"][1] / chosen["step"][0])
    if settings.snapshots is not None:
        chosen["snapshots"] = settings.snapshots
    blocks = _blocks_per_learner(size, settings, scales, learners)
    tasks = size.directions // blocks
    floats = learners * parameters * (8 + 3 * chosen["snapshots"]) + tasks * size.states * grouping.players * per_sample
    return (PureStage if name == "pure" else MixedStage)(
        name=name,
        iterations=size.iterations,
        blocks=blocks * learners,
        width=tasks * (inputs + (2 * size.atoms if size.atoms > 1 else 1)),
        payoffs_per_block=2 * tasks * size.atoms * size.states,
        shared=scales.symmetric,
        memory_bytes=4 * floats,
        atoms=size.atoms,
        tasks=tasks,
        states=size.states,
        **chosen,
    )
