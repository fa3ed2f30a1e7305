"""The coordinator's reviews of the milestones.

A black box's are errands that all workers share. Any other game's have a process of their own, beside the rounds.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Literal, Protocol

from nashflock_coordinator.store import Lease
from nashflock_proto.compute_pb2 import Perform, Reply, Request
from nashflock_solver.core.errands import Errand
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord, best_round, decide
from nashflock_solver.core.time_limit import TimeLimit, instead_of_final
from nashflock_solver.storage.records import Milestone
from nashflock_worker.child import Child, ChildDied
from nashflock_worker.errors import RunFailed
from nashflock_worker.trainer import Trainer, open_child

log = logging.getLogger("nashflock.coordinator")


class Leader(Protocol):
    lease: Lease

    @property
    def seconds(self) -> float: ...

    @property
    def workers(self) -> int: ...

    def announce(self, errand: Errand | None) -> None: ...


class Reviews:
    """Outlives a term, so that a coordinator that is re-elected does not lose the review that it was making."""

    def __init__(
        self, spec: RunSpec, opening: Request, reviewed: Callable[[EvaluationRecord], None], trainer: Trainer
    ) -> None:
        self.time_limit = TimeLimit(spec)
        self._trainer = trainer
        # Those that this worker knows to be in Redis.
        self.recorded: list[EvaluationRecord] = []
        self._spec = spec
        self._opening = opening
        self._reviewed = reviewed
        self._child: Child | None = None
        self._job: tuple[Perform, asyncio.Task[EvaluationRecord]] | None = None

    async def until_ending(
        self, leader: Leader, stored: asyncio.Event, out_of_time: Callable[[int], bool]
    ) -> tuple[int, Ending, list[EvaluationRecord]]:
        """Reviews the milestones in order. Returns the one that ends the run, how, and the reviews up to it."""
        lease = leader.lease
        history = {milestone.review.round: milestone for milestone in await asyncio.to_thread(lease.store.history)}
        self.recorded = [milestone.review for milestone in history.values()]
        while True:
            stored.clear()
            due = await asyncio.to_thread(lease.store.unreviewed)
            if due is None:
                await stored.wait()
                continue
            if due.round not in history:
                review = await self._assess(leader, self._errand(leader, "review", due.round, due.payoffs))
                history[due.round] = Milestone(seconds=due.seconds, review=review)
                log.info("Iteration %d: %s", review.iteration, review.evaluation)
            reviews = [history[round].review for round in sorted(history) if round <= due.round]
            ending = decide(self._spec, reviews) or ("time_limit" if out_of_time(due.round) else None)
            await asyncio.to_thread(lease.record_review, history[due.round], goes_on=ending is None)
            self.recorded = [milestone.review for milestone in history.values()]
            self._reviewed(reviews[-1])
            if ending:
                return due.round, ending, reviews

    async def final(self, leader: Leader, reviews: list[EvaluationRecord]) -> EvaluationRecord:
        round = best_round(self._spec, reviews)
        best = next(review for review in reviews if review.round == round)
        errand = self._errand(leader, "final", round, best.training_payoffs)
        final = instead_of_final(best, errand.cap) or await self._assess(leader, errand)
        await self._trainer.relay.flush()
        return final

    def close(self) -> None:
        if self._job:
            self._job[1].cancel()
            self._job = None
        if self._child:
            self._child.kill()
            self._child = None

    def _errand(self, leader: Leader, kind: Literal["review", "final"], round: int, payoffs: int) -> Errand:
        if (begun := self._trainer.errands.errand) and (begun.kind, begun.round) == (kind, round):
            return begun
        cap = self.time_limit.cap(leader.seconds, leader.workers if self._spec.shares_tasks else 1, kind == "final")
        return Errand(kind=kind, round=round, training_payoffs=payoffs, cap=cap)

    async def _assess(self, leader: Leader, errand: Errand) -> EvaluationRecord:
        leader.announce(errand)
        began, strategy = time.monotonic(), await asyncio.to_thread(leader.lease.store.strategy, errand.round)
        if self._spec.shares_tasks:
            review = _review_in(await self._trainer.errands.perform(errand, strategy))
        else:
            review = await self._beside_the_rounds(Perform(errand=errand.model_dump_json(), strategy=strategy))
        leader.announce(None)
        self.time_limit.timed(review, time.monotonic() - began)
        return review

    async def _beside_the_rounds(self, request: Perform) -> EvaluationRecord:
        if self._job and self._job[0] != request and not self._job[1].done():
            self.close()
        if self._job is None or self._job[0] != request:
            self._job = request, asyncio.create_task(self._ask_twice(request))
        return await asyncio.shield(self._job[1])

    async def _ask_twice(self, request: Perform) -> EvaluationRecord:
        try:
            return await self._ask(request)
        except ChildDied as death:
            log.warning("The process that evaluates the strategies %s. Starting another.", death)
        try:
            return await self._ask(request)
        except ChildDied as death:
            round = Errand.model_validate_json(request.errand).round
            raise RunFailed(
                f"The process that evaluates the strategies {death}, twice at round {round}. "
                "The game may have crashed it, or memory may have run out."
            ) from None

    async def _ask(self, request: Perform) -> EvaluationRecord:
        if self._child is None or self._child.death.done():
            self._child = Child("review")
            self._trainer.relay.serve(self._child)
            await open_child(self._child, self._opening)
        return _review_in(await self._child.ask(Request(perform=request)))


def _review_in(reply: Reply) -> EvaluationRecord:
    if reply.failure:
        raise RunFailed(reply.failure)
    return EvaluationRecord.model_validate_json(reply.review)
