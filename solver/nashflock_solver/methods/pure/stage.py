"""A pure stage, and the learner that it builds."""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.pure.hyperparameters import PureHyperparameters
from nashflock_solver.methods.traced.action_stage import ActionStage

if TYPE_CHECKING:
    from nashflock_solver.methods.traced.learner import Learner


class PureStage(PureHyperparameters, ActionStage):
    kind: Literal["pure"] = "pure"

    def policy(self, scales: GameScales) -> "Learner":
        from nashflock_solver.methods.pure.learner import PureLearner

        return PureLearner(self, scales)
