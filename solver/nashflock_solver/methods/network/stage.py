"""A stage of the paper's method, and the step that it builds. Imports no JAX."""

from typing import TYPE_CHECKING, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.move_network import MoveNetwork
from nashflock_solver.strategies.grouping import PlayerGrouping
from nashflock_solver.strategies.policies import PolicyProfile

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.network.policy import NetworkPolicy
    from nashflock_solver.methods.network.step import NetworkStep
    from nashflock_solver.methods.traced.engine import Engine
    from nashflock_solver.methods.traced.step import TracedStep


class NetworkStage(NetworkHyperparameters):
    kind: Literal["network"] = "network"

    @property
    def most_blocks(self) -> int:
        return MAX_BLOCKS if self.per_worker else self.blocks

    def policy(self, scales: GameScales) -> "NetworkPolicy":
        from nashflock_solver.methods.network.policy import NetworkPolicy

        return NetworkPolicy(self, scales)

    def engine(self, setup: Setup, step: "TracedStep") -> "Engine":
        if not setup.scales.agents:
            return super().engine(setup, step)
        from nashflock_solver.methods.network.episodes import EpisodeEngine

        return EpisodeEngine(self, setup, step, self.most_blocks)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        if not scales.agents:
            return super().sampler(scales, arrays)
        indices = map(PlayerGrouping(scales, shared=False).index_of, range(len(scales.agents)))
        policies = {
            agent: MoveNetwork.of(self, own, arrays[f"{group}/weights"][:, row])
            for agent, own, (group, row) in zip(scales.agents, scales.players, indices, strict=True)
        }
        return PolicyProfile(scales.agents, policies)

    def traced_step(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "NetworkStep":
        from nashflock_solver.methods.network.step import NetworkStep

        return NetworkStep(self, scales, optimizer)
