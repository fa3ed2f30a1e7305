"""What a user allows a flaky simulator, and the count of what it did."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Until so many plays have been made, the share that may fail is taken of this number.
_EARLY_PLAYS = 1000


class Tolerance(NamedTuple):
    """The settings of the same names."""

    retries: int = 0
    play_timeout: float | None = None
    max_failures: float = 0.0

    def excess(self, tally: "Tally") -> str | None:
        """Why the run must end, if too many plays were left out."""
        if tally.left_out - tally.excused <= self.max_failures * max(tally.plays, _EARLY_PLAYS):
            return None
        return (
            f"{tally.left_out:,} of {tally.plays:,} plays have failed for good, which is more than "
            f"max_failures={self.max_failures:g} allows. Mend the game, or resume with a higher max_failures or "
            f"retries. The first failure:\n{tally.first_failure}"
        )


@dataclass(frozen=True)
class Tally:
    """Calls to a black box, as they happened. Unlike a run's count of payoffs, it depends on crashes and retries."""

    plays: int = 0
    seconds: float = 0.0
    # Attempts that raised, crashed or timed out; attempts after those; and plays that were given up.
    failed: int = 0
    retried: int = 0
    left_out: int = 0
    # Those that were left out before the run was last resumed.
    excused: int = 0
    first_failure: str = ""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.plays + other.plays,
            self.seconds + other.seconds,
            self.failed + other.failed,
            self.retried + other.retried,
            self.left_out + other.left_out,
            self.excused + other.excused,
            self.first_failure or other.first_failure,
        )

    @property
    def summary(self) -> str | None:
        """Of the failures, if there were any."""
        if not self.failed:
            return None
        counts = f"{self.failed:,} failed, {self.retried:,} were tried again and {self.left_out:,} left out"
        return f"Of the calls to the game, {counts}."

    @property
    def caveat(self) -> str | None:
        if not self.left_out:
            return self.summary
        return f"{self.summary} Nothing is known of the payoffs where the game fails: a better response may lie there."


def with_stand_ins(values: np.ndarray, states: np.ndarray | None, otherwise: np.ndarray) -> np.ndarray:
    """Fills the rows of NaN with the mean of the other plays on that state, or else of all, so as to favour no action.

    `states` has a label for each play's state.
    """
    lost = np.isnan(values).any(1)
    filled = values.copy()
    filled[lost] = otherwise if lost.all() else values[~lost].mean(0)
    for state in () if states is None else np.unique(states[lost]):
        if (known := (states == state) & ~lost).any():
            filled[(states == state) & lost] = values[known].mean(0)
    return filled
