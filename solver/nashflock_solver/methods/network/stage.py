"""The hyperparameters of the paper's method. Imports no JAX."""

from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.methods.traced.stage import TracedStage

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.network.policy import NetworkPolicy
    from nashflock_solver.methods.network.step import NetworkStep

Smoothing = Literal["gaussian", "ball", "rademacher"]
Assignment = Literal["rotate", "random", "joint"]
Dynamic = Literal["simultaneous", "extragradient", "optimistic", "consensus", "symplectic"]

SECOND_ORDER = ("consensus", "symplectic")
TWO_PHASE = ("extragradient", *SECOND_ORDER)


class Stencil(NamedTuple):
    """The slope along z is the sum of weight * u(x + point * sigma * z), over sigma."""

    points: tuple[float, ...]
    weights: tuple[float, ...]


STENCILS = {
    "central": Stencil((1.0, -1.0), (0.5, -0.5)),
    "forward": Stencil((1.0, 0.0), (1.0, -1.0)),
    "single-point": Stencil((1.0,), (1.0,)),
}


def parameter_count(widths: tuple[int, ...]) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths))


class NetworkStage(TracedStage):
    kind: Literal["network"] = "network"

    hidden: tuple[int, ...]
    noise_dim: int
    # Observations, actions and payoffs are measured in the frame's scales.
    normalised: bool

    per_worker: bool
    block_directions: int
    batch: int
    sigma: float
    sigma_final: float
    smoothing: Smoothing
    stencil: Literal["central", "forward", "single-point"]
    assignment: Assignment

    dynamic: Dynamic
    beta: float
    optimizer: str
    learning_rate: float
    # The fraction of the learning rate that is left at the end; it falls linearly.
    final_rate: float
    momentum: float | None

    @property
    def most_blocks(self) -> int:
        return MAX_BLOCKS if self.per_worker else self.blocks

    def policy(self, scales: GameScales) -> "NetworkPolicy":
        from nashflock_solver.methods.network.policy import NetworkPolicy

        return NetworkPolicy(self, scales)

    def traced_step(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "NetworkStep":
        from nashflock_solver.methods.network.step import NetworkStep

        return NetworkStep(self, scales, optimizer)
