"""Drives a run in this process."""

import logging
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from nashflock.runs.folder_run import FolderRun
from nashflock.runs.journal import Journal
from nashflock.runs.own_plays import OwnPlays
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import overdue_milestones
from nashflock_solver.core.archive import CorruptData
from nashflock_solver.core.ledger_names import review_ledger
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.review import MilestoneEvaluator
from nashflock_solver.core.stopping import decide, due_milestones
from nashflock_solver.driver import drive
from nashflock_solver.givens import start_of
from nashflock_solver.storage.files import StorageError

if TYPE_CHECKING:
    from nashflock.runs.code import Code
    from nashflock_coordinator.metrics import Metrics

logger = logging.getLogger(__name__)


def run_alone(journal: Journal, code: "Code", placement: Placement) -> None:
    with ExitStack() as stack:
        port = placement.metrics_port
        metrics = None if port is None else _serve_metrics(journal, port, stack)
        journal.update(cluster=None)
        if not journal.spec.plan.scales.black_box:
            # BLAS has only small products to make here, and its threads would spin on cores that ours need.
            stack.enter_context(threadpool_limits(1, "blas"))
        run = stack.enter_context(closing(FolderRun(journal, code, placement, metrics)))
        try:
            run.finish(drive(run, run.plays.log, run.plays.ledgers))
        except StorageError:
            raise
        except BaseException:
            run.save_what_can_be()
            raise


def make_up_reviews(journal: Journal, code: "Code") -> None:
    """Reviews the milestones that a halted cluster had passed but not yet reviewed, so that its training is kept."""
    spec, saved = journal.spec, journal.folder.checkpoint_rounds()
    with (
        closing(OwnPlays(journal, code.game)) as plays,
        closing(Replica(plays.executor.game, spec.plan, code.optimizer, start_of(spec))) as replica,
        closing(MilestoneEvaluator(plays.log.game, spec)) as evaluator,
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
            plays.log.begin(review_ledger(round))
            strategy = replica.strategy()
            journal.record(evaluator.review(strategy, round, replica.payoffs_used), strategy.to_bytes())


def _serve_metrics(journal: Journal, port: int, stack: ExitStack) -> "Metrics":
    from nashflock_coordinator.metrics import Metrics

    metrics = stack.enter_context(closing(Metrics()))
    logger.info("Metrics are at http://127.0.0.1:%d/metrics", metrics.serve(port))
    metrics.solving_alone()
    metrics.run_started(journal.folder.path.resolve().name, journal.spec.game.name, journal.spec.plan.iterations)
    return metrics
