"""How much of a run is left, in plays and in seconds, counting all its phases. Importable without JAX."""

from typing import Literal

from nashflock_games.running.failures import Tally
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import BLACK_BOX_EVALUATION_PAYOFFS, BLACK_BOX_TRAINING_PAYOFFS
from nashflock_solver.core.spec import RunSpec

Phase = Literal["checking", "calibrating", "training", "fitting", "evaluating", "verifying"]

# The check's timing counts for as much as this share of the run's plays, or so many.
_PRIOR_SHARE, _MOST_PRIOR_PLAYS = 0.1, 500
# The time left is at most so many times that of the plays alone, and so many times the run's time so far.
_SLOWEST, _FITTING_AHEAD = 2, 5
_SECONDS_TO_MEASURE = 0.4


def planned_plays(spec: RunSpec) -> int:
    """The most that a run takes. It may end sooner."""
    plan, cap = spec.plan, spec.settings.max_payoffs
    if not plan.stages:
        return cap or BLACK_BOX_TRAINING_PAYOFFS * (not spec.only_evaluates) + BLACK_BOX_EVALUATION_PAYOFFS
    reviews = (plan.review_payoffs or 0) * len(plan.milestones) + (plan.final_payoffs or 0)
    total = plan.calibration_payoffs + sum(stage.most_plays for stage in plan.stages) + reviews
    return max(min(total, cap or total), 1)


def share_done(spec: RunSpec, round: int, tally: Tally) -> float:
    """A black box's plays are counted as they are made. A JAX game's follow from the round."""
    plan = spec.plan
    if plan.scales.black_box or not plan.stages:
        return min(tally.plays / planned_plays(spec), 1.0)
    index, own = plan.locate(round)
    work = [max(stage.most_plays, 1) for stage in plan.stages]
    return (sum(work[:index]) + work[index] * own / plan.stages[index].rounds) / sum(work)


def phase_of_round(plan: RunPlan, round: int) -> Phase:
    if round >= plan.rounds:
        return "evaluating"
    return "calibrating" if plan.in_lockstep(round) and not round else "fitting" if plan.is_lone(round) else "training"


def expected_seconds(spec: RunSpec, tally: Tally, workers: int) -> float | None:
    """For a run that is not going on, from the cost of a play."""
    if (cost := _cost(spec, tally)) is None:
        return None
    seconds = max(planned_plays(spec) - tally.plays, 0) * cost / max(workers, 1)
    return min(seconds, spec.settings.time_limit or seconds)


def _cost(spec: RunSpec, tally: Tally) -> float | None:
    return spec.pace.seconds_per_play and (tally.seconds / tally.plays if tally.plays else spec.pace.seconds_per_play)


class Forecast:
    """Measures progress against the time of all workers together, so that it follows a change in their number."""

    def __init__(self) -> None:
        self._start: float | None = None
        self._last = self._worker_seconds = self._seconds = 0.0

    def seconds_left(self, spec: RunSpec, seconds: float, round: int, tally: Tally, workers: int) -> float | None:
        """`seconds` is the run's clock."""
        done, planned = share_done(spec, round, tally), planned_plays(spec)
        if self._start is None or done <= self._start:
            self._start, self._worker_seconds, self._seconds = done, 0.0, 0.0
        else:
            self._worker_seconds += workers * (seconds - self._last)
            self._seconds += seconds - self._last
        self._last, cost = seconds, _cost(spec, tally)
        if cost is None and self._seconds < _SECONDS_TO_MEASURE:
            return None
        prior = min(_PRIOR_SHARE, _MOST_PRIOR_PLAYS / planned) if cost else 0
        whole = (self._worker_seconds + prior * planned * (cost or 0)) / (done - self._start + prior)
        left, limit = whole * (1 - done) / max(workers, 1), spec.settings.time_limit
        if cost:
            # Fitting models takes much of the time at first, and does not grow with the plays that may follow.
            left = min(left, _SLOWEST * planned * (1 - done) * cost / max(workers, 1) + _FITTING_AHEAD * seconds)
        return left if limit is None else min(left, max(limit - seconds, 0))


def in_words(seconds: float) -> str:
    for unit, size, below in (("s", 1, 100), ("min", 60, 100), ("hours", 3600, 72)):
        if seconds < size * below:
            amount = seconds / size
            return f"{amount:.{1 if amount < 10 and size > 1 else 0}f} {unit}"
    return f"{seconds / 86400:,.0f} days"
