"""What a coordinator owes to Redis besides the rounds: mending the log when it takes over, and checkpoints."""

from nashflock_coordinator.commit_log import CommitLog, Position, window
from nashflock_coordinator.rounds import Coordinator
from nashflock_coordinator.store import Lease, Snapshot
from nashflock_worker.follower import Follower

CHECKPOINT_SECONDS = 5.0
# The rounds wait rather than let the log grow beyond this many windows.
MAX_LOG_WINDOWS = 8


def take_over(lease: Lease, follower: Follower, tip: Position, saved: int) -> CommitLog:
    """Writes again the rounds that Redis has lost and this replica has. Returns the new coordinator's commit log."""
    commit_log = CommitLog(tip)
    if follower.commit_log and follower.commit_log.holds(tip):
        commit_log = follower.commit_log.copy()
        for commit in commit_log.between(tip.round, commit_log.tip.round):
            lease.append(commit)
    if not follower.holds_milestones_after(saved):
        # Redis has lost a milestone that it once had. Replaying the log passes it again.
        follower.discard()
    return commit_log


class CheckpointScheduler:
    """Decides, without I/O, which snapshots of the coordinator's replica are taken and stored."""

    def __init__(self, coordinator: Coordinator, follower: Follower, saved: int, now: float) -> None:
        self.saved = saved
        # Set once the rounds have been halted for good.
        self.last_round: int | None = None
        self._coordinator = coordinator
        self._follower = follower
        self._saved_at = now
        self._owes_milestone = False

    @property
    def limit(self) -> int:
        """The round up to which the coordinator may go."""
        if self.last_round is not None:
            return self.last_round
        start = max(self.saved, 0)
        return start + MAX_LOG_WINDOWS * window(self._follower.plan, start)

    @property
    def settled(self) -> bool:
        """The rounds are halted, and the state at which they stand is stored."""
        return self.saved == self.last_round and not self._owes_milestone

    def halt(self, as_milestone: bool) -> None:
        if self.last_round is None:
            self.last_round, self._owes_milestone = self._coordinator.commit_log.tip.round, as_milestone

    def next_snapshot(self, now: float) -> Snapshot | None:
        """The snapshot to store now, if there is one. Otherwise asks the replica for one when it is time."""
        follower, tip = self._follower, self._coordinator.commit_log.tip.round
        waiting = [snapshot for snapshot in follower.unsaved if self._wanted(snapshot)]
        if waiting:
            return waiting[0] if waiting[0].position.round <= self._coordinator.verified(now) else None
        overdue = tip - self.saved >= window(follower.plan, tip) or now - self._saved_at >= CHECKPOINT_SECONDS
        if self._owes_milestone:
            follower.closing = self.last_round
        elif tip > self.saved and (overdue or self.last_round is not None):
            follower.wants_snapshot = True
        return None

    def stored(self, snapshot: Snapshot, now: float) -> None:
        self.saved, self._saved_at = snapshot.position.round, now
        self._owes_milestone &= not self._closes(snapshot)
        self._follower.forget_saved(self.saved)

    def _closes(self, snapshot: Snapshot) -> bool:
        return self._owes_milestone and snapshot.position.round == self.last_round and bool(snapshot.strategy)

    def _wanted(self, snapshot: Snapshot) -> bool:
        return snapshot.position.round > self.saved or self._closes(snapshot)
