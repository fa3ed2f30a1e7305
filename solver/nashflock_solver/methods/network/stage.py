"""The hyperparameters of the paper's method. Imports no JAX."""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.methods.network.variants import Assignment, Dynamic, Smoothing
from nashflock_solver.methods.traced.stage import TracedStage

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.network.policy import NetworkPolicy
    from nashflock_solver.methods.network.step import NetworkStep


class NetworkStage(TracedStage):
    kind: Literal["network"] = "network"

    hidden: tuple[int, ...]
    noise_dim: int
    # Observations, actions and payoffs are measured in the game's scales.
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
