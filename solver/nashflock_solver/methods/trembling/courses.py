"""Which pass comes next, given what the checks of the earlier ones have found."""

from collections.abc import Sequence

from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.learning.starts import Family
from nashflock_solver.record import Record

MOST_PASSES = 7
# A trial of a family gets this part of all episodes, within limits.
_TRIAL_DIVISOR, _LEAST_TRIAL, _MOST_TRIAL = 14, 2000, 1_000_000
_CHECK_SHARE = 0.28
# A verified gain of this share of the stake calls for another family: after a trial, and after more training.
_WRONG_IN_A_TRIAL, _WRONG = 0.02, 0.003
# Where a trial's range is wider than this share of the stake, fewer episodes are not worth cutting into two passes.
_NOISY, _AMPLE = 0.02, 1_000_000


class Course(Record):
    family: Family
    # It goes on from the best pass so far.
    warm: bool
    episodes: int
    # It has all the episodes that were left.
    is_last: bool = False

    @property
    def check(self) -> int:
        return int(_CHECK_SHARE * self.episodes)


class Reading(Record):
    """A course, and what its check found."""

    course: Course
    low: float
    nashconv: float
    high: float
    stake: float
    # When it was made.
    was_best: bool = True

    @classmethod
    def of(cls, course: Course, found: Evaluation) -> "Reading":
        return cls(course=course, low=found.low, nashconv=found.nashconv, high=found.high, stake=found.stake or 0)

    def beats(self, best: "Reading") -> bool:
        """More training, and the simpler family, have the benefit of the doubt."""
        if self.course.warm:
            return self.nashconv <= best.high
        return self.nashconv < best.low or self.high < best.nashconv


def best_of(readings: Sequence[Reading]) -> Reading:
    return [reading for reading in readings if reading.was_best][-1]


def next_course(readings: Sequence[Reading], total: int, left: int, has_lines: bool) -> Course | None:
    """Pure strategies come first. Only actions that lie on `lines` have other families."""
    trial = min(max(total // _TRIAL_DIVISOR, _LEAST_TRIAL), _MOST_TRIAL)
    if not readings:
        is_only = total < 3 * trial
        return Course(family="pure", warm=False, episodes=left if is_only else trial, is_last=is_only)
    if readings[-1].course.is_last:
        return None
    best, is_last = best_of(readings), len(readings) == MOST_PASSES - 1
    tried, refined = (
        [own.course.family for own in readings if not own.course.warm],
        any(own.course.warm for own in readings),
    )
    is_wrong = best.low > (_WRONG if refined else _WRONG_IN_A_TRIAL) * best.stake
    if is_wrong and has_lines and left >= 3 * trial and not is_last:
        family: Family = "cells" if "atoms" in tried and "cells" not in tried else "atoms"
        # Atoms begin at random places, so another start may find what one has missed.
        if family not in tried or (refined and best.course.family != "cells"):
            return Course(family=family, warm=False, episodes=max(trial, left // 4 * refined))
    in_two = (
        not (refined or is_last)
        and left > 8 * trial
        and (left > _AMPLE or is_wrong or best.high - best.nashconv < _NOISY * best.stake)
    )
    return Course(family=best.course.family, warm=True, episodes=left // 4 if in_two else left, is_last=not in_two)
