"""The hyperparameters of a pure stage."""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.traced.action_stage import ActionStage, Schedule

if TYPE_CHECKING:
    from nashflock_solver.methods.traced.learner import Learner


class PureStage(ActionStage):
    kind: Literal["pure"] = "pure"
    hidden: tuple[int, ...]
    # The signal-to-noise ratio that a pseudogradient needs before the strategy bends away from a straight line.
    sparsity: Schedule

    def policy(self, scales: GameScales) -> "Learner":
        from nashflock_solver.methods.pure.learner import PureLearner

        return PureLearner(self, scales)
