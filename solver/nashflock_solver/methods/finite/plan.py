"""What is decided about a finite game before it is played, and the limits of memory."""

from functools import cached_property

from nashflock_solver.record import Record

# Cells in a game that is solved, in the lines against one solution, and in all batches of a table.
_MOST_SOLVED, _MOST_READ, MOST_CELLS = 2**19, 2**20, 2**22
# Cells times players, and the weights of a game that is solved.
_MOST_SEATS, MOST_UNKNOWNS = 2**24, 2048
# Entries that are played again to find out whether there is noise.
REPEATS = 32
_BATCHES_PER_SOLUTION = 4


def fits_in_memory(cells: float, players: int, solved: bool = False) -> bool:
    return cells <= (_MOST_SOLVED if solved else _MOST_READ) and cells * players <= _MOST_SEATS


class FinitePlan(Record):
    players: int
    # The whole table has an entry for each stratum of states and each multiset of actions per role.
    entries: int
    # The states that are dealt, and the most different ones that are each a stratum.
    pool: int
    most_states: int
    # The game has statistics, which a solution asks it for.
    statistics: bool
    # The plays after which there is a solution. The last is the budget.
    stops: tuple[int, ...] = ()
    # The whole table fits into memory, and the plays that it takes to try the replies to a pure profile once.
    solvable: bool = True
    least_plays: int = 0
    # Of one entry. A state that is played again is no new sample.
    most_samples: int = 0
    # Other methods take over if the first solution shows that the game is too large.
    hands_over: bool = False
    # In place of `stops`, an earlier release planned the samples of each batch of a table that ignores roles.
    batches: tuple[int, ...] = ()
    shared: bool = False
    blocks: int = 1

    @property
    def budget(self) -> int:
        return self.stops[-1] if self.stops else self.entries * sum(self.batches)

    @property
    def whole(self) -> bool:
        """Whether the budget allows every entry to be played, and a few again."""
        return self.solvable and self.budget >= self.entries + min(REPEATS, self.entries)

    @cached_property
    def steps(self) -> list[int | None]:
        """For each round, the batch that it plays, or None if it ends with a solution."""
        steps: list[int | None] = [0, *[None] * len(self.stops)] if self.stops else []
        for batch in range(len(self.batches)):
            solves = batch + 1 in (2, len(self.batches)) or not (batch + 1) % _BATCHES_PER_SOLUTION
            steps += [batch, *[None] * solves]
        return steps
