"""How a finite game's table is played: whole in each of some batches, with a solution after some of them."""

from functools import cached_property

from nashflock_solver.record import Record

# After the second batch, every so many are followed by a solution.
_BATCHES_PER_SOLUTION = 4


class FinitePlan(Record):
    players: int
    # A table has an entry for each stratum of states and each combination of actions.
    entries: int
    # The plays of each entry, in each batch.
    batches: tuple[int, ...]
    # The states that are dealt, and the most different ones that are each a stratum.
    pool: int
    most_states: int
    # The game has statistics, which a solution asks it for.
    statistics: bool
    shared: bool = False
    blocks: int = 1

    @cached_property
    def steps(self) -> list[int | None]:
        """For each round, the batch that it plays, or None if it solves."""
        steps: list[int | None] = []
        for batch in range(len(self.batches)):
            solves = batch + 1 in (2, len(self.batches)) or not (batch + 1) % _BATCHES_PER_SOLUTION
            steps += [batch, *[None] * solves]
        return steps
