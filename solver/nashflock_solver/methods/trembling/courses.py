"""Which pass comes next, given what the checks of the earlier ones have found."""

from collections.abc import Sequence

from nashflock_solver.core.plan import NEGLIGIBLE
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.learning.starts import Family
from nashflock_solver.record import Record

MOST_PASSES = 8
# A trial of a family gets this part of all episodes, within limits.
_TRIAL_DIVISOR, _LEAST_TRIAL, _MOST_TRIAL = 14, 2000, 300_000
_SATURATING = 100_000
# Of a pass. Where learning is_short, episodes do more in the search for narrow deviations.
_CHECK_SHARE, _CHECK_SHARE_IF_SATURATING = 0.28, 0.5
# A verified gain of this share of the stake calls for another family: after a trial, and after more training.
WRONG_IN_A_TRIAL, _WRONG = 0.02, 0.003
# Where a trial's range is wider than this share of the stake, fewer episodes are not worth cutting into two passes.
_NOISY, _AMPLE = 0.02, 1_000_000


class Course(Record):
    family: Family
    # It goes on from the best pass so far.
    warm: bool
    episodes: int
    is_last: bool = False


class Reading(Record):
    """A course, and what its check found."""

    course: Course
    low: float
    nashconv: float
    high: float
    stake: float
    has_chance: bool
    # When it was made.
    was_best: bool = True

    @classmethod
    def of(cls, course: Course, found: Evaluation, has_chance: bool) -> "Reading":
        return cls(
            course=course,
            low=found.low,
            nashconv=found.nashconv,
            high=found.high,
            stake=found.stake or 0,
            has_chance=has_chance,
        )


def beats(reading: Reading, readings: Sequence[Reading], total: int) -> bool:
    """The benefit of the doubt goes to more training, to a histogram where all else failed, and to simplicity."""
    best = best_of(readings)
    if reading.course.warm and best.course.warm and saturates(readings, total):
        # More training is only another try, and the checks are alike.
        return reading.low <= best.nashconv
    if reading.course.warm or reading.course.family == "cells":
        return reading.nashconv <= best.high
    # A check that finds nothing may only have been weak, and then has a wide range.
    return reading.high < best.nashconv or (reading.nashconv < best.low and reading.high < best.high)


def best_of(readings: Sequence[Reading]) -> Reading:
    return [reading for reading in readings if reading.was_best][-1]


def check_of(course: Course, readings: Sequence[Reading], total: int) -> int:
    """How many of its episodes check its result."""
    is_short = saturates(readings, total) and course.family != "cells"
    return int((_CHECK_SHARE_IF_SATURATING if is_short else _CHECK_SHARE) * course.episodes)


def _trial(total: int) -> int:
    return min(max(total // _TRIAL_DIVISOR, _LEAST_TRIAL), _MOST_TRIAL)


def saturates(readings: Sequence[Reading], total: int) -> bool:
    """Whether a pass gets as far as its start allows, so that new starts do more than longer passes."""
    if not readings or readings[0].has_chance or best_of(readings).course.family == "cells":
        return False
    return _trial(total) >= _SATURATING


def _must_mix(readings: Sequence[Reading], is_short: bool) -> bool:
    """Where passes are short, two go to responses and threats first. Those do little for players who must mix."""
    is_due = sum(own.course.warm for own in readings) == 2 * is_short
    return is_due and all(own.low > WRONG_IN_A_TRIAL * own.stake for own in readings)


def next_course(readings: Sequence[Reading], total: int, left: int, has_lines: bool) -> Course | None:
    """Pure strategies come first. Only actions that lie on `lines` have other families."""
    trial, is_short = _trial(total), saturates(readings, total)
    if not readings:
        is_only = total < 3 * trial
        return Course(family="pure", warm=False, episodes=left if is_only else trial, is_last=is_only)
    if readings[-1].course.is_last:
        return None
    best, may_go_on = best_of(readings), len(readings) < MOST_PASSES - 1
    tried = [own.course.family for own in readings if not own.course.warm]
    refined = len(tried) < len(readings)
    is_wrong = best.low > (NEGLIGIBLE if is_short else _WRONG if refined else WRONG_IN_A_TRIAL) * best.stake
    if is_wrong and has_lines and left >= 3 * trial and may_go_on:
        if "atoms" in tried and "cells" not in tried and _must_mix(readings, is_short):
            # A histogram learns slowly, and a trial would not show what it can do.
            return Course(family="cells", warm=False, episodes=min(left // 2, 6 * trial))
        # Atoms begin at random places, so another start may find what one has missed.
        is_stuck = readings[-1].course.warm and not (is_short and readings[-1].was_best)
        if "atoms" not in tried or (is_stuck and best.course.family != "cells"):
            episodes = 3 * trial // 2 if is_short else max(trial, left // 4 * refined)
            return Course(family="atoms", warm=False, episodes=episodes)
    if is_short:
        goes_on = may_go_on and left > 6 * trial and (is_wrong or not refined)
        return Course(family=best.course.family, warm=True, episodes=min(3 * trial, left), is_last=not goes_on)
    is_sharp = is_wrong or best.high - best.nashconv < _NOISY * best.stake
    goes_on = may_go_on and not refined and left > 8 * trial and (left > _AMPLE or is_sharp)
    return Course(family=best.course.family, warm=True, episodes=left // 4 if goes_on else left, is_last=not goes_on)
