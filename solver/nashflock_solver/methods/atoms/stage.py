"""The hyperparameters of a stage of weighted atoms."""

from typing import TYPE_CHECKING, ClassVar, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.atoms.features import ObservationFeatures
from nashflock_solver.methods.traced.action_stage import ActionStage, Schedule

if TYPE_CHECKING:
    from nashflock_solver.methods.traced.learner import Learner


class MixedStage(ActionStage):
    draws_in_runs: ClassVar[bool] = True
    mixes: ClassVar[bool] = True

    kind: Literal["mixed"] = "mixed"
    # By learner, in the order of `PlayerGrouping.indices`; None for one who observes nothing.
    charts: tuple[ObservationFeatures | None, ...]
    jitter: float
    temperature: Schedule
    weight_step: float
    optimism: float
    # How much faster an atom moves once it has lost its weight.
    haste: float
    # Every so many iterations, the heaviest atom is split in two if it is `split_ratio` times the lightest.
    # 0 never splits.
    split_every: int
    split_ratio: float
    # One atom in `anchor_every` moves at `anchor_pace` and is never dropped, so that the whole window stays in view.
    anchor_every: int
    anchor_pace: float

    def policy(self, scales: GameScales) -> "Learner":
        from nashflock_solver.methods.atoms.learner import MixedLearner

        return MixedLearner(self, scales)
