"""Everything that the settings and the calibration decided. With the game, it fixes every bit of a run."""

from itertools import accumulate
from typing import Annotated, NamedTuple

from pydantic import Field

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.network.stage import NetworkStage
from nashflock_solver.methods.traced.action_stage import MixedStage, PureStage
from nashflock_solver.record import Record

MAX_ROUND_SCALARS = 2**19

AnyStage = Annotated[PureStage | MixedStage | NetworkStage, Field(discriminator="kind")]


class RoundShape(NamedTuple):
    blocks: int
    width: int


class RunPlan(Record):
    """A `round` counts the rounds applied so far, so it also names the next one."""

    seed: int
    scales: GameScales = Field(validation_alias="frame", serialization_alias="frame")
    stages: tuple[AnyStage, ...]
    per_worker: bool
    milestones: tuple[int, ...]
    calibration_payoffs: int
    # Caps on a milestone's review and on the final one; None leaves them to the evaluator.
    review_payoffs: int | None
    final_payoffs: int | None

    @property
    def stage_ends(self) -> list[int]:
        return list(accumulate(stage.rounds for stage in self.stages))

    @property
    def rounds(self) -> int:
        return sum(stage.rounds for stage in self.stages)

    @property
    def iterations(self) -> int:
        return sum(stage.iterations for stage in self.stages)

    def locate(self, round: int) -> tuple[int, int]:
        """The stage whose state stands after `round` rounds, and how many of those were its own."""
        for index, stage in enumerate(self.stages[:-1]):
            if round <= stage.rounds:
                return index, round
            round -= stage.rounds
        return len(self.stages) - 1, round

    def stage_at(self, round: int) -> AnyStage:
        """The stage that made the strategy of `round`: at a stage's end, still that stage."""
        return self.stages[self.locate(round)[0]]

    def shape(self, round: int) -> RoundShape:
        """The shape of the next round. Per worker, it has one block for each live worker instead."""
        stage = self.stage_at(round + 1)
        return RoundShape(stage.blocks, stage.width)

    def iteration(self, round: int) -> int:
        index, own = self.locate(round)
        return sum(stage.iterations for stage in self.stages[:index]) + own // self.stages[index].phases
