"""The finite solver as a stage of a run."""

from collections.abc import Iterator
from typing import Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate, SequentialStage
from nashflock_solver.methods.finite.plan import FinitePlan


class FiniteStage(FinitePlan, SequentialStage):
    kind: Literal["finite"] = "finite"

    @property
    def by_role(self) -> bool:  # type: ignore[override]
        return not self.batches

    @property
    def most_plays(self) -> int:
        return self.budget

    @property
    def may_give_up(self) -> bool:
        return self.hands_over

    def phase(self, round: int) -> Literal["training", "fitting"]:
        return "fitting" if self.batches and self.steps[round] is None else "training"

    def milestones(self, count: int) -> list[int]:
        return [round + 1 for round, batch in enumerate(self.steps) if batch is None]

    def remedy(self) -> str:
        if self.whole:
            return "The payoffs are noisy: set a --max-payoffs above those used."
        return "Only a part of the table was played: see the caveats, or try --set policy=replies."

    def run(self, setup: Setup, start: Sampler | None, resumed: Candidate | None) -> Iterator[Candidate]:
        from nashflock_solver.methods.finite.solver import FiniteSolver

        return FiniteSolver(self, setup, start).run(resumed)

    def strategy(self, state: Arrays) -> Arrays:
        return {name: array for name, array in sorted(state.items()) if not name.startswith(("table/", "draws"))}

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.strategies.finite import FiniteProfile

        return FiniteProfile(scales.spaces, arrays)

    def verdict(self, arrays: Arrays) -> Verdict | None:
        return Verdict.model_validate_json(arrays["verdict"].tobytes()) if "verdict" in arrays else None
