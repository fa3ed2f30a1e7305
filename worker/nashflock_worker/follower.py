"""A replica's side of the rounds, without I/O: commits and tasks go in, and steps and reports come out."""

from bisect import bisect_right
from dataclasses import dataclass

from nashflock_coordinator.commit_log import CommitLog, Position, window
from nashflock_coordinator.store import Page, Snapshot
from nashflock_proto.compute_pb2 import Step, Stepped
from nashflock_proto.rounds_pb2 import Commit, Downward, Report, Task
from nashflock_solver.core.plan import RunPlan

# A replica that is no more rounds behind than this asks for work.
NEAR = 2
MAX_STEP_ROUNDS = 256


@dataclass
class _Flight:
    """The step that is being computed."""

    end: Position
    task: Task | None
    restores: bool
    # The replica has been replaced since, so the result means nothing.
    void: bool = False


class Follower:
    """Gives the replica one step at a time, so a replica that is busy for minutes has no queue of stale tasks."""

    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        # None until a checkpoint has been loaded.
        self.commit_log: CommitLog | None = None
        self.applied = 0
        # Any worker may be the next to coordinate, so each holds the milestones that Redis does not have yet.
        self.unsaved: list[Snapshot] = []
        # Set to ask for a snapshot of whatever round comes next, or to make a round into a last milestone.
        self.wants_snapshot = False
        self.closing: int | None = None
        self._window = window(plan, 0)
        self._holds_after = self._kept_through = -1
        self._restore: bytes | None = None
        self._flight: _Flight | None = None
        self._task: Task | None = None
        self._last_task = 0
        self._report: Report | None = None
        self.discard()

    @property
    def tip(self) -> Position | None:
        return self.commit_log.tip if self.commit_log else None

    @property
    def page_rounds(self) -> int:
        return self._window // 4

    @property
    def has_room(self) -> bool:
        """Whether to read more of the log. While the replica compiles, a later checkpoint may yet spare the trouble."""
        if self.commit_log is None:
            return True
        restoring = self._restore is not None or (self._flight is not None and self._flight.restores)
        return not restoring and self.commit_log.tip.round - self.applied <= self.page_rounds

    @property
    def playing(self) -> int | None:
        """The round for which the replica is playing the game right now."""
        task = self._flight and self._flight.task
        return task.round if task and task.blocks else None

    def begin(self, plan: RunPlan) -> None:
        """Takes up the plan for which a replica is about to be built. Under one without stages it has none."""
        if plan != self.plan:
            self.plan = plan
            self.discard()

    def absorb(self, page: Page) -> None:
        if page.checkpoint:
            self.discard()
            self.commit_log, self.applied, self._restore = CommitLog(page.checkpoint), page.checkpoint.round, page.state
            self._holds_after = self._kept_through = self.applied - 1
            self._window = window(self.plan, self.applied)
        for commit in page.commits:
            self._append(commit)

    def discard(self) -> None:
        """Gives up the replica's state, and all that came of it."""
        self.commit_log, self.unsaved, self._task, self._report = None, [], None, None
        if not self.plan.stages:
            self.commit_log, self.applied, self._restore = CommitLog(Position(0, 0)), 0, None
        if self._flight:
            self._flight.void = True

    def lose_replica(self) -> None:
        self.discard()
        self._flight = None

    def begin_stream(self) -> None:
        """Tasks of the last stream are void. The new one is owed a report once the replica has caught up."""
        self._task, self._last_task, self._report = None, 0, Report()
        if self._flight and self._flight.task:
            self._flight.task.id = 0

    def receive(self, message: Downward) -> bool:
        """False if the stream cannot be followed: the replica must then catch up from the log."""
        if self.commit_log is None:
            return False
        if message.HasField("commit"):
            commit, tip = message.commit, self.commit_log.tip.round
            if commit.round > tip or tip - self.applied >= self._window:
                return False
            if commit.round == tip:
                self._append(commit)
        if message.task.id > self._last_task and message.task.round == self.commit_log.tip.round:
            self._task, self._last_task = message.task, message.task.id
        return True

    def next_step(self) -> Step | None:
        if self._flight or self.commit_log is None or not self.plan.stages:
            return None
        tip, task, milestone = self.commit_log.tip.round, self._task, self._next_milestone()
        if task and task.round < tip:
            task.blocks = 0
        end = min(tip, self.applied + MAX_STEP_ROUNDS, milestone, task.round if task and task.check else tip)
        keeps = end == milestone or (self.wants_snapshot and end == tip)
        # A snapshot does not wait for the game to be played.
        task = task if task and task.round <= end and not keeps else None
        if end == self.applied and self._restore is None and not keeps and not task:
            return None
        scalars = [commit.scalars for commit in self.commit_log.between(self.applied, end)]
        step = Step(
            restore=self._restore, apply=scalars, digest=keeps, keep_state=keeps, keep_strategy=end == milestone
        )
        if task:
            step.digest, step.first_block, step.blocks, self._task = task.check, task.first_block, task.blocks, None
        self._flight, self._restore = _Flight(self.commit_log.at(end), task, self._restore is not None), None
        return step

    def stepped(self, result: Stepped) -> None:
        flight, self._flight = self._flight, None
        if flight is None or flight.void or self.commit_log is None:
            return
        self.applied = flight.end.round
        self.commit_log.trim(min(self.applied, self.commit_log.tip.round - self._window))
        if result.state:
            strategy = b"" if result.idle and self.applied != self.closing else result.strategy
            self.unsaved.append(Snapshot(flight.end, result.digest, result.payoffs, result.state, strategy))
            self.wants_snapshot, self._kept_through = False, self.applied
            # The window changes only at a stage's end, which is a milestone.
            self._window = window(self.plan, self.applied)
            if self.applied == self.closing and result.strategy:
                self.closing = None
        if flight.task and flight.task.id:
            self._report = Report(task=flight.task.id, scalars=result.scalars, seconds=result.seconds)
            self._report.digest, self._report.stage_ended = result.digest, result.stage_ended

    def take_report(self) -> Report | None:
        """A report frees the worker for more work, so it is held back while the replica lags or plays."""
        if self._report is None or self.commit_log is None or self.playing is not None or not self.has_room:
            return None
        if self.commit_log.tip.round - self.applied > NEAR:
            return None
        report, self._report = self._report, None
        return report

    def forget_saved(self, saved: int) -> None:
        self.unsaved = [snapshot for snapshot in self.unsaved if snapshot.position.round > saved]
        self._holds_after = max(self._holds_after, min(saved, self.applied))

    def holds_milestones_after(self, saved: int) -> bool:
        return not any(saved < round <= self._holds_after for round in self.plan.milestones)

    def end_term(self) -> None:
        """Drops the snapshots that only its own term had a use for."""
        self.wants_snapshot, self.closing = False, None
        self.unsaved = [snapshot for snapshot in self.unsaved if snapshot.position.round in self.plan.milestones]

    def _next_milestone(self) -> int:
        milestones = self.plan.milestones
        index = bisect_right(milestones, self._kept_through)
        planned = milestones[index] if index < len(milestones) else self.plan.rounds + 1
        return planned if self.closing is None else min(planned, self.closing)

    def _append(self, commit: Commit) -> None:
        assert self.commit_log is not None
        self.commit_log.append(commit)
