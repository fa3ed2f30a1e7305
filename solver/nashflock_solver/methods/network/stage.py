"""A stage of the paper's method, and the step that it builds. Imports no JAX."""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.network.policy import NetworkPolicy
    from nashflock_solver.methods.network.step import NetworkStep


class NetworkStage(NetworkHyperparameters):
    kind: Literal["network"] = "network"

    @property
    def most_blocks(self) -> int:
        return MAX_BLOCKS if self.per_worker else self.blocks

    def policy(self, scales: GameScales) -> "NetworkPolicy":
        from nashflock_solver.methods.network.policy import NetworkPolicy

        return NetworkPolicy(self, scales)

    def traced_step(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "NetworkStep":
        from nashflock_solver.methods.network.step import NetworkStep

        return NetworkStep(self, scales, optimizer)
