"""The hyperparameters of a stage that trains weighted atoms. Lengths are shares of a player's window."""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.frame import Frame
from nashflock_solver.stage import Stage

if TYPE_CHECKING:
    import optax

    from nashflock_solver.method import Method, Policy


class AtomsStage(Stage):
    kind: Literal["atoms"] = "atoms"
    # One atom is a pure strategy.
    atoms: int
    hidden: tuple[int, ...]
    jitter: float
    # A block's observations, and the states averaged for each.
    tasks: int
    states: int
    # Each pair holds the first and the last value of a geometric schedule.
    sigma: tuple[float, float]
    step: tuple[float, float]
    temperature: tuple[float, float]
    weight_step: tuple[float, float]
    feature_step: float
    # The signal-to-noise ratio that a pseudogradient needs before the policy bends away from a straight line.
    sparsity: float
    momentum: float = 0.9
    optimism: float = 0.0
    pull: float = 3.0
    feature_scale: float = 1.0
    hold: float = 0.0

    def policy(self, frame: Frame) -> "Policy":
        from nashflock_solver.atoms.policy import AtomsPolicy

        return AtomsPolicy(self, frame)

    def method(self, frame: Frame, optimizer: "optax.GradientTransformation | None") -> "Method":
        from nashflock_solver.atoms.method import AtomsMethod

        return AtomsMethod(self, frame)
