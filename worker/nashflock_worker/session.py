"""A worker's part in one run: catching up, following whoever coordinates, and standing for election."""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from typing import NoReturn

from pydantic import ValidationError

from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.models import WorkerState
from nashflock_coordinator.pool import RunHeader
from nashflock_coordinator.store import RunStore
from nashflock_games.errors import InputError
from nashflock_proto.compute_pb2 import Open, Request
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Dismissal, Hello
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_worker.child import Child
from nashflock_worker.driver_process import DriverProcess
from nashflock_worker.errors import Refused, RunFailed
from nashflock_worker.follower import Follower
from nashflock_worker.host import Host
from nashflock_worker.leader_term import Isolated, LeaderTerm, RunParts
from nashflock_worker.relay import Relay
from nashflock_worker.tasks import first_of, wait_or_time_out
from nashflock_worker.trainer import Trainer
from nashflock_worker.uplink import LocalUplink, RemoteUplink, Uplink

log = logging.getLogger("nashflock.worker")

RETRY_SECONDS = 0.1


async def read_spec(store: RunStore) -> RunSpec:
    try:
        return RunSpec.model_validate_json(await asyncio.to_thread(store.spec_json))
    except ValidationError as error:
        fault = error.errors()[0]
        raise Refused(
            f"It cannot read the run ({'.'.join(map(str, fault['loc']))}: {fault['msg']}). "
            "Install the release of nashflock that submitted it."
        ) from None


