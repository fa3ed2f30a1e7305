"""The sizes of a stage of averaged replies."""

import math

import numpy as np

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Stage
from nashflock_solver.record import Record
from nashflock_solver.strategies.basis import Basis
from nashflock_solver.strategies.logit import Logit


class Grid(Record):
    """The sizes of one learner."""

    player: int
    basis: Basis
    # Along each free coordinate. A discrete number whose values are all tried has 0 cells, and a node for each value.
    nodes: tuple[int, ...]
    cells: tuple[int, ...]
    # In a block.
    states: int

    @property
    def plays(self) -> int:
        return self.states * math.prod(self.nodes)

    @property
    def width(self) -> int:
        """A block's plays, and its regression's normal equations."""
        return 1 + len(self.basis) * (math.prod(self.nodes) + len(self.basis))


class RepliesPlan(Stage):
    """A round has `chunks` blocks for each learner."""

    grids: tuple[Grid, ...]
    # The rounds after which the cells are placed anew.
    refinements: tuple[int, ...]
    # The last so many pairs of rounds compare the result with a sharper form.
    trials: int
    # The first cells lie where the strategy that the stage is handed plays.
    warm: bool = False

    @property
    def chunks(self) -> int:
        return self.blocks // len(self.grids)

    @property
    def learning(self) -> int:
        """The rounds before the trials."""
        return self.iterations - 2 * self.trials

    def late_rounds(self, done: int) -> int:
        """How many of the first `done` rounds lie in the second half of the learning, which is averaged."""
        return max(min(done, self.learning) - self.learning // 2, 0)

    @property
    def most_plays(self) -> int:
        return self.iterations * self.chunks * sum(grid.plays for grid in self.grids)

    def players(self, scales: GameScales, cells: list[list[np.ndarray]], logits: list[np.ndarray]) -> list[Logit]:
        """Everyone's strategy, from each learner's. A player without a choice learns nothing."""
        learned = {
            grid.player: Logit(scales.spaces[grid.player], grid.basis, own_cells, own_logits)
            for grid, own_cells, own_logits in zip(self.grids, cells, logits, strict=True)
        }
        return [learned.get(first) or Logit.only_action(scales.spaces[first]) for first in scales.representatives]
