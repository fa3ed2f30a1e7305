"""A run in this process: train to a milestone, review it, decide."""

import logging
import time
from bisect import bisect_right
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock.runs.journal import Journal
from nashflock.runs.own_plays import OwnPlays
from nashflock.runs.placement import Placement
from nashflock.runs.preparing import plan_here
from nashflock.runs.recovery import overdue_milestones, rewind
from nashflock.runs.reviewing import Reviewing
from nashflock_games.running.failures import Tally
from nashflock_solver.core.archive import CorruptData
from nashflock_solver.core.errands import Errand, block_entry, blocks_ledger, kept_blocks
from nashflock_solver.core.forecast import phase_of_round
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.review import MilestoneEvaluator
from nashflock_solver.core.stopping import Ending, best_round, decide, due_milestones, empty_rounds, with_failures
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.core.time_limit import DEAR_SECONDS, TimeLimit, instead_of_final
from nashflock_solver.givens import replica_of
from nashflock_solver.storage.files import StorageError

if TYPE_CHECKING:
    from nashflock.runs.code import Code
    from nashflock_coordinator.metrics import Metrics

logger = logging.getLogger(__name__)

# Rounds run in bursts of about this long. Between bursts the run shows progress and can be stopped.
_BURST_SECONDS = 0.1
_CHECKPOINT_SECONDS = 5.0
# The most time that goes to checkpoints, however large they are.
_CHECKPOINT_SHARE = 0.02


def run_alone(journal: Journal, code: "Code", placement: Placement) -> None:
    with ExitStack() as stack:
        port = placement.metrics_port
        metrics = None if port is None else _serve_metrics(journal, port, stack)
        journal.update(cluster=None)
        plan_here(journal, code.game, placement, _counter(journal, metrics))
        journal.tick("compiling")
        if not journal.spec.plan.scales.black_box:
            # BLAS has only small products to make here, and its threads would spin on cores that ours need.
            stack.enter_context(threadpool_limits(1, "blas"))
        plays = stack.enter_context(closing(OwnPlays(journal, code.game, _counter(journal, metrics))))
        replica = stack.enter_context(closing(replica_of(journal.spec, plays.game, code.optimizer)))
        reviewer = stack.enter_context(closing(MilestoneEvaluator(plays.game, journal.spec)))
        if snapshot := rewind(journal):
            replica.restore(snapshot)
        if metrics:
            metrics.planned(journal.spec.plan.iterations)
        reviewing = stack.enter_context(closing(Reviewing(journal, plays, reviewer)))
        _Training(journal, plays, replica, reviewer, reviewing, metrics).run()


def make_up_reviews(journal: Journal, code: "Code") -> None:
    """Reviews the milestones that a halted cluster had passed but not yet reviewed, so that its training is kept."""
    spec, saved = journal.spec, journal.folder.checkpoint_rounds()
    with (
        closing(OwnPlays(journal, code.game)) as plays,
        closing(replica_of(spec, plays.game, code.optimizer)) as replica,
        closing(MilestoneEvaluator(plays.game, spec)) as reviewer,
    ):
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
            Reviewing(journal, plays, reviewer).make(replica, None)


def _counter(journal: Journal, metrics: "Metrics | None") -> Callable[[Tally], None]:
    def counted(tally: Tally) -> None:
        if metrics:
            metrics.played(tally)
            metrics.stands(journal.state.phase, journal.state.seconds_left)

    return counted


def _serve_metrics(journal: Journal, port: int, stack: ExitStack) -> "Metrics":
    from nashflock_coordinator.metrics import Metrics

    metrics = stack.enter_context(closing(Metrics()))
    logger.info("Metrics are at http://127.0.0.1:%d/metrics", metrics.serve(port))
    metrics.solving_alone()
    metrics.run_started(journal.folder.path.resolve().name, journal.spec.game.name, journal.spec.plan.iterations)
    return metrics


