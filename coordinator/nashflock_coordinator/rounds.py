"""The coordinator's logic for one term, without I/O: events and the time go in, and actions come out."""

import math
import re
from typing import NamedTuple

from nashflock_coordinator.audit import Audit
from nashflock_coordinator.commit_log import CommitLog, Position, window
from nashflock_coordinator.dispatch import AssignedTask, Dispatcher, Member
from nashflock_coordinator.pending_round import PendingRound
from nashflock_coordinator.play_queue import OpenQuestion, PlayQueue
from nashflock_coordinator.shares import Pace
from nashflock_proto.limits import MAX_WORKERS, NAME_PATTERN, PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Commit, Dismissal, Downward, Hello, Played, Report, Task, Upward
from nashflock_solver.core.plan import RunPlan

# A round that starts this long after the last checked one is checked. Slow rounds all are.
CHECK_SECONDS = 0.1
QUORUM_SECONDS = 60.0
MAX_STRIKES = 3
# A black box's round that has lasted this long has its blocks kept in Redis as they come.
KEEP_SECONDS = 0.05


class Send(NamedTuple):
    """A message with a dismissal is the worker's last."""

    worker: str
    message: Downward


class Append(NamedTuple):
    """Write this to the log, then call `appended`. If that fails, the term is over."""

    commit: Commit


class Keep(NamedTuple):
    """Store these blocks' scalars, so that no other coordinator asks for them again."""

    round: int
    blocks: dict[int, bytes]


class LogPlays(NamedTuple):
    """Add this entry to a ledger of the play log."""

    ledger: str
    entry: bytes


class Note(NamedTuple):
    kind: str
    message: str


Action = Send | Append | Keep | LogPlays | Note


class Term(NamedTuple):
    name: int
    # The worker that coordinates. Its replica is a member like any other.
    own: str
    began: float
    # Silence after which a member is taken for dead.
    patience: float
    quorum: int = 1
    # The game is a black box.
    dear: bool = False


