"""Who computes which blocks: tasks for the workers that are free, and second tasks for blocks that are overdue."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from nashflock_coordinator.audit import Audit
from nashflock_coordinator.pending_round import PendingRound
from nashflock_coordinator.shares import Pace, divide, typical_pace
from nashflock_proto.rounds_pb2 import Task

# Longer shares are handed out piece by piece, so that a worker that joins or finishes early gets some.
LONGEST_TASK_SECONDS = 1.0
# A task is overdue after twice its expected time, and this much more.
GRACE_SECONDS = 0.025
# A black box's plays are paid for. So little is ever in flight, and a block is seldom given to a second worker.
LONGEST_DEAR_TASK_SECONDS, DEAR_GRACE_SECONDS, DEAR_LATENESS = 0.2, 1.0, 5
# Each worker's part of such a round comes in so many tasks, unless they would be shorter than this.
DEAR_TASKS, SHORTEST_DEAR_TASK_SECONDS = 3, 0.02
# Nothing tells how long the one block of a lone round should take.
LONE_SECONDS = 600.0


@dataclass
class AssignedTask:
    id: int
    pending: PendingRound
    blocks: range
    since: float
    overdue: bool = False


@dataclass
class Member:
    name: str
    heard: float
    # It has caught up.
    ready: bool = False
    # It could not compute a task, and is asked only for digests.
    benched: bool = False
    assigned: AssignedTask | None = None
    pace: Pace = field(default_factory=Pace)

    @property
    def available(self) -> bool:
        return self.ready and not self.benched and self.assigned is None


class Dispatcher:
    def __init__(self, audit: Audit, dear: bool = False) -> None:
        self._dear = dear
        self._grace, self._lateness = (DEAR_GRACE_SECONDS, DEAR_LATENESS) if dear else (GRACE_SECONDS, 2)
        self.reassigned = 0
        self._audit = audit
        self._last_id = 0

    def one_each(self, pending: PendingRound, members: Collection[Member], now: float) -> dict[str, Task]:
        """Algorithm 1: worker j computes block j."""
        return {member.name: self._assign(member, pending, pending.take(1), now) for member in members}

    def hand_out(self, pending: PendingRound, members: Collection[Member], now: float) -> dict[str, Task]:
        tasks = {}
        for member, share in self._shares(pending, members, now):
            tasks[member.name] = self._assign(member, pending, pending.take(share), now)
        if pending.check:
            for member in members:
                # A round whose blocks were all kept ends with the next report, even from one who has voted.
                wanted = pending.complete or not self._audit.has_voted(pending.round, member.name)
                if member.ready and member.assigned is None and wanted:
                    tasks[member.name] = self._assign(member, pending, range(0), now)
        return tasks

    def recall_overdue(self, pending: PendingRound, members: Collection[Member], now: float) -> None:
        """Offers late blocks to the others. Whoever delivers first counts."""
        typical = typical_pace(member.pace for member in members)
        if typical is None or not any(member.available for member in members):
            return
        for member in members:
            if assigned := member.assigned:
                allowed = self._grace + self._lateness * len(assigned.blocks) * member.pace.worst(typical)
                if now - assigned.since > (LONE_SECONDS if pending.lone else allowed):
                    self.recall(pending, assigned)

    def recall(self, pending: PendingRound | None, assigned: AssignedTask | None) -> None:
        if assigned and assigned.pending is pending and not assigned.overdue:
            assigned.overdue = True
            self.reassigned += assigned.pending.give_back(assigned.blocks)

    def _shares(self, pending: PendingRound, members: Collection[Member], now: float) -> Iterator[tuple[Member, int]]:
        if not pending.unassigned:
            return
        able = [
            member
            for member in members
            if member.available
            or (member.assigned and member.assigned.pending is pending and not member.assigned.overdue)
            if not member.benched
        ]
        if not able:
            return
        typical = typical_pace(member.pace for member in members) or LONGEST_TASK_SECONDS
        paces = [member.pace.usual(typical) for member in able]
        loads = [(_busy_for(member.assigned, pace, now), pace) for member, pace in zip(able, paces, strict=True)]
        for member, pace, share in zip(able, paces, divide(len(pending.unassigned), loads), strict=True):
            if member.assigned is None and share:
                most = self._most_blocks(pending.blocks / len(able), pace)
                yield member, 1 if member.pace.on_trial else min(share, max(1, most))

    def _most_blocks(self, part: float, pace: float) -> int:
        if not self._dear:
            return int(LONGEST_TASK_SECONDS / pace)
        wanted = max(math.ceil(part / DEAR_TASKS), int(SHORTEST_DEAR_TASK_SECONDS / pace))
        return min(wanted, int(LONGEST_DEAR_TASK_SECONDS / pace))

    def _assign(self, member: Member, pending: PendingRound, blocks: range, now: float) -> Task:
        self._last_id += 1
        member.assigned = AssignedTask(self._last_id, pending, blocks, now)
        return Task(
            id=self._last_id, round=pending.round, first_block=blocks.start, blocks=len(blocks), check=pending.check
        )


def _busy_for(assigned: AssignedTask | None, pace: float, now: float) -> float:
    """A worker that should have finished by now is assumed to need as long again as it is late."""
    return 0.0 if assigned is None else abs(assigned.since + len(assigned.blocks) * pace - now)
