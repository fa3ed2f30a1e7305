"""Lets a given strategy be stored and sampled as a stage's is. No round ever runs in it."""

from typing import Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup, Stage, StageSolver
from nashflock_solver.strategies.policies import PolicyProfile, policies_from_arrays


class GivenStage(Stage):
    kind: Literal["given"] = "given"
    name: str = "given"
    iterations: int = 0
    blocks: int = 0
    width: int = 0
    payoffs_per_block: int = 0

    def solver(self, setup: Setup) -> StageSolver:
        raise TypeError("A given strategy is not trained.")

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.methods.given.sampling import GivenProfile

        if scales.agents:
            return PolicyProfile(scales.agents, policies_from_arrays(arrays))
        return GivenProfile(scales.spaces, arrays, self.shared)
