"""Reviews in this process. One that cannot change what is trained next is made on a spare core, beside the training."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from nashflock.runs.journal import Journal
from nashflock.runs.own_plays import OwnPlays
from nashflock_games.playing.cores import for_another_thread, usable_threads
from nashflock_solver.core.errands import Errand
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.review import MilestoneEvaluator
from nashflock_solver.core.stopping import EvaluationRecord, due_milestones, may_stop
from nashflock_solver.core.strategy import Strategy


class Reviewing:
    """At most one review is under way, so the folder always has the checkpoint of the first that it lacks."""

    def __init__(self, journal: Journal, plays: OwnPlays, reviewer: MilestoneEvaluator) -> None:
        self._journal, self._plays, self._reviewer = journal, plays, reviewer
        self._thread = ThreadPoolExecutor(1, "nashflock-review")
        self._under_way: tuple[Future[EvaluationRecord], Strategy] | None = None

    @property
    def busy(self) -> bool:
        return self._under_way is not None

    def can_wait(self, replica: Replica) -> bool:
        """Whether training goes on from this milestone, whatever its review finds."""
        spec, round = self._journal.spec, replica.round
        if usable_threads() == 1 or spec.plan.scales.black_box or spec.settings.time_limit or round in spec.plan.trials:
            return False
        strategy, last = replica.strategy(), due_milestones(spec, self._journal.reviews)[-1]
        return round < last and not (strategy.ends_stage or strategy.verdict or may_stop(spec, round))

    def begin(self, replica: Replica) -> None:
        strategy = replica.strategy()
        work = for_another_thread(partial(self._reviewer.carry_out, _errand(replica, None), strategy))
        self._under_way = self._thread.submit(work), strategy

    def collect(self, wait: bool) -> None:
        """Records the review that was begun, if it has ended."""
        if self._under_way and (wait or self._under_way[0].done()):
            future, strategy = self._under_way
            self._journal.record(future.result(), strategy.to_bytes())
            self._under_way = None

    def make(self, replica: Replica, cap: int | None) -> None:
        strategy, errand = replica.strategy(), _errand(replica, cap)
        with self._plays.recording(errand):
            review = self._reviewer.carry_out(errand, strategy)
        self._journal.record(review, strategy.to_bytes())

    def close(self) -> None:
        self._thread.shutdown()


def _errand(replica: Replica, cap: int | None) -> Errand:
    return Errand(kind="review", round=replica.round, training_payoffs=replica.payoffs_used, cap=cap)
