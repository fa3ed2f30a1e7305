"""A worker's part in a run that has no rounds: one that is still to be planned, or that only evaluates.

All workers run the one errand, and share its plays. Whoever holds the lease stores the result.
"""

import asyncio
import contextlib
import logging
import secrets
import time

from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.models import WorkerState
from nashflock_coordinator.pool import RunHeader
from nashflock_coordinator.store import Lease, RunStore
from nashflock_proto.compute_pb2 import Perform, Reply, Request
from nashflock_solver.core.errands import Errand
from nashflock_solver.core.forecast import Forecast
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord, with_failures
from nashflock_worker.child import Child, ChildDied
from nashflock_worker.errors import Refused, RunFailed
from nashflock_worker.host import Host
from nashflock_worker.relay import Relay
from nashflock_worker.trainer import ABANDON_SECONDS, open_child, opening_of

log = logging.getLogger("nashflock.worker")

# How often a worker that has done its part looks for the plan.
LOOK_SECONDS = 0.05
_BRIDGE_SECONDS = 30.0


class Prelude:
    applied = payoffs = 0
    playing = None

    def __init__(self, host: Host, store: RunStore, spec: RunSpec, header: RunHeader, child: Child) -> None:
        self.state: WorkerState = "joining"
        self.spec = spec
        self._host, self._store, self._child = host, store, child
        self._opening = opening_of(host, spec, header)
        self._errand = Errand(kind="evaluate" if spec.only_evaluates else "plan")
        self._relay = Relay(host, store)
        self._forecast = Forecast()
        self._lease: Lease | None = None
        self._origin = 0.0
        self._elected = asyncio.Event()

    @property
    def coordinates(self) -> bool:
        return self._lease is not None

    def committed(self) -> int:
        return 0

    def observe(self, header: RunHeader, asked_at: float) -> None:
        """It reads the header for itself."""

    async def run(self) -> Child:
        """Returns once the run is planned, with a child that is free to go on. Raises Refused or RunFailed."""
        work = asyncio.create_task(self._work())
        try:
            while not await self._is_planned(work):
                if work.done():
                    await asyncio.sleep(LOOK_SECONDS)
                else:
                    await asyncio.wait([work], timeout=self._host.beat_seconds)
            self._elected.set()
            if not (await asyncio.wait([work], timeout=ABANDON_SECONDS))[0] or work.exception():
                self._child.kill()
                return Child("train")
            return self._child
        except BaseException:
            self._child.kill()
            if self._lease:
                self._host.metrics.deposed()
                with contextlib.suppress(ClusterError):
                    self._lease.release()
            raise
        finally:
            work.cancel()
            self._relay.close()

    async def bridge(self) -> None:
        """Keeps the lease while this worker loads the plan, which on a busy host takes longer than a lease lasts.

        It ends when the worker's session takes the lease over.
        """
        seconds, deadline = time.monotonic() - self._origin, time.monotonic() + _BRIDGE_SECONDS
        with contextlib.suppress(ClusterError):
            while self._lease and time.monotonic() < deadline:
                self._lease.seconds = self._host.patience.seconds
                await asyncio.to_thread(self._lease.renew, seconds, 0, -1, "compiling")
                await asyncio.sleep(self._host.beat_seconds)

    async def _is_planned(self, work: asyncio.Task[Reply]) -> bool:
        reply = work.result() if work.done() else None
        try:
            header = await asyncio.to_thread(self._store.header)
            if not header.unplanned:
                return True
            if self._lease is None and header.lease is None and self.state == "working":
                await self._stand(header)
            return bool(self._lease and await self._lead(self._lease, header, reply))
        except ClusterError as trouble:
            log.debug("%s", trouble)
            self._lease = None
            self._host.metrics.deposed()
            return False

    async def _stand(self, header: RunHeader) -> None:
        host = self._host
        claim = (host.identity, secrets.randbits(63) + 1, host.patience.seconds, bool(host.credentials.tls))
        if lease := await asyncio.to_thread(self._store.acquire, *claim, header.epoch):
            self._origin = time.monotonic() - (await asyncio.to_thread(self._store.header)).seconds
            self._lease = lease
            self._elected.set()
            host.metrics.elected(lease.epoch)
            log.info("Coordinating run %s in epoch %d.", self._store.name, lease.epoch)

    async def _lead(self, lease: Lease, header: RunHeader, reply: Reply | None) -> bool:
        seconds, spec = time.monotonic() - self._origin, self.spec
        if header.stop:
            await asyncio.to_thread(self._store.stop, header.stop, at_once=True)
        elif reply is None:
            workers = sum(worker.state == "working" for worker in await asyncio.to_thread(self._store.pool.workers))
            self._host.metrics.live_workers(workers)
            left = self._forecast.seconds_left(spec, seconds, 0, header.tally, workers)
            phase = "evaluating" if spec.only_evaluates else "calibrating"
            lease.seconds = self._host.patience.seconds
            await asyncio.to_thread(lease.renew, seconds, 0, -1, phase, left)
        elif reply.failure:
            await asyncio.to_thread(self._store.stop, "failed", reply.failure, at_once=True, bad_input=reply.bad_input)
        elif spec.only_evaluates:
            await self._relay.flush()
            tally = (await asyncio.to_thread(self._store.header)).tally
            final = with_failures(EvaluationRecord.model_validate_json(reply.review), tally)
            await asyncio.to_thread(lease.finish_evaluation, final, seconds)
        else:
            planned = spec.model_copy(update={"plan": RunPlan.model_validate_json(reply.planned.plan)})
            await asyncio.to_thread(lease.store_plan, planned, seconds, reply.planned.warnings)
            return True
        return False

    async def _work(self) -> Reply:
        for attempt in range(2):
            try:
                return await self._perform()
            except ChildDied as death:
                if attempt:
                    raise RunFailed(
                        f"The process that plays the game {death}, twice. The game may have crashed it, or memory "
                        "may have run out. If the game crashes only now and then, set retries."
                    ) from None
                log.warning("The process that plays the game %s. Starting another.", death)
                self._child = Child("train")
        raise AssertionError("the second attempt returns or raises")

    async def _perform(self) -> Reply:
        store, child = self._store, self._child
        self._relay.serve(child)
        fingerprint = (await open_child(child, self._opening)).fingerprint
        if reason := await asyncio.to_thread(store.admit, fingerprint, to_plan=True):
            raise Refused(reason)
        strategy = await asyncio.to_thread(store.strategy, 0) if self.spec.only_evaluates else b""
        self.state, helps = "working", self.spec.shares_tasks
        while True:
            if not helps:
                await self._elected.wait()
                if self._lease is None:
                    return Reply(abandoned=True)
            request = Perform(errand=self._errand.model_dump_json(), strategy=strategy, helps=helps)
            if not (reply := await child.ask(Request(perform=request))).abandoned:
                await self._relay.flush()
                return reply
            helps = False
