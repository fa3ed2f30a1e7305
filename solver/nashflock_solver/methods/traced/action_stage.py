"""The hyperparameters of the default recipe's stages.

Lengths are shares of a player's window, and payoffs are multiples of the player's payoff scale.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.stage import Stage
from nashflock_solver.methods.atoms.features import ObservationFeatures

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.traced.learner import Learner
    from nashflock_solver.methods.traced.step import TracedStep

# The first and the last value of a geometric schedule.
Schedule = tuple[float, float]


class ActionStage(Stage):
    """A stage that perturbs actions. A pure strategy counts as one atom."""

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

    @abstractmethod
    def policy(self, scales: GameScales) -> "Learner": ...

    def method(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "TracedStep":
        from nashflock_solver.methods.traced.action_step import ActionStep

        return ActionStep(self, self.policy(scales))


class PureStage(ActionStage):
    kind: Literal["pure"] = "pure"
    hidden: tuple[int, ...]
    # The signal-to-noise ratio that a pseudogradient needs before the strategy bends away from a straight line.
    sparsity: Schedule

    def policy(self, scales: GameScales) -> "Learner":
        from nashflock_solver.methods.pure.learner import PureLearner

        return PureLearner(self, scales)


class MixedStage(ActionStage):
    kind: Literal["mixed"] = "mixed"
    # By learner, in the order of `Lineup.seats`; None for one who observes nothing.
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
