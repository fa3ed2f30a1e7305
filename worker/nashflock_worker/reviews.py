"""The coordinator's reviews of the milestones, in a process of their own, so that the rounds go on beside them."""

import asyncio
import logging
from collections.abc import Callable

from nashflock_coordinator.store import Lease
from nashflock_proto.compute_pb2 import Assess, Request
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord, best_round, decide
from nashflock_solver.storage.records import Milestone
from nashflock_worker.child import Child, ChildDied
from nashflock_worker.errors import RunFailed
from nashflock_worker.trainer import open_child

log = logging.getLogger("nashflock.coordinator")


class Reviews:
    """Outlives a term, so that a coordinator that is re-elected does not lose the review that it was making."""

    def __init__(self, spec: RunSpec, opening: Request, reviewed: Callable[[EvaluationRecord], None]) -> None:
        # Those that this worker knows to be in Redis.
        self.recorded: list[EvaluationRecord] = []
        self._spec = spec
        self._opening = opening
        self._reviewed = reviewed
        self._child: Child | None = None
        self._job: tuple[Assess, asyncio.Task[EvaluationRecord]] | None = None

    async def until_ending(
        self, lease: Lease, stored: asyncio.Event, out_of_time: Callable[[int], bool]
    ) -> tuple[int, Ending, list[EvaluationRecord]]:
        """Reviews the milestones in order. Returns the one that ends the run, how, and the reviews up to it."""
        history = {milestone.review.round: milestone for milestone in await asyncio.to_thread(lease.store.history)}
        self.recorded = [milestone.review for milestone in history.values()]
        while True:
            stored.clear()
            due = await asyncio.to_thread(lease.store.unreviewed)
            if due is None:
                await stored.wait()
                continue
            if due.round not in history:
                review = await self._assess(lease, Assess(round=due.round, payoffs=due.payoffs))
                history[due.round] = Milestone(seconds=due.seconds, review=review)
                log.info("Iteration %d: %s", review.iteration, review.evaluation)
            reviews = [history[round].review for round in sorted(history) if round <= due.round]
            ending = decide(self._spec, reviews) or ("time_limit" if out_of_time(due.round) else None)
            await asyncio.to_thread(lease.record_review, history[due.round], goes_on=ending is None)
            self.recorded = [milestone.review for milestone in history.values()]
            self._reviewed(reviews[-1])
            if ending:
                return due.round, ending, reviews

    async def final(self, lease: Lease, reviews: list[EvaluationRecord]) -> EvaluationRecord:
        round = best_round(self._spec, reviews)
        payoffs = next(review.training_payoffs for review in reviews if review.round == round)
        return await self._assess(lease, Assess(round=round, payoffs=payoffs, final=True))

    def close(self) -> None:
        if self._job:
            self._job[1].cancel()
            self._job = None
        if self._child:
            self._child.kill()
            self._child = None

    async def _assess(self, lease: Lease, request: Assess) -> EvaluationRecord:
        request.strategy = await asyncio.to_thread(lease.store.strategy, request.round)
        if self._job and self._job[0] != request and not self._job[1].done():
            self.close()
        if self._job is None or self._job[0] != request:
            self._job = request, asyncio.create_task(self._ask_twice(request))
        return await asyncio.shield(self._job[1])

    async def _ask_twice(self, request: Assess) -> EvaluationRecord:
        try:
            return await self._ask(request)
        except ChildDied as death:
            log.warning("The process that evaluates the strategies %s. Starting another.", death)
        try:
            return await self._ask(request)
        except ChildDied as death:
            raise RunFailed(
                f"The process that evaluates the strategies {death}, twice at round {request.round}. "
                "The game may have crashed it, or memory may have run out."
            ) from None

    async def _ask(self, request: Assess) -> EvaluationRecord:
        if self._child is None or self._child.death.done():
            self._child = Child("review")
            await open_child(self._child, self._opening)
        reply = await self._child.ask(Request(assess=request))
        if reply.failure:
            raise RunFailed(reply.failure)
        return EvaluationRecord.model_validate_json(reply.review)
