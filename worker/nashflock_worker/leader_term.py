"""One term as coordinator: keeping the lease, storing checkpoints, and bringing the run to its end."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, cast

from nashflock_coordinator.commit_log import CommitLog, Position
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.coordinator_io import CoordinatorIO
from nashflock_coordinator.pool import RunHeader
from nashflock_coordinator.rounds import Coordinator, Term
from nashflock_coordinator.store import Lease, Snapshot, Unreviewed
from nashflock_solver.core.forecast import Forecast, Phase, phase_of_round
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord, empty_rounds, next_trial, with_failures
from nashflock_solver.core.time_limit import TimeLimit
from nashflock_solver.storage.records import Status
from nashflock_worker.checkpoint_scheduler import CheckpointScheduler, take_over
from nashflock_worker.driver_process import DriverProcess
from nashflock_worker.errors import RunFailed
from nashflock_worker.follower import Follower
from nashflock_worker.host import Host
from nashflock_worker.relay import Relay
from nashflock_worker.tasks import first_of

log = logging.getLogger("nashflock.coordinator")

TICK_SECONDS = 0.025
# How long a run that is to stop waits for a last checkpoint and the blocks in flight. A call to the game may be long.
LAST_CHECKPOINT_SECONDS = 5.0


class Isolated(Exception):
    """More workers cannot reach this coordinator than can."""


@dataclass
class RunParts:
    """What a term needs of the worker's part in the run. The term that plans the run replaces its `spec`."""

    spec: RunSpec
    # `RunHeader.plans`, when that was read.
    plans: int
    follower: Follower
    driver: DriverProcess
    relay: Relay
    pump: Callable[[], None]
    fail: Callable[[RunFailed], None]


