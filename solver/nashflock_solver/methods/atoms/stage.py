"""A stage of weighted atoms, and the learner that it builds."""

from typing import TYPE_CHECKING, ClassVar, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.atoms.hyperparameters import MixedHyperparameters
from nashflock_solver.methods.traced.action_stage import ActionStage

if TYPE_CHECKING:
    from nashflock_solver.methods.traced.learner import Learner


class MixedStage(MixedHyperparameters, ActionStage):
    draws_in_runs: ClassVar[bool] = True
    mixes: ClassVar[bool] = True

    kind: Literal["mixed"] = "mixed"

    def policy(self, scales: GameScales) -> "Learner":
        from nashflock_solver.methods.atoms.learner import MixedLearner

        return MixedLearner(self, scales)