class Coordinator:
    """Divides each round's blocks among the members, and commits the round once it has them all.

    Until the rounds `begin`, its plan has no stages, and the members only make the plays that the driver asks for.
    It reads no clock and does no I/O, so the same events at the same times always give the same actions.
    """

    def __init__(
        self, plan: RunPlan, term: Term, commit_log: CommitLog, kept: dict[int, list[bytes]] | None = None
    ) -> None:
        """`kept` holds the entries that `Keep` has left, by round."""
        self.patience = term.patience
        self.members: dict[str, Member] = {}
        self.plays = PlayQueue()
        self._term = term
        self.begin(plan, commit_log, kept or {}, term.began)
        self._audit = Audit(term.own)
        self._dispatcher = Dispatcher(self._audit, term.dear)
        self._pending: PendingRound | None = None
        # The round that a lowered limit has cut short. Its plays are paid for, so its blocks are still kept.
        self._cut_short: PendingRound | None = None
        self._appending: Commit | None = None
        self._last_check = -math.inf
        self._quorum = term.quorum
        self._empty: set[range] = set()
        # Empty rounds wait for no worker, so they are committed a few to a tick: the workers must keep up.
        self._empty_until = 0

    def begin(self, plan: RunPlan, commit_log: CommitLog, kept: dict[int, list[bytes]], now: float) -> list[Action]:
        """The members so far come back with a replica."""
        self.commit_log, self._plan, self._kept, self._began = commit_log, plan, kept, now
        self._limit, self._stage_ends = plan.rounds, set(plan.stage_ends)
        dismissed, self.members = self.members, {}
        self._joined = {name for name, member in dismissed.items() if member.ready}
        for name in dismissed:
            self.plays.release(name)
        return [_dismissal(name, Dismissal.REMEDY_BUILD_REPLICA, "the rounds begin") for name in dismissed]

    def ask(self, asked: OpenQuestion | None, now: float) -> list[Action]:
        """For the plays of the driver's question. None withdraws it."""
        self.plays.ask(asked)
        return self._advance(now)

    @property
    def ready_workers(self) -> int:
        return sum(member.ready for member in self.members.values())

    @property
    def reassigned(self) -> int:
        return self._dispatcher.reassigned + self.plays.reassigned

    @property
    def awaits_paid_blocks(self) -> bool:
        """Whether a worker is still playing for the driver, or for a round that was cut short."""
        tasks = (member.assigned for member in self.members.values() if member.assigned)
        return self.plays.in_flight or any(task.pending is self._cut_short and task.blocks for task in tasks)

    def _when(self, word: str) -> str:
        return f" {word} iteration {self._plan.iteration(self.commit_log.tip.round)}" if self._plan.stages else ""

    def verified(self, now: float) -> int:
        """States of the coordinator's own replica may be stored up to this round."""
        return self._audit.verified(now, alone=self.ready_workers == 1)

    def hello(self, hello: Hello, now: float) -> list[Action]:
        name, position = hello.worker, Position(hello.round, hello.term)
        if reason := self._objection(hello):
            return [_dismissal(name, Dismissal.REMEDY_SIT_OUT, reason)]
        actions = self.leave(name, "it connected again", now)
        if not self._plan.stages:
            position = self.commit_log.tip
        elif hello.only_plays:
            return [*actions, _dismissal(name, Dismissal.REMEDY_BUILD_REPLICA, "the rounds have begun")]
        elif not self.commit_log.holds(position):
            return [*actions, _dismissal(name, Dismissal.REMEDY_CATCH_UP, "its rounds are not the log's latest")]
        self.members[name] = Member(name, heard=now)
        missed = self.commit_log.between(position.round, self.commit_log.tip.round)
        return [*actions, Send(name, Downward()), *(Send(name, Downward(commit=commit)) for commit in missed)]

    def hear(self, name: str, message: Upward, now: float) -> list[Action]:
        """Ignores whatever does not answer the worker's present task."""
        if (member := self.members.get(name)) is None:
            return []
        member.heard = now
        if message.HasField("played"):
            return self._take_plays(name, message.played, now)
        if not message.HasField("report"):
            return []
        if not member.ready and message.report.task == 0:
            member.ready = True
            notes = [] if name in self._joined else [Note("joined", f"{name} takes part{self._when('from')}.")]
            self._joined.discard(name)
            return [*notes, *self._advance(now)]
        if member.assigned is None or message.report.task != member.assigned.id:
            return []
        return self._take(member, member.assigned, message.report, now)

    def leave(self, name: str, cause: str, now: float) -> list[Action]:
        notes = self._remove(name, cause)
        return [*notes, *self._advance(now)]

    def appended(self, now: float) -> list[Action]:
        """The round is in the log, so the workers may now hear of it."""
        keep = self._keep(now)
        commit, self._appending, self._pending, self._cut_short = self._appending, None, None, None
        assert commit is not None
        self.commit_log.append(commit)
        round = self.commit_log.tip.round
        self.commit_log.trim(round - window(self._plan, round))
        if round in self._stage_ends:
            for member in self.members.values():
                member.pace = Pace()
        tasks = self._tasks(now)
        # The coordinator's own replica is nearest, so it is told last.
        names = sorted(self.members, key=self._term.own.__eq__)
        sends = [Send(name, Downward(commit=commit, task=tasks.get(name))) for name in names]
        return [*sends, *keep, *self._commit_empty()]

    def skip(self, rounds: range) -> None:
        """These rounds are empty, since their stage has ended early."""
        self._empty.add(rounds)

    def set_limit(self, round: int, now: float) -> list[Action]:
        """No round is committed beyond `round`, until the limit is raised."""
        self._limit = min(round, self._plan.rounds)
        if self._pending and not self._appending and bool(self._pending.blocks) != (self._pending.round < self._limit):
            if self._pending.blocks and self._keeps_blocks:
                self._cut_short = self._pending
            self._pending = None
        return _unkept(self._cut_short) + self._advance(now)

    def tick(self, now: float) -> list[Action]:
        actions: list[Action] = []
        round = self.commit_log.tip.round
        self._empty_until = round + max(1, window(self._plan, round) // 8)
        for name, member in list(self.members.items()):
            if name != self._term.own and now - member.heard > self.patience:
                actions += [*self._remove(name, "it fell silent"), _dismissal(name, Dismissal.REMEDY_REJOIN, "silence")]
        if self._pending and not self._appending:
            self._dispatcher.recall_overdue(self._pending, self.members.values(), now)
        self.plays.recall_overdue(now)
        actions += [Send(name, Downward(plays=plays)) for name, plays in self.plays.withdrawn().items()]
        return actions + self._keep(now) + self._advance(now)

    @property
    def open_round(self) -> int | None:
        """The round whose blocks are wanted now."""
        return self._pending.round if self._pending and self._pending.blocks and not self._pending.complete else None

    @property
    def _keeps_blocks(self) -> bool:
        return self._term.dear and not self._plan.per_worker

    def _keep(self, now: float) -> list[Action]:
        pending = self._pending
        return _unkept(pending) if pending and self._keeps_blocks and now - pending.since >= KEEP_SECONDS else []

    def _objection(self, hello: Hello) -> str | None:
        if hello.protocol != PROTOCOL_VERSION:
            return (
                f"It speaks protocol {hello.protocol}, and the coordinator speaks {PROTOCOL_VERSION}. "
                "Install the same release of nashflock on every worker."
            )
        if not re.fullmatch(NAME_PATTERN, hello.worker):
            return "Its name is not a valid one."
        if len(self.members) >= MAX_WORKERS and hello.worker not in (self._term.own, *self.members):
            return f"The run already has {MAX_WORKERS} workers, which is the limit."
        return None

    def _take(self, member: Member, assigned: AssignedTask, report: Report, now: float) -> list[Action]:
        pending, scalars = assigned.pending, report.scalars
        if fault := _fault_in(report, scalars, assigned):
            return self._expel(member.name, fault) + self._advance(now)
        member.assigned = None
        if scalars and not pending.lone:
            member.pace.observe(report.seconds / len(assigned.blocks))
        if pending.check:
            self._audit.vote(pending.round, member.name, report.digest, now)
        if pending is self._cut_short and scalars and not report.stage_ended:
            pending.fill(member.name, assigned.blocks, scalars)
        if pending is not self._pending or self._appending or not pending.blocks:
            return self._judge(pending.round) + _unkept(self._cut_short) + self._advance(now)
        if report.stage_ended:
            self.skip(self._plan.rest_of_stage(pending.round))
            return self._advance(now)
        if scalars:
            pending.fill(member.name, assigned.blocks, scalars)
        elif assigned.blocks:
            member.benched = True
            self._dispatcher.recall(pending, assigned)
        if not pending.complete:
            return self._advance(now) if pending.unassigned or (pending.check and not assigned.blocks) else []
        actions = self._judge(pending.round)
        if not pending.complete:
            return actions + self._advance(now)
        self._appending = Commit(round=pending.round, term=self._term.name, scalars=pending.vector())
        return [*actions, Append(self._appending)]

    def _take_plays(self, name: str, played: Played, now: float) -> list[Action]:
        try:
            entry, asked = self.plays.take(name, played), self.plays.asked
        except ValueError:
            return self._expel(name, "it sent malformed results") + self._advance(now)
        return [*self._advance(now), *([LogPlays(asked.question.ledger, entry)] if asked and entry else [])]

    def _judge(self, round: int) -> list[Action]:
        cause = f"its digest at iteration {self._plan.iteration(round)} differs"
        return [action for name in self._audit.outliers(round) for action in self._expel(name, cause)]

    def _expel(self, name: str, cause: str) -> list[Action]:
        if self._pending and not self._appending:
            self._pending.erase(name)
        if self._cut_short:
            self._cut_short.erase(name)
        self._remove(name, cause)
        if self._audit.strike(name) < MAX_STRIKES or name == self._term.own:
            return [Note("resync", f"{name} is rebuilt: {cause}."), _dismissal(name, Dismissal.REMEDY_REBUILD, cause)]
        reason = f"It went wrong {MAX_STRIKES} times, lastly as {cause}. Check its hardware and its libraries."
        return [_dismissal(name, Dismissal.REMEDY_SIT_OUT, reason)]

    def _remove(self, name: str, cause: str) -> list[Action]:
        member = self.members.pop(name, None)
        self.plays.release(name)
        if member is None or not member.ready:
            return []
        self._dispatcher.recall(self._pending, member.assigned)
        return [Note("left", f"{name} left{self._when('at')}: {cause}.")]

    def _advance(self, now: float) -> list[Action]:
        actions = self._commit_empty() or [Send(name, Downward(task=task)) for name, task in self._tasks(now).items()]
        if self.plays.asked:
            able = [name for name, member in self.members.items() if member.ready and not member.benched]
            actions += [Send(name, Downward(plays=plays)) for name, plays in self.plays.hand_out(able, now).items()]
        return actions

    def _skipping(self) -> bool:
        round = self.commit_log.tip.round
        return round < self._limit and any(round in rounds for rounds in self._empty)

    def _commit_empty(self) -> list[Action]:
        round = self.commit_log.tip.round
        if self._appending or not self._skipping() or round >= self._empty_until:
            return []
        self._appending = Commit(round=round, term=self._term.name)
        return [Append(self._appending)]

    def _tasks(self, now: float) -> dict[str, Task]:
        if self._appending or self._skipping() or not self._plan.stages:
            return {}
        if self._pending is None:
            return self._open(now)
        return self._dispatcher.hand_out(self._pending, self.members.values(), now)

    def _open(self, now: float) -> dict[str, Task]:
        round, members = self.commit_log.tip.round, self.members.values()
        free = [member for member in members if member.available]
        blocks, width = self._plan.shape(round)
        if round >= self._limit:
            blocks = 0
        elif not free or (len(free) < self._quorum and now - self._began < QUORUM_SECONDS):
            return {}
        else:
            self._quorum = 1
            blocks = len(free) if self._plan.per_worker else blocks
        kept = self._kept.pop(round, []) if blocks else []
        # If every block was kept, it is the digests that bring the round to its end.
        check = not blocks or bool(kept) or now - self._last_check >= CHECK_SECONDS
        if check:
            self._last_check = now
            self._audit.open(round)
        self._pending = PendingRound(round, blocks, width, check, now, blocks == 1 and self._plan.is_lone(round))
        self._pending.restore(kept)
        if self._plan.per_worker and blocks:
            return self._dispatcher.one_each(self._pending, free, now)
        tasks = self._dispatcher.hand_out(self._pending, members, now)
        for member in free:
            if blocks and not (member.assigned and member.assigned.blocks):
                member.pace.rest()
        return tasks


def _unkept(pending: PendingRound | None) -> list[Action]:
    return [Keep(pending.round, blocks)] if pending and (blocks := pending.take_unkept()) else []


def _fault_in(report: Report, scalars: bytes, assigned: AssignedTask) -> str | None:
    if not 0 <= report.seconds < math.inf or len(report.digest) > 128 or assigned.pending.check != bool(report.digest):
        return "it sent a malformed report"
    return assigned.pending.fault_in(assigned.blocks, scalars) if scalars else None


def _dismissal(name: str, remedy: Dismissal.Remedy.ValueType, reason: str) -> Send:
    return Send(name, Downward(dismissal=Dismissal(remedy=remedy, reason=reason)))