class LeaderTerm:
    """Runs a `Coordinator`, and the run's driver, for as long as this worker holds the lease.

    The rounds begin once the driver has planned the run and has left any sequential stage behind.
    """

    def __init__(self, host: Host, parts: RunParts, lease: Lease, header: RunHeader) -> None:
        """`header` was read after the lease was won."""
        self.lease = lease
        # The status in which the run has been asked to end.
        self.stop: Status | None = header.stop
        self.tally = header.tally
        # What the driver is doing, unless the round tells.
        self.phase: Phase | None = None
        self._host, self._parts, self._header = host, parts, header
        now, spec = time.monotonic(), parts.spec
        self._origin = now - header.seconds
        quorum = header.quorum if lease.epoch == 1 or not header.round else 1
        term = Term(lease.term, host.identity.id, now, host.patience.seconds, quorum, spec.plan.scales.black_box)
        self._coordinator = Coordinator(RunPlan.blank(0, term.dear), term, CommitLog(Position(0, 0)))
        self.coordinator_io = CoordinatorIO(self._coordinator, lease, host.metrics)
        self._forecast = Forecast()
        self._scheduler: CheckpointScheduler | None = None
        self._stored = asyncio.Event()
        self._timed_out_at: int | None = None
        if header.is_replicated(spec.plan):
            self._begin_rounds(header)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    @property
    def workers(self) -> int:
        return self._coordinator.ready_workers

    @property
    def is_replicated(self) -> bool:
        return self._scheduler is not None

    async def store_plan(self, planned: RunSpec, warnings: list[str]) -> None:
        spec, plans = self._parts.spec.with_plan_of(planned), self._header.plans + 1
        await asyncio.to_thread(self.lease.store_plan, spec, plans, self.seconds, warnings)
        self._parts.spec, self._parts.plans, self.phase = spec, plans, None
        self._header, self._forecast = self._header.model_copy(update={"plans": plans}), Forecast()

    async def save(self, round: int, digest: str, payoffs: int, state: bytes, strategy: bytes) -> None:
        """A checkpoint of the sequential stage."""
        snapshot = Snapshot(Position(round, self.lease.term), digest, payoffs, state, strategy)
        await asyncio.to_thread(self.lease.save, snapshot, self._header.saved, self.seconds, sequential=True)
        self._header = self._header.model_copy(update={"round": round, "saved": round})

    async def next_milestone(self) -> tuple[Unreviewed, bool]:
        """With whether time has run out there."""
        if self._scheduler is None:
            header = await asyncio.to_thread(self.lease.store.header)
            if (header.plans, header.saved) != (self._header.plans, self._header.saved):
                raise ClusterError("Redis has lost some of its latest writes.")
            self._begin_rounds(header)
        while True:
            self._stored.clear()
            if due := await asyncio.to_thread(self.lease.store.unreviewed):
                return due, due.round == self._timed_out_at
            await self._stored.wait()

    def reviewed(self, reviews: list[EvaluationRecord], goes_on: bool) -> None:
        self.phase = None
        if reviews:
            self._host.metrics.reviewed(reviews[-1])
        if self._scheduler and not goes_on:
            self._scheduler.halt(as_milestone=False)
        self._steer()

    async def hold(self, may_step_aside: bool) -> None:
        """Returns when the run has ended. Raises ClusterError or Isolated when only the term has."""
        host = self._host
        log.info("Coordinating run %s in epoch %d.", self.lease.store.name, self.lease.epoch)
        host.metrics.elected(self.lease.epoch)
        host.server.serve(self.coordinator_io, host.identity.id)
        jobs = [self._failure(), self._tick(), self._beat(), self._renew(), self._keep(), self._conclude()]
        try:
            await first_of(*jobs, *([self._step_aside()] if may_step_aside else []))
        finally:
            host.metrics.deposed()
            # Released before the streams close, so that the others find the lease free when they look.
            if not self.coordinator_io.failure.done():
                with contextlib.suppress(ClusterError):
                    self.lease.release()
            self.coordinator_io.close()
            host.server.stop_serving()
            self._parts.follower.end_term()

    def _begin_rounds(self, header: RunHeader) -> None:
        plan, follower = self._parts.spec.plan, self._parts.follower
        follower.begin(plan)
        commit_log = take_over(self.lease, follower, Position(header.round, header.term), header.saved)
        self.coordinator_io.begin(plan, commit_log, self.lease.store.kept_blocks(commit_log.tip.round))
        self._scheduler = CheckpointScheduler(self._coordinator, follower, header.saved, time.monotonic())
        self._steer()

    @property
    def _round(self) -> int:
        return self._coordinator.commit_log.tip.round if self._scheduler else self._header.round

    def _steer(self) -> None:
        self._coordinator.plays.halted = self.stop is not None
        if (scheduler := self._scheduler) is None:
            return
        spec, reviews = self._parts.spec, self._parts.driver.reviews
        if self.stop:
            scheduler.halt(as_milestone=False)
        elif scheduler.last_round is None and TimeLimit(spec).ends_training(self.seconds, self._round):
            scheduler.halt(as_milestone=True)
            self._timed_out_at = scheduler.last_round
        for rounds in empty_rounds(spec, reviews):
            self._coordinator.skip(rounds)
        trial = next_trial(spec, reviews)
        self.coordinator_io.set_limit(min(scheduler.limit, spec.plan.rounds if trial is None else trial))

    def _shown_phase(self) -> Phase:
        spec = self._parts.spec
        if not spec.plan.stages:
            return "evaluating" if spec.only_evaluates else "calibrating"
        beside_the_rounds = self.phase == "evaluating" and self._coordinator.open_round is not None
        return self.phase if self.phase and not beside_the_rounds else phase_of_round(spec.plan, self._round)

    async def _failure(self) -> NoReturn:
        raise await asyncio.shield(self.coordinator_io.failure)

    async def _tick(self) -> NoReturn:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            self._steer()
            self.coordinator_io.tick()

    async def _beat(self) -> NoReturn:
        while True:
            self.coordinator_io.heartbeat()
            await asyncio.sleep(self._host.beat_seconds)

    async def _renew(self) -> NoReturn:
        while True:
            await asyncio.sleep(self._host.beat_seconds)
            left = self._forecast.seconds_left(self._parts.spec, self.seconds, self._round, self.tally, self.workers)
            self.lease.seconds = self._coordinator.patience = self._host.patience.seconds
            written = (self._round, self._scheduler.saved) if self._scheduler else (0, -1)
            await asyncio.to_thread(self.lease.renew, self.seconds, *written, self._shown_phase(), left)

    async def _keep(self) -> None:
        """Stores the replica's checkpoints until the run is asked to stop, and then stops it."""
        deadline = None
        while True:
            scheduler = self._scheduler
            if self.stop and (not scheduler or scheduler.settled) and not self._coordinator.awaits_paid_blocks:
                break
            deadline = deadline or (self.stop and time.monotonic() + LAST_CHECKPOINT_SECONDS)
            if scheduler and (snapshot := scheduler.next_snapshot(time.monotonic())):
                await asyncio.to_thread(self.lease.save, snapshot, scheduler.saved, self.seconds)
                scheduler.stored(snapshot, time.monotonic())
                self._stored.set()
            elif deadline and time.monotonic() > deadline:
                break
            else:
                self._parts.pump()
                await asyncio.sleep(TICK_SECONDS)
        assert self.stop is not None
        self._coordinator.plays.halted = True
        await asyncio.to_thread(self.lease.store.stop, self.stop, at_once=True)

    async def _conclude(self) -> None:
        lease, spec = self.lease, self._parts.spec
        if self._scheduler is None and self._header.round > self._header.checkpoint:
            await asyncio.to_thread(lease.keep_logged_rounds)
        try:
            finished = await self._parts.driver.run(self, self._header)
            await self._parts.relay.flush()
            tally = (await asyncio.to_thread(lease.store.header)).tally
            if excess := spec.settings.tolerance.excess(tally):
                raise RunFailed(excess)
        except RunFailed as failure:
            self._parts.fail(failure)
            # The run now ends as any other that is stopped.
            return await asyncio.Future()
        final = with_failures(EvaluationRecord.model_validate_json(finished.review), tally)
        if spec.only_evaluates:
            await asyncio.to_thread(lease.finish_evaluation, final, self.seconds)
        else:
            await asyncio.to_thread(lease.finish, finished.round, cast(Ending, finished.ending), final, self.seconds)
        self._host.metrics.reviewed(final)
        log.info("Finished run %s (%s): %s", lease.store.name, finished.ending, final.evaluation)

    async def _step_aside(self) -> NoReturn:
        store = self.lease.store
        while True:
            await asyncio.sleep(2 * self.lease.seconds)
            workers = await asyncio.to_thread(store.pool.workers)
            stranded = sum(worker.state == "stranded" and worker.run == store.name for worker in workers)
            if stranded > max(len(self._coordinator.members), 1):
                raise Isolated(f"{stranded} workers cannot reach it at {self._host.identity.address}.")
