"""How a surrogate spends its plays."""

from typing import NamedTuple

from nashflock_solver.methods.plays.table import Columns
from nashflock_solver.record import Record

# A pass counts as several rounds, so that the iteration shows how far the run is. Stored runs rely on these numbers.
_PLAY_ROUNDS, _LEAST_ROUND_PLAYS, _MOST_ROUND_NUMBERS = 48, 256, 2**18


class PassRounds(NamedTuple):
    """The rounds at which a pass has been begun, played, checked and solved. The first has no check."""

    begun: int
    played: int
    checked: int
    solved: int


class SurrogatePlan(Record):
    columns: Columns
    # The plays in each pass. The last pass only checks, and gives up as many as scouting took.
    passes: tuple[int, ...]
    scouting: int
    # The most states dealt for the model's game, and whether a state holds chance that its numbers do not show.
    pool: int
    hidden: bool
    # `Problem.handover`. In runs of older releases, the plays within which later stages would still have a budget.
    handover: int | None = 0
    # It gives up if the first pass's model errs by more than this share of the payoffs' spread. At 0 it must be exact.
    most_error: float | None = None
    # The game has statistics, which a check asks it for.
    statistics: bool = False
    # The least calls to them in the last check. A run that ends early can spare these.
    statistic_calls: int = 0
    # The first pass plays around the strategy that the stage is handed.
    warm: bool = False
    # The most of the last pass's plays that go to a search instead, if one play tells all.
    searching: int = 0
    blocks: int = 1

    @property
    def pass_rounds(self) -> list[PassRounds]:
        longest = max(sum(self.passes) // _PLAY_ROUNDS, _LEAST_ROUND_PLAYS, 2 * self.blocks)
        longest = max(min(longest, _MOST_ROUND_NUMBERS // self.columns.width), 1)
        rounds: list[PassRounds] = []
        for index, plays in enumerate(self.passes):
            begun = rounds[-1].solved if rounds else int(self.scouting > 0)
            played = begun - -plays // longest
            rounds.append(PassRounds(begun, played, played + (index > 0), played + (index > 0) + 1))
        return rounds
