"""Copying a cluster's run into its folder, as it goes. Workers never touch the folder."""

import logging
import time
from collections.abc import Callable

from nashflock.runs.journal import Journal, Stopped
from nashflock.runs.ledger_sync import LedgerSync
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import rewind
from nashflock.runs.status import place_in_queue
from nashflock_coordinator.client import Client, UnknownRun
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.models import Checkpoint, PoolRunStatus
from nashflock_games.errors import GameError, InputError
from nashflock_solver.core.archive import unpack
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.storage.files import StorageError

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_LONELY_SECONDS = 10.0


def submit(journal: Journal, client: Client, name: str | None, quorum: int = 1, launched: RunSpec | None = None) -> str:
    """Queues the folder's run from as far as the folder has it, and returns its name.

    `launched` has the names under which the workers of a launched cluster load the run's code.
    """
    spec, files = journal.spec, journal.folder.ledgers
    snapshot = rewind(journal) if spec.plan.stages else None
    return client.submit(
        spec.model_copy(update={"game": launched.game, "optimizer": launched.optimizer}) if launched else spec,
        name,
        checkpoint=Checkpoint(journal.state.round, snapshot) if snapshot else None,
        history=journal.history,
        strategies={review.round: journal.folder.strategy(review.round) for review in journal.reviews},
        seconds=journal.seconds,
        quorum=quorum,
        ledgers=files.read_all(),
        tally=journal.state.tally,
        starts_now=launched is not None,
    )


