"""The stage of policy=trembling: how it is run, and how its strategies are read."""

from collections.abc import Iterator

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate
from nashflock_solver.methods.trembling.plan import SCALES, SHOWN, VERDICT, TremblingPlan
from nashflock_solver.strategies.policies import PolicyProfile, policies_from_arrays, without_prefix


class TremblingStage(TremblingPlan):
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
        more = round(4 * self.episodes, 1 - len(str(self.episodes)))
        return f"More episodes sharpen the result and narrow its range: try --max-payoffs {more}, or another --seed."

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        return PolicyProfile(scales.agents, policies_from_arrays(arrays))
