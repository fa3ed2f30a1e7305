"""The hyperparameters of the stages that perturb actions.

Lengths are shares of a player's window, and payoffs are multiples of the player's payoff scale.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from nashflock_games.playing.precision import precision_of
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Setup, StageSolver
from nashflock_solver.methods.traced.stage import TracedStage

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.traced.learner import Learner
    from nashflock_solver.methods.traced.step import TracedStep

# The first and the last value of a geometric schedule.
Schedule = tuple[float, float]


class ActionStage(TracedStage):
    """A stage that perturbs actions. A pure strategy counts as one atom."""

    by_role: ClassVar[bool] = True

    atoms: int
    # A block's observations, and the states averaged for each.
    tasks: int
    states: int
    sigma: Schedule
    step: Schedule
    # How strongly a point outside its space is drawn back, against slopes of about 1.
    pull: float
    # Schedules follow this power of the share of iterations done. Below 1 they hurry through their first values.
    schedule_power: float = 1.0
    # A wider sigma that falls to nothing over the first iterations: a start on a plateau shows no slope nearby.
    opening_sigma: float = 0.0
    opening_iterations: int = 0
    # It starts from the strategy that it is handed.
    warm: bool = False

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