class Session:
    def __init__(self, host: Host, store: RunStore, spec: RunSpec, header: RunHeader) -> None:
        self.follower = Follower(RunPlan.blank(0, spec.plan.scales.black_box))
        self._host = host
        self._store = store
        self._header = header
        self._relay = Relay(host, store)
        self.trainer = Trainer(host, self.follower, self._relay, lambda cause: self._fail(RunFailed(cause)))
        self._driver = DriverProcess(lambda: self._opening(drives=True), self._relay)
        self._parts = RunParts(
            spec, header.plans, self.follower, self._driver, self._relay, self.trainer.pump, self._fail
        )
        # For which of the run's plans the child has been opened and admitted, and whether with a replica.
        self._prepared: tuple[int, bool] | None = None
        self._preparing = asyncio.Lock()
        self._leadership: LeaderTerm | None = None
        self._elected = asyncio.Event()
        self._failure: asyncio.Future[RunFailed] = asyncio.get_running_loop().create_future()
        self._news = asyncio.Event()
        # The lease whose holder is being followed, since when, and since when it has not answered.
        self._followed: tuple[int, float] | None = None
        self._unanswered: tuple[int, float] | None = None
        self._warned_of: tuple[int, float] | None = None
        self._epoch = header.epoch
        self._stepped_aside_at: float | None = None

    @property
    def spec(self) -> RunSpec:
        return self._parts.spec

    @property
    def state(self) -> WorkerState:
        uplink = self.trainer.uplink
        if uplink and uplink.heard:
            return "working"
        waited = self._unanswered and time.monotonic() - self._unanswered[1]
        return "stranded" if waited and waited > 1.5 * self._host.patience.seconds else "joining"

    @property
    def coordinates(self) -> bool:
        return self._leadership is not None

    @property
    def applied(self) -> int:
        return self.follower.applied if self.follower.plan.stages else self._header.round

    @property
    def playing(self) -> int | None:
        return self.follower.playing

    @property
    def payoffs(self) -> int:
        return self.trainer.payoffs or self._header.payoffs

    def committed(self) -> int:
        tip = self.follower.tip
        return max(self._header.round, tip.round if tip else 0)

    async def run(self, child: Child) -> NoReturn:
        """Goes on until it is cancelled. Raises Refused, RunFailed, or InputError if the worker cannot go on at all."""
        try:
            jobs = self._follow(), self._await_plan(), self._lead(), self._report()
            await first_of(self.trainer.run(child, self.committed), *jobs)
        finally:
            child.kill()
            self._driver.close()
            self._relay.close()
        raise AssertionError("a session's jobs never return")

    def observe(self, header: RunHeader, asked_at: float) -> None:
        """Takes in the run's header, as the worker read it at its last heartbeat."""
        self._header, self._epoch = header, max(self._epoch, header.epoch)
        if self._leadership:
            self._leadership.stop = self._leadership.stop or header.stop
            self._leadership.tally = header.tally
            return
        self.follower.forget_saved(header.saved)
        if self._followed and self._followed[1] < asked_at and self._followed[0] != header.lease:
            if self.trainer.uplink:
                self.trainer.uplink.end("the coordinator's lease has ended")
            self._news.set()

    def _fail(self, error: RunFailed) -> None:
        if not self._failure.done():
            log.error("The run has failed: %s", error)
            self._failure.set_result(error)

    async def _report(self) -> NoReturn:
        """Repeats itself until the run has ended, as Redis may be away or lose the request."""
        error = await asyncio.shield(self._failure)
        bad_input = error.bad_input and not self.spec.plan.stages
        while True:
            try:
                await asyncio.to_thread(self._store.stop, "failed", str(error), bad_input=bad_input)
            except ClusterError as trouble:
                log.debug("%s", trouble)
            await asyncio.sleep(1)

    async def _follow(self) -> NoReturn:
        behind = True
        while True:
            try:
                await self._prepare()
                if self.follower.plan.stages and (behind or self.follower.tip is None):
                    await self._catch_up()
                behind = await self._follow_once()
            except ClusterError as trouble:
                log.debug("%s", trouble)
                await asyncio.sleep(RETRY_SECONDS)

    async def _await_plan(self) -> NoReturn:
        while True:
            await asyncio.sleep(self._host.beat_seconds)
            if self._prepared and self._prepared[0] < self._header.plans:
                with suppress(ClusterError):
                    await self._prepare()

    async def _prepare(self) -> None:
        """Opens the child for as much as the run has by now: a game, a plan, or replicated rounds."""
        async with self._preparing:
            if self._parts.plans < self._header.plans:
                await self._read_spec()
            if self._header.is_replicated(self.spec.plan):
                self.follower.begin(self.spec.plan)
            while self._prepared != (wanted := (self._parts.plans, bool(self.follower.plan.stages))):
                self._host.metrics.planned(self.spec.plan.iterations)
                to_plan = not self.spec.plan.stages
                fingerprint = await self.trainer.open(self._opening(drives=False))
                if reason := await asyncio.to_thread(self._store.admit, fingerprint, to_plan):
                    raise Refused(reason)
                self._prepared = wanted

    async def _read_spec(self) -> None:
        known, plans = self._parts.plans, (await asyncio.to_thread(self._store.header)).plans
        if plans == known or self._leadership:
            return
        self._parts.spec, self._parts.plans = await read_spec(self._store), plans
        if plans < known:
            # Redis has lost a plan.
            self._driver.close()
            self.follower.begin(RunPlan.blank(0, self.spec.plan.scales.black_box))

    def _opening(self, drives: bool) -> Request:
        """A child that is given the game's identity pays for a few plays to test it, which only a resumed run needs."""
        spec = self.spec if self._header.resumed and not drives else self.spec.model_copy(update={"identity": None})
        replica = bool(self.follower.plan.stages) and not drives
        return Request(open=Open(spec=spec.model_dump_json(), allowed=self._host.config.games, replica=replica))

    async def _catch_up(self) -> None:
        follower = self.follower
        while True:
            await self.trainer.until(lambda: follower.has_room)
            tip, rounds = follower.tip, follower.page_rounds
            page = await asyncio.to_thread(self._store.read, tip, rounds)
            if follower.tip == tip:
                follower.absorb(page)
                self.trainer.pump()
                if len(page.commits) < rounds and follower.has_room:
                    return

    async def _follow_once(self) -> bool:
        """Follows one stream to its end. Returns whether the log must be read before the next."""
        host, deliver = self._host, self.trainer.deliver
        if self._leadership:
            return await self._stream(LocalUplink(self._leadership.coordinator_io, host.identity.id, deliver))
        header = await asyncio.to_thread(self._store.header)
        if header.lease is None or (header.coordinator, header.address) == (host.identity.id, host.identity.address):
            return await self._stand(header)
        if header.tls != bool(host.credentials.tls):
            uses = (
                "The coordinator uses TLS and this worker" if header.tls else "This worker uses TLS and the coordinator"
            )
            raise InputError(
                f"{uses} does not. Set NASHFLOCK_TLS_CERT, _KEY and _CA on all of the workers, or on none."
            )
        self._driver.close()
        self._followed = header.lease, time.monotonic()
        if self._unanswered is None or self._unanswered[0] != header.lease:
            self._unanswered = self._followed
        uplink = RemoteUplink(host, header.address, deliver)
        behind = await self._stream(uplink)
        if uplink.heard:
            self._unanswered = None
        else:
            await wait_or_time_out(self._news, RETRY_SECONDS)
        return behind

    async def _stream(self, uplink: Uplink) -> bool:
        if (tip := self.follower.tip) is None:
            return True
        worker, attempt = self._host.identity.id, self._store.attempt
        self.follower.begin_stream()
        self.trainer.uplink = uplink
        hello = Hello(protocol=PROTOCOL_VERSION, worker=worker, attempt=attempt, **tip._asdict())
        hello.only_plays = not self.follower.plan.stages
        try:
            ending = await uplink.run(hello)
        finally:
            self.trainer.uplink = None
        if ending.remedy == Dismissal.REMEDY_SIT_OUT:
            raise Refused(ending.reason)
        if ending.remedy == Dismissal.REMEDY_BUILD_REPLICA:
            await self._read_spec()
            self.follower.begin(self.spec.plan)
            return True
        if ending.remedy == Dismissal.REMEDY_REBUILD:
            log.warning("Rebuilding the replica from the checkpoint: %s.", ending.reason)
            self._host.metrics.resynced()
            self.follower.discard()
        elif uplink.heard and isinstance(uplink, RemoteUplink):
            log.info("Left the coordinator: %s.", ending.reason)
        elif not uplink.heard and isinstance(uplink, RemoteUplink) and self.state == "stranded":
            self._warn_stranded(ending.reason)
        return ending.remedy == Dismissal.REMEDY_CATCH_UP

    def _warn_stranded(self, reason: str) -> None:
        if self._warned_of == self._unanswered:
            return
        self._warned_of = self._unanswered
        # A server that rejects a client's certificate only closes the socket.
        tls = ", and that its NASHFLOCK_TLS_CA accepts this worker's certificate, which must not have expired"
        advice = f"Check the network and the address that it advertises{tls if self._host.credentials.tls else ''}."
        log.warning("Cannot reach the coordinator at %s (%s). %s", self._header.address, reason, advice)

    async def _stand(self, header: RunHeader) -> bool:
        """Returns whether the log must be read first. A replica that is ahead of it stands as it is, to mend it."""
        host = self._host
        self._followed = self._unanswered = None
        if header.plans != self._parts.plans:
            await self._read_spec()
            return True
        if header.is_replicated(self.spec.plan):
            self.follower.begin(self.spec.plan)
            if (tip := self.follower.tip) is None or tip.round < header.round:
                return True
        if self._stepped_aside_at and time.monotonic() - self._stepped_aside_at < 3 * host.config.lease_seconds:
            await asyncio.sleep(RETRY_SECONDS)
            return False
        claim = (host.identity, secrets.randbits(63) + 1, host.patience.seconds, bool(host.credentials.tls))
        if lease := self._store.acquire(*claim, last_epoch=max(self._epoch, header.epoch)):
            self._epoch = lease.epoch
            header = self._store.header()
            if header.lease != lease.term or header.plans != self._parts.plans:
                # Read from a primary that was demoted, its log's tip could be behind the true one.
                raise ClusterError("Redis does not show the lease that it has just granted.")
            self._leadership = LeaderTerm(host, self._parts, lease, header)
            self._elected.set()
        return False

    async def _lead(self) -> NoReturn:
        while True:
            await self._elected.wait()
            self._elected.clear()
            assert self._leadership is not None
            try:
                await self._leadership.hold(may_step_aside=self._stepped_aside_at is None)
            except ClusterError as trouble:
                log.warning("No longer the coordinator. %s", trouble)
            except Isolated as isolation:
                log.warning("Handing the lease to another worker. %s", isolation)
                self._stepped_aside_at = time.monotonic()
            finally:
                self._leadership = None
