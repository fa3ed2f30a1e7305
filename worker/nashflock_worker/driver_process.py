"""The coordinator's second child, which runs the driver, and the answers to all that it asks."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, cast

from nashflock_coordinator.coordinator_io import CoordinatorIO
from nashflock_coordinator.play_queue import OpenQuestion
from nashflock_coordinator.pool import RunHeader
from nashflock_coordinator.store import Lease, Unreviewed
from nashflock_proto.compute_pb2 import Answer, Ask, Drive, Finished, Recorded, Reply, Request
from nashflock_solver.core.forecast import Phase
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.storage.records import Draft, Milestone
from nashflock_worker.child import Child, ChildDied
from nashflock_worker.errors import Refused, RunFailed
from nashflock_worker.relay import Relay

log = logging.getLogger("nashflock.coordinator")


class Leader(Protocol):
    lease: Lease
    coordinator_io: CoordinatorIO
    phase: Phase | None

    @property
    def seconds(self) -> float: ...

    @property
    def workers(self) -> int: ...

    @property
    def is_replicated(self) -> bool: ...

    async def store_plan(self, planned: RunSpec, warnings: list[str]) -> None: ...

    async def save(self, round: int, digest: str, payoffs: int, state: bytes, strategy: bytes) -> None: ...

    async def next_milestone(self) -> tuple[Unreviewed, bool]: ...

    def reviewed(self, reviews: list[EvaluationRecord], goes_on: bool) -> None: ...


class DriverProcess:
    """Outlives a term, so that a coordinator that is re-elected does not lose the work that the driver was doing."""

    def __init__(self, opening: Callable[[], Request], relay: Relay) -> None:
        self._opening, self._relay = opening, relay
        self._child: Child | None = None
        self._epoch = 0
        self._history: dict[int, Milestone] = {}
        self._reached_at = 0.0
        # What the child has said and is not answered yet.
        self._said: asyncio.Task[Reply] | None = None
        self._asked: OpenQuestion | None = None

    @property
    def reviews(self) -> list[EvaluationRecord]:
        """Those that this worker knows to be in Redis."""
        return [self._history[round].review for round in sorted(self._history)]

    async def run(self, leader: Leader, header: RunHeader) -> Finished:
        """The driver starts afresh unless the run is as it has left it."""
        if leader.lease.epoch != self._epoch + 1 or header.review_count != len(self._history):
            self.close()
        self._epoch, died_at = leader.lease.epoch, None
        while True:
            try:
                return await self._serve(leader)
            except ChildDied as death:
                self.close()
                if died_at == (died_at := (len(self._history), leader.phase)):
                    raise RunFailed(
                        f"The process that plans the run and evaluates its strategies {death}, twice. "
                        "The game may have crashed it, or memory may have run out."
                    ) from None
                log.warning("The process that plans the run and evaluates its strategies %s. Starting another.", death)

    def close(self) -> None:
        if self._said:
            self._said.cancel()
        if self._child:
            self._child.kill()
        self._child = self._said = self._asked = None

    async def _serve(self, leader: Leader) -> Finished:
        if self._said is None:
            self.close()
            await self._start(leader)
        while True:
            assert self._said
            assert self._child
            if not (reply := await asyncio.shield(self._said)).HasField("ask"):
                self.close()
                if reply.failure:
                    raise RunFailed(reply.failure, reply.bad_input)
                return reply.finished
            if reply.ask.WhichOneof("kind") not in ("question", "milestone"):
                # Whether a write that is cut short took effect, only Redis knows: a new driver begins from there.
                self._said = None
            answer = await self._answer(leader, reply.ask)
            answer.seconds, answer.workers = leader.seconds, leader.workers
            self._said = asyncio.create_task(self._child.ask(Request(answer=answer)))

    async def _start(self, leader: Leader) -> None:
        self._child = child = Child("drive")
        child.on_notice = self._relay.notice
        history, checkpoint, ledgers = await asyncio.to_thread(leader.lease.store.for_driver, leader.is_replicated)
        self._history = {milestone.review.round: milestone for milestone in history}
        leader.reviewed(self.reviews, goes_on=True)
        if (opened := await child.ask(self._opening())).refusal or opened.failure:
            raise Refused(opened.refusal) if opened.refusal else RunFailed(opened.failure)
        drive = Drive(reviews=[review.model_dump_json() for review in self.reviews], checkpoint=checkpoint)
        drive.replicated = leader.is_replicated
        for name, entries in ledgers.items():
            drive.ledgers[name].entries.extend(entries)
        self._said = asyncio.create_task(child.ask(Request(drive=drive)))

    async def _answer(self, leader: Leader, ask: Ask) -> Answer:
        lease = leader.lease
        match ask.WhichOneof("kind"):
            case "phase":
                leader.phase = cast(Phase, ask.phase) or None
            case "question":
                return await self._play(leader, ask)
            case "keep":
                await asyncio.to_thread(lease.log_plays, ask.keep.ledger, ask.keep.entry)
            case "plan":
                await leader.store_plan(RunSpec.model_validate_json(ask.plan.spec), list(ask.plan.warnings))
            case "save":
                saved, self._reached_at = ask.save, leader.seconds
                await leader.save(saved.round, saved.digest, saved.payoffs, saved.state, saved.strategy)
            case "draft":
                await asyncio.to_thread(lease.keep_draft, Draft.model_validate_json(ask.draft))
            case "milestone":
                due, out_of_time = await leader.next_milestone()
                strategy, self._reached_at = await asyncio.to_thread(lease.store.strategy, due.round), due.seconds
                return Answer(round=due.round, payoffs=due.payoffs, strategy=strategy, out_of_time=out_of_time)
            case "record":
                await self._record(leader, ask.record)
            case "strategy":
                return Answer(strategy=await asyncio.to_thread(lease.store.strategy, ask.strategy))
        return Answer()

    async def _play(self, leader: Leader, ask: Ask) -> Answer:
        asked = self._asked = self._asked or OpenQuestion(ask.question)
        with suppress(TimeoutError):
            async with asyncio.timeout(None if math.isinf(left := ask.question.seconds_left) else left):
                await leader.coordinator_io.play(asked)
        self._asked, answer = None, Answer(entries=asked.entries, play_seconds=asked.seconds)
        if asked.failure:
            answer.failure, answer.bad_input = asked.failure.failure, asked.failure.bad_input
        return answer

    async def _record(self, leader: Leader, recorded: Recorded) -> None:
        review = EvaluationRecord.model_validate_json(recorded.review)
        if (milestone := self._history.get(review.round)) is None:
            milestone = Milestone(seconds=self._reached_at, review=review)
            log.info("Iteration %d: %s", review.iteration, review.evaluation)
        await asyncio.to_thread(leader.lease.record_review, milestone, goes_on=recorded.goes_on)
        self._history[review.round] = milestone
        leader.reviewed(self.reviews, recorded.goes_on)
