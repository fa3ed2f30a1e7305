"""The plays that have been paid for, as rows of float32 numbers."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from nashflock_solver.record import Record

# Who left the strategy in a play, where it was not one player.
NOBODY, EVERYONE = -1, -2
# In their place, for a play that failed and was left out. Its payoffs are 0.
FAILED = -3
# In place of a pass, for the plays that found the scale of actions: in this run, and in the one that it goes on from.
SCOUTING_PASS, EARLIER_SCOUTING = -1, -2
# The same for those of Newton's method.
NEWTONS_PASS = -3
MOST_INPUTS = 128


class Columns(Record):
    """A row holds the pass, who explored, the state's numbers, the observations, the actions, and the payoffs twice."""

    state: int
    observations: tuple[int, ...]
    actions: tuple[int, ...]
    # The sizes of the fixed players' actions, with which the state's numbers end.
    fixed: tuple[int, ...] = ()

    @property
    def players(self) -> int:
        return len(self.actions)

    @property
    def situation(self) -> int:
        """How many numbers are known of a play before anyone acts."""
        return self.state + sum(self.observations)

    @property
    def inputs(self) -> int:
        return self.situation + sum(self.actions)

    @property
    def width(self) -> int:
        return 2 + self.inputs + 2 * self.players

    def observation(self, player: int) -> slice:
        """Among the inputs."""
        return _slices(self.state, self.observations)[player]

    def action(self, player: int) -> slice:
        return _slices(self.situation, self.actions)[player]


def _slices(start: int, sizes: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]


def as_rows(
    pass_index: int, explorers: np.ndarray, inputs: np.ndarray, payoffs: np.ndarray, left_out: np.ndarray | None = None
) -> np.ndarray:
    """A payoff is the sum of two numbers, so that a large offset does not round its differences away."""
    if left_out is not None:
        # A stand-in depends on the plays beside it in its block, and must not reach the digest.
        explorers, payoffs = np.where(left_out, FAILED, explorers), np.where(left_out[:, None], 0, payoffs)
    rounded = payoffs.astype(np.float32)
    columns = [np.full(len(inputs), pass_index), explorers, inputs, rounded, payoffs - rounded]
    return np.column_stack(columns).astype(np.float32)


@dataclass(frozen=True)
class PlayTable:
    columns: Columns
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray | slice) -> "PlayTable":
        return PlayTable(self.columns, self.rows[chosen])

    @property
    def sound(self) -> "PlayTable":
        return self[self.explorers != FAILED]

    @property
    def passes(self) -> np.ndarray:
        return self.rows[:, 0].astype(int)

    @property
    def explorers(self) -> np.ndarray:
        return self.rows[:, 1].astype(int)

    @property
    def inputs(self) -> np.ndarray:
        return self.rows[:, 2 : 2 + self.columns.inputs]

    @property
    def actions(self) -> np.ndarray:
        """All players', side by side."""
        return self.inputs[:, self.columns.situation :]

    @property
    def payoffs(self) -> np.ndarray:
        rounded, rest = np.split(self.rows[:, 2 + self.columns.inputs :].astype(float), 2, axis=1)
        return rounded + rest

    def as_inherited(self) -> np.ndarray:
        """The rows for a later run, in whose first pass they count. Only a first pass's plays come in pairs."""
        rows = self.sound.rows.copy()
        rows[rows[:, 0] > 0, 1] = EVERYONE
        rows[:, 0] = np.where(rows[:, 0] < 0, np.minimum(rows[:, 0], EARLIER_SCOUTING), 0)
        return rows

    def own_effect(self, player: int) -> float:
        """The spread that a player's own action causes, by the first pass's pairs on one state; 0 without any."""
        paired, paid = np.flatnonzero((self.passes == 0) & (self.explorers == player)), self.payoffs[:, player]
        return float(np.sqrt(np.mean((paid[paired] - paid[paired - 1]) ** 2) / 2)) if len(paired) else 0.0

    @property
    def noisy(self) -> bool:
        """Whether neighbouring plays with equal inputs paid differently. The first pass has such pairs."""
        repeated = (self.inputs[1:] == self.inputs[:-1]).all(1)
        return bool(np.diff(self.payoffs, axis=0)[repeated].any())
