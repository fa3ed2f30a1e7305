"""The latest committed rounds, in memory, and how many rounds it is reasonable to hold."""

from typing import NamedTuple

from nashflock_proto.limits import SCALAR_BYTES
from nashflock_proto.rounds_pb2 import Commit
from nashflock_solver.core.plan import RunPlan

WINDOW_BYTES = 32 * 2**20
WINDOW_ROUNDS = 2048


class Position(NamedTuple):
    """Names a whole history: a term never commits two vectors for one round, and it continues only one history."""

    round: int
    term: int


def window(plan: RunPlan, round: int) -> int:
    """How many rounds like this one a commit log holds, and Redis gathers between two checkpoints."""
    return min(WINDOW_ROUNDS, WINDOW_BYTES // (plan.most_scalars(round) * SCALAR_BYTES))


class CommitLog:
    """The commits that lead from `base` to `tip`."""

    def __init__(self, base: Position) -> None:
        self.base = self.tip = base
        self._commits: dict[int, Commit] = {}

    def append(self, commit: Commit) -> None:
        self._commits[self.tip.round] = commit
        self.tip = Position(self.tip.round + 1, commit.term)

    def trim(self, round: int) -> None:
        """Forgets what comes before `round`."""
        while self.base.round < round:
            self.base = Position(self.base.round + 1, self._commits.pop(self.base.round).term)

    def at(self, round: int) -> Position:
        return self.base if round == self.base.round else Position(round, self._commits[round - 1].term)

    def holds(self, position: Position) -> bool:
        return self.base.round <= position.round <= self.tip.round and self.at(position.round) == position

    def between(self, start: int, stop: int) -> list[Commit]:
        return [self._commits[round] for round in range(start, stop)]

    def copy(self) -> "CommitLog":
        twin = CommitLog(self.base)
        twin.tip, twin._commits = self.tip, dict(self._commits)
        return twin
