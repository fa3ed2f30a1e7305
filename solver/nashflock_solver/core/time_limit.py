"""How `time_limit` is shared among training and the evaluations. Only a limit that binds changes a run."""

import math

from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord

# The closing evaluations may go beyond the limit by this share of it, or by so many seconds.
_GRACE_SHARE, _LEAST_GRACE = 0.2, 10.0
_REVIEW_SHARE = 0.1
# Starting workers, and fitting and solving models, take about so long, or this share of a short limit.
_OVERHEAD_SECONDS, _OVERHEAD_SHARE = 30.0, 0.35
# Of the time in which workers could be playing.
_BUSY = 0.8
# A quicker play says little of how long a run takes, since the solver's own work counts for as much.
DEAR_SECONDS = 2e-4


def affordable_plays(spec: RunSpec, seconds: float, workers: int) -> int | None:
    """How many plays fit into what is left after `seconds`; None if that is unlimited or unknown."""
    limit, cost = spec.settings.time_limit, spec.pace.seconds_per_play
    if limit is None or cost is None or cost < DEAR_SECONDS:
        return None
    left = max(limit - seconds, 0)
    return int(_BUSY * (left - min(_OVERHEAD_SECONDS, _OVERHEAD_SHARE * left)) * workers / cost)


class TimeLimit:
    def __init__(self, spec: RunSpec) -> None:
        self._limit = spec.settings.time_limit or math.inf
        self._grace = max(_GRACE_SHARE * (spec.settings.time_limit or 0), _LEAST_GRACE)
        self._first_milestone = spec.plan.milestones[0]
        self._cost = spec.pace.seconds_per_play or 0.0
        self._best_rate = 0.0

    def training_seconds(self, round: int) -> float:
        """A run that has no strategy of its own yet is given a little longer. Cheap plays get one round at least."""
        if not round and self._cost < DEAR_SECONDS:
            return math.inf
        return self._limit + (round < max(self._first_milestone, 1)) * self._grace / 2

    def ends_training(self, seconds: float, round: int) -> bool:
        return seconds >= self.training_seconds(round)

    def timed(self, review: EvaluationRecord, seconds: float) -> None:
        self._best_rate = max(self._best_rate, review.evaluation_payoffs / max(seconds, 1e-3))

    def cap(self, seconds: float, workers: int, final: bool) -> int | None:
        """The most plays for a review that begins now."""
        if self._limit == math.inf:
            return None
        allowed = self._limit + self._grace - seconds
        if not final:
            allowed = min(allowed * 2 / 3, max(_REVIEW_SHARE * self._limit, _LEAST_GRACE))
        if self._cost >= DEAR_SECONDS:
            rate = _BUSY * max(workers, 1) / self._cost
        elif not (rate := self._best_rate) or seconds < self._limit:
            return None
        # One of a few sizes, so that a review that is begun again finds its plays.
        return int(2 ** (math.floor(2 * math.log2(max(allowed * rate, 1))) / 2))


def instead_of_final(best: EvaluationRecord, cap: int | None) -> EvaluationRecord | None:
    """The strategy's own review stands, if the time that is left would pay for no better one."""
    if cap is None or cap > (evaluation := best.confirmation or best.evaluation).payoffs_used:
        return None
    if not best.by_stage:
        caveat = "Time ran out, so these are the plays on which the strategy was chosen. It may have been lucky."
        evaluation = evaluation.with_caveat(caveat)
    # As with a stage's own verdict, the plays have been counted already.
    return best.model_copy(update={"evaluation": evaluation, "confirmation": None, "final": True, "by_stage": True})
