"""What the driver needs of a run in this process: its folder, and one replica."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from nashflock.runs.journal import Journal
from nashflock.runs.own_plays import OwnPlays
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import rewind
from nashflock.runs.training import Training
from nashflock_games.playing.cores import for_another_thread
from nashflock_games.running.failures import Tally
from nashflock_solver.core.checkpoint import Checkpoint
from nashflock_solver.core.forecast import Phase, phase_of_round
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.spec import Given, RunSpec
from nashflock_solver.core.stopping import EvaluationRecord, with_failures
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.driver import Reached, Result
from nashflock_solver.givens import start_of
from nashflock_solver.runtime import numerical_fingerprint
from nashflock_solver.storage.files import StorageError
from nashflock_solver.storage.records import Draft

if TYPE_CHECKING:
    from nashflock.runs.code import Code
    from nashflock_coordinator.metrics import Metrics

logger = logging.getLogger(__name__)


class FolderRun:
    """A `driver.Run`."""

    workers = 1

    def __init__(self, journal: Journal, code: "Code", placement: Placement, metrics: "Metrics | None" = None) -> None:
        self._journal, self._code, self._placement, self._metrics = journal, code, placement, metrics
        self.plays = OwnPlays(journal, code.game, self._counted)
        self._training: Training | None = None
        self._snapshot: bytes | None = None
        # Where the run stands until it has a replica.
        self._saved = Checkpoint(0, journal.spec.plan.calibration_payoffs, "", {})

    @property
    def spec(self) -> RunSpec:
        return self._journal.spec

    @property
    def reviews(self) -> list[EvaluationRecord]:
        return self._journal.reviews

    @property
    def seconds(self) -> float:
        return self._journal.seconds

    def enter(self, phase: Phase | None) -> None:
        self._journal.tick(phase or phase_of_round(self.spec.plan, self._saved.round))

    def store_plan(self, plan: RunPlan, warnings: Sequence[str] = (), handed_over: Given | None = None) -> None:
        self.plays.flush()
        adopt_plan(self._journal, plan, warnings, self._placement, handed_over)
        self._saved = self._saved._replace(payoffs_used=plan.calibration_payoffs)
        if self._metrics:
            self._metrics.planned(plan.iterations)

    def resume(self) -> tuple[bool, bytes | None]:
        self._snapshot = rewind(self._journal)
        return self.spec.plan.is_replicated(self._journal.state.round), self._snapshot

    def save(self, checkpoint: Checkpoint, strategy: Strategy | None) -> None:
        self.plays.flush()
        if self._metrics and not self.spec.plan.scales.black_box:
            self._metrics.played(Tally(checkpoint.payoffs_used - self._saved.payoffs_used))
        self._saved, self._snapshot = checkpoint, checkpoint.to_bytes()
        self._journal.folder.write_checkpoint(checkpoint.round, self._snapshot)
        self._journal.drop_spent_ledgers()
        self._publish()

    def keep_draft(self, draft: Draft) -> None:
        self._journal.amend(draft=draft)
        self._publish()

    def milestones(self) -> Iterator[Reached]:
        self._journal.tick("compiling")
        replica = Replica(self.plays.executor.game, self.spec.plan, self._code.optimizer, start_of(self.spec))
        if self._snapshot:
            replica.restore(self._snapshot)
        self._training = Training(self._journal, self.plays.executor, replica, self._metrics, self._publish)
        yield from self._training.milestones()

    def meanwhile(self, review: Callable[[], EvaluationRecord]) -> EvaluationRecord:
        if not (self._training and self._training.can_go_on()):
            self._journal.tick("evaluating")
            return review()
        with ThreadPoolExecutor(1, "nashflock-review") as thread:
            strategy, reviewed = self._training.replica.strategy(), thread.submit(for_another_thread(review))
            try:
                self._training.go_on(until=reviewed.done)
            except BaseException:
                # A review that fails is made again when the run resumes.
                with suppress(Exception):
                    self.record(reviewed.result(), strategy, goes_on=True)
                raise
            return reviewed.result()

    def record(self, review: EvaluationRecord, strategy: Strategy, goes_on: bool) -> None:
        self.plays.flush()
        if review not in self.reviews:
            self._journal.record(review, strategy.to_bytes())
        self._publish()

    def strategy(self, round: int) -> Strategy:
        return Strategy.from_bytes(self._journal.folder.strategy(round))

    def finish(self, result: Result) -> None:
        journal = self._journal
        self.plays.flush()
        self.plays.count()
        journal.amend(final=with_failures(result.final, journal.state.tally))
        self._publish()
        journal.update(status="finished", ending=result.ending, digest=self._digest)
        journal.drop_spent_ledgers()

    def save_what_can_be(self) -> None:
        self._journal.amend(digest=self._digest)
        if self._training:
            self._publish()
            try:
                self._training.checkpoint()
            except StorageError as error:
                logger.warning("%s The run will resume from its last checkpoint.", error)

    def close(self) -> None:
        if self._training:
            self._training.replica.close()
        self.plays.close()

    @property
    def _digest(self) -> str | None:
        return self._training.replica.digest() if self._training else self._saved.digest or None

    def _publish(self) -> None:
        journal, at = self._journal, self._training.replica if self._training else self._saved
        journal.reached(at.round, at.payoffs_used)
        if self._metrics:
            self._metrics.progressed(self.spec.plan.iteration(at.round), at.payoffs_used)
            self._metrics.stands(journal.state.phase, journal.state.seconds_left)
            if shown := journal.state.shown(journal.reviews):
                self._metrics.reviewed(shown[-1])

    def _counted(self, tally: Tally) -> None:
        if self._metrics:
            self._metrics.played(tally)
            self._metrics.stands(self._journal.state.phase, self._journal.state.seconds_left)


def adopt_plan(
    journal: Journal, plan: RunPlan, warnings: Sequence[str], placement: Placement, handed_over: Given | None = None
) -> None:
    for warning in warnings:
        logger.warning(warning)
    journal.respecify(
        journal.spec.model_copy(update={"plan": plan, "handed_over": handed_over}), numerical_fingerprint(plan)
    )
    placement.warn_of_idle_workers(plan)
