"""The plan of a surrogate stage."""

from typing import Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import PLAYS, Arrays, RoundShape, Sampler, Setup, Stage, StageSolver, Verdict
from nashflock_solver.core.plan import MAX_ROUND_SCALARS
from nashflock_solver.methods.surrogate.plays import Columns, PlayLog
from nashflock_solver.methods.surrogate.steps import Step, plan_steps


class SurrogateStage(Stage):
    kind: Literal["surrogate"] = "surrogate"
    columns: Columns
    # The plays in each pass. The last pass only checks, and gives up as many as scouting took.
    passes: tuple[int, ...]
    scouting: int
    # The most states dealt for the model's game, and whether a state holds chance that its numbers do not show.
    pool: int
    hidden: bool
    # `Problem.handover`
    handover: int | None = 0
    # The game has statistics, which a check asks it for.
    statistics: bool = False
    # The first pass plays around the strategy that the stage is handed.
    warm: bool = False
    # The most of the last pass's plays that go to a search instead, if one play tells all.
    searching: int = 0

    @property
    def most_plays(self) -> int:
        return sum(self.passes)

    @property
    def opening_plays(self) -> int:
        return self.scouting // 2 + self.passes[0]

    @property
    def most_scalars(self) -> int:
        return MAX_ROUND_SCALARS

    @property
    def steps(self) -> tuple[Step, ...]:
        return plan_steps(self.columns, self.passes, self.scouting, self.searching, self.blocks)

    def shape(self, round: int) -> RoundShape:
        return self.steps[round].shape

    def in_lockstep(self, round: int) -> bool:
        step = self.steps[round]
        return step.task == "scout" or (step.task == "check" and bool(self.statistics or step.plays))

    def milestones(self, count: int) -> list[int]:
        """Every check, since they cost no further plays."""
        return [round + 1 for round, step in enumerate(self.steps) if step.task == "check"]

    def remedy(self) -> str:
        return f"The model may need more plays: --set policy=surrogate, with a --max-payoffs above {self.most_plays:,}."

    def can_hand_over(self, plays: int) -> bool:
        return self.handover is None or plays <= self.handover

    def solver(self, setup: Setup) -> StageSolver:
        from nashflock_solver.methods.surrogate.solver import SurrogateSolver

        return SurrogateSolver(self, setup)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.methods.surrogate.results import sampler_of

        return sampler_of(scales, arrays)

    def verdict(self, arrays: Arrays) -> Verdict | None:
        from nashflock_solver.methods.surrogate.results import Check

        return Check.from_bytes(arrays["check"]).verdict if "check" in arrays else None

    def legacy(self, arrays: Arrays) -> Arrays:
        return {PLAYS: PlayLog(self.columns, arrays[PLAYS]).as_inherited(), "window": arrays["window"]}

    def measured_scales(self, scales: GameScales, arrays: Arrays) -> GameScales:
        from nashflock_solver.methods.surrogate.scouting import measured_scales

        return measured_scales(scales, self.columns, arrays)
