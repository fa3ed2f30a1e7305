"""policy=atoms: a mixture of weighted points that move."""

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Method, Problem, Stage
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.atoms.features import find_features
from nashflock_solver.methods.atoms.planning import free_dimensions, landmark_count, mixed_hyperparameters
from nashflock_solver.methods.atoms.stage import MixedStage
from nashflock_solver.methods.pure.method import PureMethod
from nashflock_solver.methods.traced.action_planning import Demands, Size, size_for, stage_fields
from nashflock_solver.methods.traced.stage import TRACED_SETTINGS
from nashflock_solver.strategies.grouping import PlayerGrouping


def _demands(scales: GameScales) -> Demands:
    observes, one_dimension = max(scales.observation_sizes) > 0, free_dimensions(scales) == 1
    if observes:
        full = Size(12000, 64, 32, 32) if one_dimension else Size(12000, 128, 32, 16)
    else:
        full = Size(12000, 256 if one_dimension else 1024, 4, 32)
    private = observes and not scales.public_observations
    return Demands(full, 4e11, per_rival=(150 if len(scales.players) > 2 else 60) if private else 0, batched=True)


class AtomsMethod(Method):
    policy = "atoms"
    stage_type = MixedStage
    tuned_by = TRACED_SETTINGS | {"atoms"}
    auto_rank = 30
    auto_share = 1.0

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        return 1 not in (settings.atoms, settings.iterations)

    def plan(self, problem: Problem) -> Stage:
        if problem.settings.atoms == 1:
            return PureMethod().plan(problem)
        scales, samples = problem.scales, problem.samples
        size, grouping = size_for(problem, _demands(scales)), PlayerGrouping(scales, scales.symmetric, by_role=True)
        chosen, landmarks = mixed_hyperparameters(size, scales), landmark_count(size, scales)
        seen = [samples.observations[grouping.groups[who.group].learners[who.row]] for who in grouping.indices]
        chosen["charts"] = [find_features(rows, samples.signatures, landmarks) if rows.size else None for rows in seen]
        numbers = (max(space.size for space in scales.spaces) + 1) * size.atoms
        fields = stage_fields(problem, size, chosen, landmarks * numbers, landmarks + 3 * numbers)
        return MixedStage(name="mixed", **fields)
