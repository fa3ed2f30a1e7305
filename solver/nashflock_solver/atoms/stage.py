"""The hyperparameters of a stage that trains weighted atoms.

Lengths are shares of a player's window, and payoffs are multiples of the player's payoff scale.
"""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.frame import Frame, Record
from nashflock_solver.stage import Stage

if TYPE_CHECKING:
    import optax

    from nashflock_solver.method import Method, Policy

# The first and the last value of a geometric schedule.
Schedule = tuple[float, float]


class PureRule(Record):
    kind: Literal["pure"] = "pure"
    # The signal-to-noise ratio that a pseudogradient needs before the strategy bends away from a straight line.
    sparsity: float
    pull: float = 3.0
    momentum: float = 0.9
    feature_step: float = 0.0


class MixedRule(Record):
    kind: Literal["mixed"] = "mixed"
    jitter: float
    temperature: Schedule
    weight_step: float
    optimism: float
    # How much faster an atom moves once it has lost its weight.
    haste: float
    # An atom this many times heavier than the lightest is split in two, and the lightest is dropped.
    split_ratio: float
    feature_step: float
    pull: float = 3.0
    anchors: float = 0.25
    anchor_pace: float = 0.1
    floor: float = 10.0
    ridge: float = 1e-4
    lag: float = 0.3
    split_every: float = 4


class AtomsStage(Stage):
    kind: Literal["atoms"] = "atoms"
    # One atom is a pure strategy.
    atoms: int
    hidden: tuple[int, ...]
    # A block's observations, and the states averaged for each.
    tasks: int
    states: int
    sigma: Schedule
    step: Schedule
    rule: PureRule | MixedRule
    logs: int = 0

    def policy(self, frame: Frame) -> "Policy":
        from nashflock_solver.atoms.policy import AtomsPolicy

        return AtomsPolicy(self, frame)

    def method(self, frame: Frame, optimizer: "optax.GradientTransformation | None") -> "Method":
        from nashflock_solver.atoms.method import AtomsMethod

        return AtomsMethod(self, frame)
