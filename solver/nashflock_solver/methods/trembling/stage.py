"""The plan of a run that learns from episodes in passes, each of which ends with a check."""

from collections.abc import Iterator
from typing import Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate, SequentialStage
from nashflock_solver.strategies.policies import PolicyProfile, policies_from_arrays, without_prefix

# Among a state's arrays: the prefix of the strategy's, and the names of two of those.
SHOWN, SCALES, VERDICT = "shown/", "scales", "verdict"


class TremblingStage(SequentialStage):
    kind: Literal["trembling"] = "trembling"
    name: str = "trembling"
    # The most that it plays, its checks included.
    episodes: int
    passes: int
    # The steps of its one pass, if the user has set them.
    steps: int | None
    # It ends once NashConv is verified below this share of what is at stake.
    settled_share: float

    @property
    def most_plays(self) -> int:
        return self.episodes

    def milestones(self, count: int) -> list[int]:
        return [self.rounds * (index + 1) // self.passes for index in range(self.passes)]

    def run(self, setup: Setup, start: Sampler | None, resumed: Candidate | None) -> Iterator[Candidate]:
        from nashflock_solver.methods.trembling.solver import TremblingSolver

        return TremblingSolver(self, setup, start, resumed).candidates()

    def strategy(self, state: Arrays) -> Arrays:
        return without_prefix(SHOWN, state)

    def own_scales(self, scales: GameScales, arrays: Arrays) -> GameScales:
        return GameScales.model_validate_json(arrays[SCALES].tobytes())

    def verdict(self, arrays: Arrays) -> Verdict | None:
        return Verdict.model_validate_json(arrays[VERDICT].tobytes()) if VERDICT in arrays else None

    def remedy(self) -> str:
        return f"Try --max-payoffs {4 * self.episodes} or another --seed, or go on from this run with --start."

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        return PolicyProfile(scales.agents, policies_from_arrays(arrays))
