"""How much of a run is left, in plays and in seconds, counting all its phases. Importable without JAX."""

from typing import Literal, NamedTuple

from nashflock_games.running.failures import Tally
from nashflock_solver.core.advisory import advisory
from nashflock_solver.core.method import Stage
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import BLACK_BOX_EVALUATION_PAYOFFS, BLACK_BOX_TRAINING_PAYOFFS
from nashflock_solver.core.spec import RunSpec

Phase = Literal["checking", "calibrating", "training", "fitting", "evaluating", "verifying"]

# The check's timing counts for as much as this share of the run's plays, or so many.
_PRIOR_SHARE, _MOST_PRIOR_PLAYS = 0.1, 500
# Playing takes at most so many times as long as the plays alone, and so many times the run's time so far.
_SLOWEST, _AHEAD = 2, 5
_SECONDS_TO_MEASURE = 0.4
# Beside so many seconds of plays, fits that have not been timed yet are left out.
_DWARFS_FITTING = 1800
_LEEWAY_SECONDS = 1.0


class _Mark(NamedTuple):
    seconds: float
    round: int
    done: float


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
    if plan.sequential and round < plan.first_replicated:
        return plan.sequential.phase(round)
    return "fitting" if plan.is_lone(round) else "training"


@advisory
def expected_seconds(spec: RunSpec, tally: Tally, workers: int) -> float | None:
    """For a run that is not going on, from the cost of a play."""
    if (cost := _cost(spec, tally)) is None:
        return None
    seconds = max(planned_plays(spec) - tally.plays, 0) * cost / max(workers, 1)
    return min(seconds, spec.settings.time_limit or seconds)


def _cost(spec: RunSpec, tally: Tally) -> float | None:
    """Redis counts whole milliseconds, so the tally of a few quick plays may have no time."""
    timed = tally.plays and tally.seconds
    return spec.pace.seconds_per_play and (tally.seconds / tally.plays if timed else spec.pace.seconds_per_play)


def fitting_rounds(plan: RunPlan) -> list[int]:
    """A stage whose rounds are all alike has none, and may have millions of rounds."""
    return [
        round
        for stage, end in zip(plan.stages, plan.stage_ends, strict=True)
        if stage is plan.sequential or type(stage).shape is not Stage.shape
        for round in range(end - stage.rounds, end)
        if phase_of_round(plan, round) == "fitting"
    ]


class Forecast:
    """Plays are timed against all workers together, so that it follows a change in their number.

    Fits are timed apart, since one worker makes them and they play nothing.
    """

    def __init__(self) -> None:
        # Where the run stood at the first call, at the latest, and when it last made progress.
        self._first: _Mark | None = None
        self._last = self._moved = _Mark(0.0, 0, 0.0)
        self._worker_seconds = self._seconds = 0.0
        # By round, the time that each fit has taken.
        self._fits: dict[int, float] = {}

    @advisory
    def seconds_left(self, spec: RunSpec, seconds: float, round: int, tally: Tally, workers: int) -> float | None:
        """`seconds` is the run's clock. None if the time is unknown."""
        self._advance(spec.plan, _Mark(seconds, round, share_done(spec, round, tally)), workers)
        playing = self._playing(spec, tally, max(workers, 1))
        # Until it is planned, nobody knows what a run will fit.
        fitting = self._fitting() if spec.plan.stages or spec.only_evaluates else None
        if playing is None or (fitting is None and playing < _DWARFS_FITTING):
            return None
        left, limit = playing + (fitting or 0), spec.settings.time_limit
        left = left if limit is None else min(left, max(limit - seconds, 0))
        return unless_overdue(left, seconds - self._moved.seconds)

    def _advance(self, plan: RunPlan, now: _Mark, workers: int) -> None:
        if not self._fits:
            self._fits = dict.fromkeys(fitting_rounds(plan), 0.0)
        elapsed = now.seconds - self._last.seconds
        if self._first is None or now.done < self._first.done:
            self._first = self._moved = now
        elif self._last.round in self._fits:
            self._fits[self._last.round] += elapsed
        elif now.done > self._first.done:
            self._worker_seconds += workers * elapsed
            self._seconds += elapsed
        if (now.round, now.done) != (self._moved.round, self._moved.done):
            self._moved = now
        self._last = now

    def _playing(self, spec: RunSpec, tally: Tally, workers: int) -> float | None:
        assert self._first
        cost, planned, (seconds, _, done) = _cost(spec, tally), planned_plays(spec), self._last
        if cost is None:
            measured = self._seconds >= _SECONDS_TO_MEASURE and done > self._first.done
            return self._worker_seconds / (done - self._first.done) * (1 - done) / workers if measured else None
        prior = min(_PRIOR_SHARE, _MOST_PRIOR_PLAYS / planned)
        whole = (self._worker_seconds + prior * planned * cost) / (max(done - self._first.done, 0) + prior)
        # The solver's own work takes much of the time at first, and does not grow with the plays that may follow.
        return min(whole * (1 - done) / workers, _SLOWEST * planned * (1 - done) * cost / workers + _AHEAD * seconds)

    def _fitting(self) -> float | None:
        """Each fit ahead counts as the longest so far. Until one has ended, nothing is known of them."""
        assert self._first
        if not (ahead := sum(round >= self._last.round for round in self._fits)):
            return 0.0
        if not any(self._first.round <= round < self._last.round for round in self._fits):
            return None
        return ahead * max(self._fits.values())


def unless_overdue(seconds_left: float | None, age: float) -> float | None:
    """An estimate that has stood for longer than it allowed has been proved wrong."""
    return None if seconds_left is None or age > seconds_left + _LEEWAY_SECONDS else seconds_left


def time_left(seconds_left: float | None) -> str:
    return "time left unknown" if seconds_left is None else f"up to {in_words(seconds_left)} left"


def in_words(seconds: float) -> str:
    for unit, size, below in (("s", 1, 100), ("min", 60, 100), ("hours", 3600, 72)):
        if seconds < size * below:
            amount = seconds / size
            return f"{amount:.{1 if amount < 10 and size > 1 else 0}f} {unit}"
    return f"{seconds / 86400:,.0f} days"