class FolderSync:
    def __init__(
        self,
        journal: Journal,
        client: Client,
        name: str,
        launched: RunSpec | None = None,
        placement: Placement | None = None,
    ) -> None:
        journal.stop_clock()
        self._journal = journal
        self._client = client
        self._name = name
        self._launched, self._placement = launched, placement
        self._ledgers = LedgerSync(client.ledgers(name), journal.folder.ledgers)
        self._copied: tuple[object, ...] = ()
        self._event_count, self._plans = 0, -1
        self._checkpoint: Checkpoint | None = None
        self._furthest: Checkpoint | None = None
        self._told: set[str] = set()

    def pull(self) -> PoolRunStatus:
        """Brings the folder up to date."""
        journal, status = self._journal, self._client.status(self._name)
        if status.event_count != self._event_count:
            events = self._client.events(self._name)
            for event in events:
                if event.kind == "warning" and event not in journal.events:
                    logger.warning(event.message)
            journal.add_events(events)
            self._event_count = status.event_count
        if status.draft and not journal.history:
            journal.amend(draft=status.draft)
        if status.planned and status.plans != self._plans:
            spec, self._plans = journal.spec.with_plan_of(self._client.spec(self._name)), status.plans
            if spec != journal.spec:
                journal.respecify(spec)
                if self._placement:
                    self._placement.warn_of_idle_workers(spec.plan)
        self._ledgers.pull(now=status.status not in ("queued", "running"))
        if (mark := (status.status, status.review_count, status.checkpoint_round)) != self._copied:
            self._copy_progress(status)
            self._copied = mark
        if status.fingerprint and status.planned:
            journal.folder.amend_manifest(fingerprint=status.fingerprint)
        same = ("seconds", "epoch", "final", "ending", "error", "tally", "seconds_left")
        journal.amend(**{field: getattr(status, field) for field in same})
        if status.status in ("queued", "running", "finished"):
            journal.reached(status.round, status.training_payoffs)
            journal.amend(digest=status.digest)
        elif self._furthest is not None:
            header = unpack("checkpoint", self._furthest.state)[0]
            journal.reached(self._furthest.round, header["payoffs_used"])
            journal.amend(digest=header["digest"])
        elif journal.state.draft:
            journal.reached(status.round, status.training_payoffs)
        if status.status != journal.state.status:
            journal.update(status=status.status)
            journal.drop_spent_ledgers()
        return status

    def lead(self, watch_launcher: Callable[[], None] = lambda: None) -> None:
        """Follows a run that this process answers for: whatever ends the following also stops the run."""
        try:
            self.follow(watch_launcher)
        except BaseException as cause:
            if self._journal.state.status in ("queued", "running"):
                self._halt(stopped=isinstance(cause, Stopped))
            raise

    def follow(self, watch_launcher: Callable[[], None] = lambda: None) -> None:
        """Returns when the run has finished, and raises when it has ended in any other way."""
        started = time.monotonic()
        while True:
            watch_launcher()
            status = self._pull_patiently()
            if status is None:
                self._journal.tick("no Redis")
            elif status.status == "failed":
                raise (InputError if status.bad_input else GameError)(status.error)
            elif status.status in ("stopped", "interrupted"):
                raise Stopped
            elif status.status == "finished":
                return
            else:
                self._explain_waiting(status, time.monotonic() - started)
                working = sum(worker.state == "working" for worker in status.workers)
                self._journal.tick(_activity(status, working), working)
            time.sleep(_POLL_SECONDS)

    def _copy_progress(self, status: PoolRunStatus) -> None:
        journal, checkpoint = self._journal, self._checkpoint
        if (checkpoint and checkpoint.round) != status.checkpoint_round:
            checkpoint = self._client.checkpoint(self._name)
        history = self._client.history(self._name)
        if status.status == "finished":
            history = [entry for entry in history if entry.review.round <= status.round]
        for entry in history:
            if entry not in journal.history:
                journal.folder.write_strategy(entry.review.round, self._client.strategy(self._name, entry.review.round))
        if history != journal.history:
            journal.keep_history(history)
        if checkpoint is not None and checkpoint is not self._checkpoint:
            journal.folder.write_checkpoint(*checkpoint)
            self._checkpoint = self._furthest = checkpoint
        if status.status in ("stopped", "interrupted", "failed"):
            # Training may have run ahead of the reviews. `resume` makes those up from these states.
            for later in self._client.later_checkpoints(self._name):
                journal.folder.write_checkpoint(*later, prune=False)
                self._furthest = later
        journal.drop_spent_ledgers()

    def _pull_patiently(self) -> PoolRunStatus | None:
        try:
            try:
                status = self.pull()
            except UnknownRun:
                logger.warning("Redis has lost the run. It goes on from the run folder's checkpoint.")
                submit(self._journal, self._client, self._name, launched=self._launched)
                self._ledgers = LedgerSync(self._client.ledgers(self._name), self._journal.folder.ledgers)
                self._copied, self._event_count, self._plans = (), 0, -1
                status = self.pull()
        except ClusterError as error:
            self._tell_once("away", f"{error} Waiting for it to come back.")
            return None
        self._told.discard("away")
        return status

    def _halt(self, *, stopped: bool) -> None:
        try:
            self._client.stop(self._name, "stopped" if stopped else "interrupted")
            self.pull()
        except (ClusterError, UnknownRun, StorageError) as error:
            logger.warning("%s The run will resume from the folder's last checkpoint.", error)

    def _explain_waiting(self, status: PoolRunStatus, seconds: float) -> None:
        for worker in status.refused:
            self._tell_once(worker.id, f"Worker {worker.id} sits this run out: {worker.refusal}")
        if status.runs_ahead:
            self._tell_once(f"queue {status.runs_ahead}", place_in_queue(status.runs_ahead, status.seconds_to_wait))
        elif not status.workers and seconds > _LONELY_SECONDS:
            address = self._journal.state.cluster
            if address and not address.launched:
                self._tell_once("lonely", "The pool has no workers. The run waits for `nashflock worker --redis URL`.")

    def _tell_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            logger.warning(message)


def _activity(status: PoolRunStatus, working: int) -> str:
    if status.runs_ahead:
        return "queued"
    if not working:
        return "compiling" if status.workers else "waiting"
    return status.phase or "compiling"
