"""A stage that perturbs actions, and the solver that it builds."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from nashflock_games.playing.precision import precision_of
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Setup, StageSolver
from nashflock_solver.methods.traced.action_hyperparameters import ActionHyperparameters

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.traced.learner import Learner
    from nashflock_solver.methods.traced.step import TracedStep


class ActionStage(ActionHyperparameters):
    @abstractmethod
    def policy(self, scales: GameScales) -> "Learner": ...

    def solver(self, setup: Setup) -> StageSolver:
        if not self.warm:
            return super().solver(setup)
        from nashflock_solver.methods.traced.warm_start import WarmSolver

        with precision_of(setup.simulator.game):
            return WarmSolver(
                self, setup, self.policy(setup.scales), self.traced_step(setup.scales, None), self.snapshots
            )

    def traced_step(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "TracedStep":
        from nashflock_solver.methods.traced.action_step import ActionStep

        return ActionStep(self, self.policy(scales))
