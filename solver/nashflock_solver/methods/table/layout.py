"""The sizes of a run's tables, and the rounds in which they are played and solved.

What everyone observes splits a game into independent parts. A part's table has an entry for each case (a type for each
player) and each combination of action cells. A pass plays and solves every part, a batch of parts at a time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from nashflock_solver.core.method import RoundShape
from nashflock_solver.core.plan import MAX_ROUND_SCALARS
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.record import Record
from nashflock_solver.strategies.axes import Axis

# A replica holds no more of a table at once, unless one part is larger.
_BATCH_SCALARS = 2**22


class Step(NamedTuple):
    """One round. It plays some `entries` of a batch's tables, laid end to end, or with none it solves the batch."""

    pass_index: int
    parts: range
    entries: range
    block_entries: int
    shape: RoundShape


class Layout(Record):
    axes: tuple[Axis, ...]
    # Free continuous numbers in each player's action, and the combinations of its discrete ones, if any has those.
    dimensions: tuple[int, ...]
    choices: tuple[int, ...] = ()
    # All players use player 0's strategy, and only that player's payoffs are kept.
    symmetric: bool
    # Cells along each number of an action, in each pass.
    cells: tuple[int, ...]
    # The plays that an entry averages, and how many states they are spread over.
    samples: int
    states: int
    least_blocks: int
    round_plays: int
    # The first cells are finest where the strategy that the stage is handed plays.
    warm: bool = False

    @property
    def players(self) -> int:
        return len(self.dimensions)

    @property
    def learners(self) -> int:
        return 1 if self.symmetric else self.players

    @property
    def public_axes(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.public]

    @property
    def learners_axes(self) -> list[list[Axis]]:
        return [[*self.public_axes, *self.private_axes(player)] for player in range(self.learners)]

    def private_axes(self, player: int) -> list[Axis]:
        """In the order of the player's observation."""
        seen = [axis for axis in self.axes if not axis.public and axis.columns[player] is not None]
        return sorted(seen, key=lambda axis: axis.columns[player] or 0)

    @property
    def parts(self) -> int:
        return math.prod(len(axis.landmarks) for axis in self.public_axes)

    @property
    def types(self) -> tuple[int, ...]:
        return tuple(math.prod(len(axis.landmarks) for axis in self.private_axes(p)) for p in range(self.players))

    def actions(self, pass_index: int) -> tuple[int, ...]:
        return self.actions_with(self.cells[pass_index])

    def actions_with(self, cells: int) -> tuple[int, ...]:
        """An action is a choice, and then a cell along each continuous number."""
        choices = self.choices or [1] * self.players
        return tuple(own * cells**count for own, count in zip(choices, self.dimensions, strict=True))

    def entries(self, pass_index: int) -> int:
        """In one part's table."""
        return math.prod(self.types) * math.prod(self.actions(pass_index))

    def unknowns(self, pass_index: int) -> list[int]:
        """Each learner's number of weights in one part."""
        return [types * actions for types, actions in zip(self.types, self.actions(pass_index), strict=True)][
            : self.learners
        ]

    @property
    def most_plays(self) -> int:
        return self.parts * self.samples * sum(map(self.entries, range(len(self.cells))))


@lru_cache(maxsize=16)
def steps_of(layout: Layout) -> tuple[Step, ...]:
    steps = []
    for pass_index in range(len(layout.cells)):
        each, weights = layout.entries(pass_index), sum(layout.unknowns(pass_index))
        batch = max(1, min(_BATCH_SCALARS // (each * layout.learners), MAX_ROUND_SCALARS // weights, MAX_BLOCKS))
        for parts in _even_ranges(layout.parts, batch):
            most = min(MAX_ROUND_SCALARS // layout.learners // 2, max(layout.round_plays // layout.samples, 1))
            for entries in _even_ranges(len(parts) * each, max(most, layout.least_blocks)):
                size = max(len(entries) // layout.least_blocks, -(-len(entries) // MAX_BLOCKS))
                shape = RoundShape(-(-len(entries) // size), size * layout.learners)
                steps.append(Step(pass_index, parts, entries, size, shape))
            steps.append(Step(pass_index, parts, range(0), 0, RoundShape(len(parts), weights)))
    return tuple(steps)


def _even_ranges(total: int, longest: int) -> list[range]:
    count = -(-total // longest)
    return [range(total * index // count, total * (index + 1) // count) for index in range(count)]
