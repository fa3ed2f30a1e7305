"""The plan of a table stage."""

from typing import ClassVar, Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, RoundShape, Sampler, Setup, Stage, StageSolver
from nashflock_solver.methods.table.layout import Layout, steps_of


class TableStage(Stage):
    mixes: ClassVar[bool] = True

    kind: Literal["table"] = "table"
    layout: Layout
    # The states that are dealt, to find each case's probability and the states that stand for it.
    pool: int

    @property
    def most_plays(self) -> int:
        return self.layout.most_plays

    @property
    def most_scalars(self) -> int:
        return max(step.shape.blocks * step.shape.width for step in steps_of(self.layout))

    def shape(self, round: int) -> RoundShape:
        return steps_of(self.layout)[round].shape

    def milestones(self, count: int) -> list[int]:
        """The strategy changes only at the end of a pass. The first of several passes only finds where to look."""
        ends = {step.pass_index: round + 1 for round, step in enumerate(steps_of(self.layout))}
        return list(ends.values())[-min(count, max(len(ends) - 1, 1)) :]

    def remedy(self) -> str:
        finer = f"--set cells={min(3 * self.layout.cells[-1] // 2, 2048)}"
        if marks := [len(axis.landmarks) for axis in self.layout.axes if not axis.discrete]:
            finer += f" or --set landmarks={3 * max(marks) // 2}"
        return f"The table may be too coarse: try {finer}, or --set passes={len(self.layout.cells) + 1}."

    def solver(self, setup: Setup) -> StageSolver:
        from nashflock_solver.methods.table.solver import TableSolver

        return TableSolver(self, setup, self.layout, self.pool)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.strategies.histogram import HistogramProfile

        return HistogramProfile(scales, self.layout.learners_axes, arrays)
