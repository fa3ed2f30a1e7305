"""A stage of averaged replies."""

from typing import ClassVar, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup, StageSolver
from nashflock_solver.methods.replies.plan import RepliesPlan
from nashflock_solver.strategies.logit import LogitProfile


class RepliesStage(RepliesPlan):
    mixes: ClassVar[bool] = True
    by_role: ClassVar[bool] = True

    kind: Literal["replies"] = "replies"
    name: str = "replies"

    def milestones(self, count: int) -> list[int]:
        """Only the last is sharpened, so the others get few of the plays for reviews."""
        return sorted({max(self.learning >> halvings, 1) for halvings in range(1, min(count, 4))} | {self.iterations})

    def remedy(self) -> str:
        if max(sum(map(bool, grid.cells)) for grid in self.grids) > 1:
            return "A grid is coarse where an action has several numbers: try --set policy=atoms."
        return f"The replies may need more plays: --set policy=replies, with --max-payoffs {6 * self.most_plays}."

    def solver(self, setup: Setup) -> StageSolver:
        from nashflock_solver.methods.replies.solver import RepliesSolver

        return RepliesSolver(self, setup)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        cells = [[arrays[f"{grid.player}/cells/{axis}"] for axis in range(len(grid.nodes))] for grid in self.grids]
        players = self.players(scales, cells, [arrays[f"{grid.player}/logits"] for grid in self.grids])
        return LogitProfile(
            players, not any((scales.spaces[grid.player].counts * grid.cells).any() for grid in self.grids)
        )