class _Training:
    def __init__(
        self,
        journal: Journal,
        plays: OwnPlays,
        replica: Replica,
        reviewer: MilestoneEvaluator,
        reviewing: Reviewing,
        metrics: "Metrics | None",
    ) -> None:
        self._journal = journal
        self._replica = replica
        self._reviewer = reviewer
        self._reviewing = reviewing
        self._metrics = metrics
        self._plays = plays
        self._spec = journal.spec
        self._time_limit = TimeLimit(journal.spec)
        self._kept = set(journal.folder.ledgers.names())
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
        while True:
            self._reviewing.collect(wait=False)
            self._publish()
            out_of_time = self._out_of_time
            reviewed = bool(journal.history) and journal.history[-1].review.round == replica.round
            if not reviewed and (out_of_time or replica.round in self._due):
                self._review()
            elif ending := decide(self._spec, journal.reviews) or ("time_limit" if out_of_time else None):
                return ending
            else:
                self._advance()

    def _review(self) -> None:
        journal, replica, reviewing = self._journal, self._replica, self._reviewing
        if reviewing.busy:
            journal.tick("evaluating")
            reviewing.collect(wait=True)
        self._checkpoint()
        if reviewing.can_wait(replica):
            reviewing.begin(replica)
            return self._advance()
        journal.tick("evaluating")
        began = journal.seconds
        reviewing.make(replica, self._time_limit.cap(began, 1, final=False))
        self._time_limit.timed(journal.reviews[-1], journal.seconds - began)
        self._note_reviews()

    @property
    def _out_of_time(self) -> bool:
        return self._time_limit.ends_training(self._journal.seconds, self._replica.round)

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
        journal.tick(phase_of_round(plan, replica.round))
        next_milestone = plan.milestones[bisect_right(plan.milestones, replica.round)]
        rounds = min(self._burst, next_milestone - replica.round)
        started = time.monotonic()
        before = replica.payoffs_used
        if self._is_dear():
            self._advance_by_blocks()
            rounds = 1
        else:
            replica.advance(rounds)
        per_round = max(time.monotonic() - started, 1e-6) / rounds
        self._burst = max(1, min(8 * self._burst, int(_BURST_SECONDS / per_round)))
        if self._metrics is not None:
            self._metrics.played(Tally((replica.payoffs_used - before) * (not plan.scales.black_box)))
            self._metrics.timed("playing", per_round)
            self._metrics.gradient_norms(replica.gradient_norms())
        if time.monotonic() >= self._next_checkpoint and not self._reviewing.busy:
            self._checkpoint()

    def _is_dear(self) -> bool:
        """Whether the next round's plays are worth keeping as they are made."""
        plan, round = self._spec.plan, self._replica.round
        if not plan.scales.black_box or self._replica.next_round_is_empty:
            return False
        dear = (self._plays.runner.seconds_per_play or 0) >= DEAR_SECONDS
        return dear or plan.in_lockstep(round) or blocks_ledger(round) in self._kept

    def _advance_by_blocks(self) -> None:
        """Leaves the round unfinished if time runs out."""
        replica, plan, files = self._replica, self._spec.plan, self._journal.folder.ledgers
        (blocks, width), ledger = plan.shape(round := replica.round), blocks_ledger(replica.round)
        kept = kept_blocks(files.read(ledger), 4 * width)
        rows = []
        for block in range(min(blocks, replica.blocks)):
            if block not in kept:
                if block and self._out_of_time:
                    return
                errand = Errand(kind="round", round=round)
                with self._plays.recording(errand) if plan.in_lockstep(round) else nullcontext():
                    kept[block] = replica.probe(block, 1).astype("<f4").tobytes()
                files.append(ledger, [block_entry(block, kept[block])])
            rows.append(np.frombuffer(kept[block], "<f4"))
        replica.apply(np.array(rows))

    def _finish(self, ending: Ending) -> None:
        journal, replica = self._journal, self._replica
        journal.tick("verifying")
        round = best_round(self._spec, journal.reviews)
        best = next(review for review in journal.reviews if review.round == round)
        strategy = replica.strategy() if round == replica.round else Strategy.from_bytes(journal.folder.strategy(round))
        cap = self._time_limit.cap(journal.seconds, 1, final=True)
        errand = Errand(kind="final", round=round, training_payoffs=best.training_payoffs, cap=cap)
        with self._plays.recording(errand):
            final = instead_of_final(best, cap) or self._reviewer.carry_out(errand, strategy)
        self._plays.count()
        journal.amend(final=with_failures(final, journal.state.tally))
        self._publish()
        journal.update(status="finished", ending=ending, digest=replica.digest())
        journal.drop_spent_ledgers()

    def _publish(self) -> None:
        journal, replica = self._journal, self._replica
        journal.reached(replica.round, replica.payoffs_used)
        if self._metrics is not None:
            self._metrics.progressed(self._spec.plan.iteration(replica.round), replica.payoffs_used)
            self._metrics.stands(journal.state.phase, journal.state.seconds_left)
            if journal.history:
                self._metrics.reviewed(journal.history[-1].review)

    def _checkpoint(self) -> None:
        started = time.monotonic()
        if self._replica.round != self._saved_round:
            self._journal.folder.write_checkpoint(self._replica.round, self._replica.snapshot())
            self._saved_round = self._replica.round
        self._journal.drop_spent_ledgers()
        now = time.monotonic()
        self._next_checkpoint = now + max(_CHECKPOINT_SECONDS, (now - started) / _CHECKPOINT_SHARE)

    def _save_what_can_be(self) -> None:
        # A review that fails is made again when the run resumes.
        with suppress(Exception):
            self._reviewing.collect(wait=True)
        self._publish()
        self._journal.amend(digest=self._replica.digest())
        try:
            self._checkpoint()
        except StorageError as error:
            logger.warning("%s The run will resume from its last checkpoint.", error)
