"""Everything that the settings and the calibration decided. With the game, it fixes every bit of a run."""

from itertools import accumulate
from typing import Any

from pydantic import Field

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import RoundShape, Stage
from nashflock_solver.core.registry import AnyStage
from nashflock_solver.core.sequential import SequentialStage
from nashflock_solver.record import Record

MAX_ROUND_SCALARS = 2**19
# NashConv below this share of what is at stake is as good as exact.
NEGLIGIBLE = 1e-3


class RunPlan(Record):
    """A `round` counts the rounds applied so far, so it also names the next one."""

    seed: int
    scales: GameScales = Field(validation_alias="frame", serialization_alias="frame")
    stages: tuple[AnyStage, ...]
    per_worker: bool = False
    milestones: tuple[int, ...] = ()
    calibration_payoffs: int = 0
    # Caps on a milestone's review and on the final one; None leaves them to the evaluator.
    review_payoffs: int | None = None
    final_payoffs: int | None = None
    # The milestones at which a stage is left if it is plainly not converging. A cluster waits there for the review.
    trials: tuple[int, ...] = ()
    # Later stages are skipped once a NashConv below this share of what is at stake is verified.
    settled_share: float = NEGLIGIBLE
    # The budget was cut to fit the time limit.
    hurried: bool = False
    # False if a larger max_payoffs would plan the same stages.
    budget_binds: bool = True
    # If its first milestone has no verdict, another plan takes the place of this one.
    provisional: bool = False

    @classmethod
    def blank(cls, seed: int, black_box: bool) -> "RunPlan":
        """For a run that has not been planned yet."""
        unknown: dict[str, Any] = {"symmetric": False, "can_condition": False, "public_observations": False}
        return cls(seed=seed, scales=GameScales(players=(), black_box=black_box, **unknown), stages=())

    @property
    def may_change(self) -> bool:
        return self.provisional or not self.stages

    @property
    def libraries(self) -> tuple[str, ...]:
        return tuple(sorted({name for stage in self.stages for name in stage.libraries}))

    @property
    def sequential(self) -> SequentialStage | None:
        return self.stages[0] if self.stages and isinstance(self.stages[0], SequentialStage) else None

    @property
    def first_replicated(self) -> int:
        """The round from which replicas go on."""
        return self.sequential.rounds if self.sequential else 0

    def is_replicated(self, round: int) -> bool:
        """Whether a run at this round has nothing left of its planning and of any sequential stage."""
        return bool(self.stages) and (self.sequential is None or round > self.first_replicated)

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

    def stage_at(self, round: int) -> Stage:
        """The stage that made the strategy of `round`: at a stage's end, still that stage."""
        return self.stages[self.locate(round)[0]]

    def shape(self, round: int) -> RoundShape:
        """The shape of the next round. Per worker, it has one block for each live worker instead."""
        index, own = self.locate(round + 1)
        return self.stages[index].shape(min(own, self.stages[index].rounds) - 1)

    def is_lone(self, round: int) -> bool:
        """Whether the next round is one block of heavy work, whose time says nothing of the other rounds'."""
        return not self.per_worker and self.shape(round).blocks == 1 and self.stage_at(round + 1).blocks > 1

    def most_scalars(self, round: int) -> int:
        """In any round of the next round's stage."""
        return self.stage_at(round + 1).most_scalars if self.stages else 1

    def rest_of_stage(self, round: int) -> range:
        """The next round, and those after it in its stage."""
        return range(round, self.stage_ends[self.locate(round + 1)[0]])

    def iteration(self, round: int) -> int:
        if not self.stages:
            return 0
        index, own = self.locate(round)
        return sum(stage.iterations for stage in self.stages[:index]) + own // self.stages[index].phases
