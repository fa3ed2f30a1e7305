"""One term as coordinator: keeping the lease, storing checkpoints, and bringing the run to its end."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from nashflock_coordinator.commit_log import Position
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.coordinator_io import CoordinatorIO
from nashflock_coordinator.pool import RunHeader
from nashflock_coordinator.rounds import Coordinator, Term
from nashflock_coordinator.store import Lease
from nashflock_solver.core.errands import Errand
from nashflock_solver.core.forecast import Forecast, Phase, phase_of_round
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import empty_rounds, next_trial, with_failures
from nashflock_solver.storage.records import Status
from nashflock_worker.checkpoint_scheduler import CheckpointScheduler, take_over
from nashflock_worker.errors import RunFailed
from nashflock_worker.follower import Follower
from nashflock_worker.host import Host
from nashflock_worker.reviews import Reviews
from nashflock_worker.tasks import first_of

log = logging.getLogger("nashflock.coordinator")

TICK_SECONDS = 0.025
# How long a run that is to stop waits for a last checkpoint and the blocks in flight. A call to the game may be long.
LAST_CHECKPOINT_SECONDS = 5.0


class Isolated(Exception):
    """More workers cannot reach this coordinator than can."""


@dataclass(frozen=True)
class RunParts:
    """What a term needs of the worker's part in the run."""

    spec: RunSpec
    follower: Follower
    reviews: Reviews
    pump: Callable[[], None]
    fail: Callable[[str], None]


class LeaderTerm:
    """Runs a `Coordinator` for as long as this worker holds the lease."""

    def __init__(self, host: Host, parts: RunParts, lease: Lease, header: RunHeader) -> None:
        """`header` was read after the lease was won."""
        self.lease = lease
        # The status in which the run has been asked to end.
        self.stop: Status | None = header.stop
        self.tally = header.tally
        self._host = host
        self._parts = parts
        now = time.monotonic()
        self._origin = now - header.seconds
        commit_log = take_over(lease, parts.follower, Position(header.round, header.term), header.saved)
        quorum = header.quorum if lease.epoch == 1 or not header.round else 1
        term = Term(lease.term, host.identity.id, now, host.patience.seconds, quorum, parts.spec.plan.scales.black_box)
        coordinator = Coordinator(parts.spec.plan, term, commit_log, lease.store.kept_blocks(commit_log.tip.round))
        self.coordinator_io = CoordinatorIO(coordinator, lease, host.metrics)
        self._forecast = Forecast()
        self._review: Errand | None = None
        self._scheduler = CheckpointScheduler(self.coordinator_io.coordinator, parts.follower, header.saved, now)
        self._stored = asyncio.Event()
        self._timed_out_at: int | None = None
        self._steer()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    @property
    def workers(self) -> int:
        return self.coordinator_io.coordinator.ready_workers

    def announce(self, errand: Errand | None) -> None:
        """Says which review is under way."""
        self._review = errand
        self._share()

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

    def _steer(self) -> None:
        tip = self.coordinator_io.coordinator.commit_log.tip.round
        if self.stop:
            self._scheduler.halt(as_milestone=False)
        elif self._scheduler.last_round is None and self._parts.reviews.time_limit.ends_training(self.seconds, tip):
            self._scheduler.halt(as_milestone=True)
            self._timed_out_at = self._scheduler.last_round
        spec, reviews = self._parts.spec, self._parts.reviews.recorded
        for rounds in empty_rounds(spec, reviews):
            self.coordinator_io.coordinator.skip(rounds)
        trial = next_trial(spec, reviews)
        self.coordinator_io.set_limit(min(self._scheduler.limit, spec.plan.rounds if trial is None else trial))
        self._share()

    def _share(self) -> None:
        if self._parts.spec.shares_tasks:
            errand, round = self._review, self.coordinator_io.coordinator.open_round
            if errand is None and round is not None and self._parts.spec.plan.in_lockstep(round):
                errand = Errand(kind="round", round=round)
            self.coordinator_io.announce(errand.model_dump_json() if errand else "")

    def _phase(self, round: int) -> Phase:
        if self._review and self._review.kind == "final":
            return "verifying"
        waits = self._review and self.coordinator_io.coordinator.open_round is None
        return "evaluating" if waits else phase_of_round(self._parts.spec.plan, round)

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
            appended = self.coordinator_io.coordinator.commit_log.tip.round
            left = self._forecast.seconds_left(self._parts.spec, self.seconds, appended, self.tally, self.workers)
            self.lease.seconds = self.coordinator_io.coordinator.patience = self._host.patience.seconds
            news = self.seconds, appended, self._scheduler.saved, self._phase(appended), left
            await asyncio.to_thread(self.lease.renew, *news)

    async def _keep(self) -> None:
        """Stores checkpoints until the run is asked to stop, and then stops it."""
        deadline, coordinator = None, self.coordinator_io.coordinator
        while not (self.stop and self._scheduler.settled and not coordinator.awaits_paid_blocks):
            deadline = deadline or (self.stop and time.monotonic() + LAST_CHECKPOINT_SECONDS)
            if snapshot := self._scheduler.next_snapshot(time.monotonic()):
                await asyncio.to_thread(self.lease.save, snapshot, self._scheduler.saved, self.seconds)
                self._scheduler.stored(snapshot, time.monotonic())
                self._stored.set()
            elif deadline and time.monotonic() > deadline:
                break
            else:
                self._parts.pump()
                await asyncio.sleep(TICK_SECONDS)
        assert self.stop is not None
        await asyncio.to_thread(self.lease.store.stop, self.stop, at_once=True)

    async def _conclude(self) -> None:
        reviews = self._parts.reviews
        try:
            round, ending, history = await reviews.until_ending(self, self._stored, self._out_of_time)
            self._scheduler.halt(as_milestone=False)
            final = await reviews.final(self, history)
            tally = (await asyncio.to_thread(self.lease.store.header)).tally
            if excess := self._parts.spec.settings.tolerance.excess(tally):
                raise RunFailed(excess)
            final = with_failures(final, tally)
        except RunFailed as failure:
            self._parts.fail(str(failure))
            # The run now ends as any other that is stopped.
            return await asyncio.Future()
        await asyncio.to_thread(self.lease.finish, round, ending, final, self.seconds)
        self._host.metrics.reviewed(final)
        log.info("Finished run %s (%s): %s", self.lease.store.name, ending, final.evaluation)

    def _out_of_time(self, round: int) -> bool:
        return round == self._timed_out_at

    async def _step_aside(self) -> NoReturn:
        store = self.lease.store
        while True:
            await asyncio.sleep(2 * self.lease.seconds)
            workers = await asyncio.to_thread(store.pool.workers)
            stranded = sum(worker.state == "stranded" and worker.run == store.name for worker in workers)
            if stranded > max(len(self.coordinator_io.coordinator.members), 1):
                raise Isolated(f"{stranded} workers cannot reach it at {self._host.identity.address}.")
