"""A run in this process: train to a milestone, review it, decide."""

import logging
import time
from bisect import bisect_right
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import numpy as np

from nashflock.runs.journal import Journal
from nashflock.runs.recovery import overdue_milestones, rewind
from nashflock_games.game import AnyGame
from nashflock_solver.core.archive import CorruptData
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.review import MilestoneEvaluator
from nashflock_solver.core.stopping import Ending, best_round, decide, due_milestones, empty_rounds
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.storage.files import StorageError

if TYPE_CHECKING:
    import optax

    from nashflock_coordinator.metrics import Metrics

logger = logging.getLogger(__name__)

# Rounds run in bursts of about this long. Between bursts the run shows progress and can be stopped.
_BURST_SECONDS = 0.1
_CHECKPOINT_SECONDS = 5.0
# The most time that goes to checkpoints, however large they are.
_CHECKPOINT_SHARE = 0.02


def run_alone(
    journal: Journal, game: AnyGame, optimizer: "optax.GradientTransformation | None", metrics_port: int | None
) -> None:
    with ExitStack() as stack:
        metrics = None if metrics_port is None else _serve_metrics(journal, metrics_port, stack)
        journal.update(cluster=None)
        journal.tick("compiling")
        replica = stack.enter_context(closing(Replica(game, journal.spec.plan, optimizer)))
        reviewer = stack.enter_context(closing(MilestoneEvaluator(game, journal.spec)))
        if snapshot := rewind(journal):
            replica.restore(snapshot)
        _Training(journal, replica, reviewer, metrics).run()


def make_up_reviews(journal: Journal, game: AnyGame, optimizer: "optax.GradientTransformation | None") -> None:
    """Reviews the milestones that a halted cluster had passed but not yet reviewed, so that its training is kept."""
    spec, saved = journal.spec, journal.folder.checkpoint_rounds()
    with closing(Replica(game, spec.plan, optimizer)) as replica, closing(MilestoneEvaluator(game, spec)) as reviewer:
        for round in overdue_milestones(journal):
            if round not in due_milestones(spec, journal.reviews):
                continue
            if decide(spec, journal.reviews) or (round and round not in saved):
                return
            journal.tick("evaluating")
            try:
                if round:
                    replica.restore(journal.folder.checkpoint(round))
            except CorruptData:
                return  # `rewind` warns of it, and goes back.
            _review(journal, replica, reviewer)


def _review(journal: Journal, replica: Replica, reviewer: MilestoneEvaluator) -> None:
    strategy = replica.strategy()
    journal.record(reviewer.review(strategy, replica.round, replica.payoffs_used), strategy.to_bytes())


def _serve_metrics(journal: Journal, port: int, stack: ExitStack) -> "Metrics":
    from nashflock_coordinator.metrics import Metrics

    metrics = stack.enter_context(closing(Metrics()))
    logger.info("Metrics are at http://127.0.0.1:%d/metrics", metrics.serve(port))
    metrics.solving_alone()
    metrics.run_started(journal.folder.path.resolve().name, journal.spec.game.name, journal.spec.plan.iterations)
    return metrics


class _Training:
    def __init__(
        self, journal: Journal, replica: Replica, reviewer: MilestoneEvaluator, metrics: "Metrics | None"
    ) -> None:
        self._journal = journal
        self._replica = replica
        self._reviewer = reviewer
        self._metrics = metrics
        self._spec = journal.spec
        self._burst = 1
        self._note_reviews()
        self._saved_round = replica.round
        self._next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS

    def run(self) -> None:
        try:
            self._finish(self._train())
        except StorageError:
            raise
        except BaseException:
            self._save_what_can_be()
            raise

    def _train(self) -> Ending:
        journal, replica = self._journal, self._replica
        limit = self._spec.settings.time_limit
        while True:
            self._publish()
            # Before its first milestone a run has no strategy to end on.
            out_of_time = limit is not None and journal.seconds >= limit and replica.round >= self._due[0]
            reviewed = bool(journal.history) and journal.history[-1].review.round == replica.round
            if not reviewed and (out_of_time or replica.round in self._due):
                self._checkpoint()
                journal.tick("evaluating")
                _review(journal, replica, self._reviewer)
                self._note_reviews()
            elif ending := decide(self._spec, journal.reviews) or ("time_limit" if out_of_time else None):
                return ending
            else:
                self._advance()

    def _note_reviews(self) -> None:
        self._due = due_milestones(self._spec, self._journal.reviews)
        self._empty = empty_rounds(self._spec, self._journal.reviews)

    def _advance(self) -> None:
        journal, replica, plan = self._journal, self._replica, self._spec.plan
        if empty := next((rounds for rounds in self._empty if replica.round in rounds), None):
            replica.apply(np.empty(0))
            return replica.advance(empty.stop - replica.round)
        if replica.round in (0, *plan.stage_ends):
            journal.tick("compiling")
            replica.warm_up()
            self._burst = 1
        journal.start_clock()
        journal.tick("training")
        next_milestone = plan.milestones[bisect_right(plan.milestones, replica.round)]
        rounds = min(self._burst, next_milestone - replica.round)
        started = time.monotonic()
        replica.advance(rounds)
        per_round = max(time.monotonic() - started, 1e-6) / rounds
        self._burst = max(1, min(8 * self._burst, int(_BURST_SECONDS / per_round)))
        if self._metrics is not None:
            self._metrics.timed("playing", per_round)
            self._metrics.gradient_norms(replica.gradient_norms())
        if time.monotonic() >= self._next_checkpoint:
            self._checkpoint()

    def _finish(self, ending: Ending) -> None:
        journal, replica = self._journal, self._replica
        journal.tick("verifying")
        round = best_round(self._spec, journal.reviews)
        best = next(review for review in journal.reviews if review.round == round)
        strategy = replica.strategy() if round == replica.round else Strategy.from_bytes(journal.folder.strategy(round))
        journal.amend(final=self._reviewer.final(strategy, round, best.training_payoffs))
        self._publish()
        journal.update(status="finished", ending=ending, digest=replica.digest())

    def _publish(self) -> None:
        journal, replica = self._journal, self._replica
        journal.reached(replica.round, replica.payoffs_used)
        if self._metrics is not None:
            self._metrics.progressed(self._spec.plan.iteration(replica.round), replica.payoffs_used)
            if journal.history:
                self._metrics.reviewed(journal.history[-1].review)

    def _checkpoint(self) -> None:
        started = time.monotonic()
        if self._replica.round != self._saved_round:
            self._journal.folder.write_checkpoint(self._replica.round, self._replica.snapshot())
            self._saved_round = self._replica.round
        now = time.monotonic()
        self._next_checkpoint = now + max(_CHECKPOINT_SECONDS, (now - started) / _CHECKPOINT_SHARE)

    def _save_what_can_be(self) -> None:
        self._publish()
        self._journal.amend(digest=self._replica.digest())
        try:
            self._checkpoint()
        except StorageError as error:
            logger.warning("%s The run will resume from its last checkpoint.", error)
