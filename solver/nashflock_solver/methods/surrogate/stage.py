"""The plan of a surrogate stage: its passes, and the rounds in which they are played, checked and solved."""

from functools import lru_cache
from typing import Literal, NamedTuple

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, RoundShape, Sampler, Setup, Stage, StageSolver, Verdict
from nashflock_solver.core.plan import MAX_ROUND_SCALARS
from nashflock_solver.methods.surrogate.plays import Columns

# A crash repeats at most one round. This many rounds share a large budget.
_PLAY_ROUNDS, _LEAST_ROUND_PLAYS = 48, 256
_VERDICT_SCALARS, _SCALARS_PER_PLAYER = 2**13, 2**10


class Step(NamedTuple):
    """One round. `scout` finds the scale of actions, `check` judges the last solution, and `solve` makes the next."""

    task: Literal["scout", "play", "check", "solve"]
    pass_index: int
    shape: RoundShape
    # Among the pass's plays.
    plays: range = range(0)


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

    @property
    def most_plays(self) -> int:
        return sum(self.passes)

    @property
    def most_scalars(self) -> int:
        return MAX_ROUND_SCALARS

    def shape(self, round: int) -> RoundShape:
        return steps_of(self)[round].shape

    def milestones(self, count: int) -> list[int]:
        """Every check, since they cost no further plays."""
        return [round + 1 for round, step in enumerate(steps_of(self)) if step.task == "check"]

    def remedy(self) -> str:
        return "The model of the payoffs may need more plays: set a --max-payoffs above those used, or none."

    def solver(self, setup: Setup) -> StageSolver:
        from nashflock_solver.methods.surrogate.solver import SurrogateSolver

        return SurrogateSolver(self, setup)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.methods.surrogate.results import sampler_of

        return sampler_of(scales, arrays)

    def verdict(self, arrays: Arrays) -> Verdict | None:
        from nashflock_solver.methods.surrogate.results import Check

        return Check.from_bytes(arrays["check"]).verdict if "check" in arrays else None

    def measured_scales(self, scales: GameScales, arrays: Arrays) -> GameScales:
        from nashflock_solver.methods.surrogate.scouting import measured_scales

        return measured_scales(scales, self.columns, arrays)


def steps_of(stage: SurrogateStage) -> tuple[Step, ...]:
    return _steps(stage.columns, stage.passes, stage.scouting, stage.blocks)


@lru_cache(maxsize=16)
def _steps(columns: Columns, passes: tuple[int, ...], scouting: int, blocks: int) -> tuple[Step, ...]:
    longest = max(sum(passes) // _PLAY_ROUNDS, _LEAST_ROUND_PLAYS, 2 * blocks)
    longest = max(min(longest, MAX_ROUND_SCALARS // columns.width // 2), 1)
    verdict = min(_VERDICT_SCALARS + _SCALARS_PER_PLAYER * columns.inputs, MAX_ROUND_SCALARS)
    steps = [Step("scout", 0, RoundShape(1, 1 + 2 * sum(columns.actions) + scouting * columns.width))] * bool(scouting)
    for index, plays in enumerate(passes):
        rounds = -(-plays // longest)
        for part in range(rounds):
            played = range(plays * part // rounds, plays * (part + 1) // rounds)
            count = min(len(played), blocks)
            steps.append(Step("play", index, RoundShape(count, -(-len(played) // count) * columns.width), played))
        steps += [Step("check", index, RoundShape(1, verdict))] * bool(index)
        steps += [Step("solve", index, RoundShape(1, MAX_ROUND_SCALARS))] * (index < len(passes) - 1)
    return tuple(steps)
