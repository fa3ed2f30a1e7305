"""A surrogate as a stage of a run."""

from collections.abc import Iterator
from typing import Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import PLAYS, Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate, SequentialStage
from nashflock_solver.methods.plays.table import PlayTable
from nashflock_solver.methods.surrogate.plan import SurrogatePlan


class SurrogateStage(SurrogatePlan, SequentialStage):
    kind: Literal["surrogate"] = "surrogate"

    @property
    def most_plays(self) -> int:
        return sum(self.passes)

    @property
    def may_give_up(self) -> bool:
        return self.most_error is not None

    def milestones(self, count: int) -> list[int]:
        """Every check, since they cost no further plays."""
        return [rounds.checked for rounds in self.pass_rounds[1:]]

    def phase(self, round: int) -> Literal["calibrating", "training", "fitting"]:
        if self.scouting and not round:
            return "calibrating"
        return "fitting" if any(round in (each.played, each.checked) for each in self.pass_rounds) else "training"

    def remedy(self) -> str:
        return f"The model may need more plays: --set policy=surrogate, with a --max-payoffs above {self.most_plays:,}."

    def can_hand_over(self, plays: int) -> bool:
        return self.handover is None or plays <= self.handover

    def run(self, setup: Setup, start: Sampler | None, resumed: Candidate | None) -> Iterator[Candidate]:
        from nashflock_solver.methods.surrogate.solver import SurrogateSolver

        return SurrogateSolver(self, setup, start).run(resumed)

    def strategy(self, state: Arrays) -> Arrays:
        # A time limit may end the run before the first check.
        unchecked = {"solution": state["candidate"]} if "candidate" in state else {}
        return {name: array for name, array in sorted((unchecked | state).items()) if name != "candidate"}

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.methods.surrogate.results import sampler_of

        return sampler_of(scales, arrays)

    def verdict(self, arrays: Arrays) -> Verdict | None:
        from nashflock_solver.methods.surrogate.results import Check

        return Check.from_bytes(arrays["check"]).verdict if "check" in arrays else None

    def legacy(self, arrays: Arrays) -> Arrays:
        return {PLAYS: PlayTable(self.columns, arrays[PLAYS]).as_inherited(), "window": arrays["window"]}

    def measured_scales(self, scales: GameScales, arrays: Arrays) -> GameScales:
        from nashflock_solver.methods.surrogate.scouting import measured_scales

        return measured_scales(scales, self.columns, arrays)
