"""A pool's long-lived member: it stays listed in Redis, and serves one run after another."""

import asyncio
import contextlib
import logging
import time
from typing import NoReturn

from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.models import WorkerInfo
from nashflock_coordinator.pool import Pool, RunHeader
from nashflock_coordinator.store import RunStore
from nashflock_games.errors import InputError
from nashflock_worker.allowed import candidates
from nashflock_worker.child import Child
from nashflock_worker.errors import Refused, RunFailed
from nashflock_worker.host import Host
from nashflock_worker.memory import release_memory
from nashflock_worker.session import Session, read_spec
from nashflock_worker.tasks import first_of

log = logging.getLogger("nashflock.worker")

# Within the ten seconds that Docker allows between SIGTERM and SIGKILL.
DRAIN_SECONDS = 8.0
# For the last results to leave.
SENDING_SECONDS = 0.05
# A run fails once all of the pool's workers have been refused for this long. If it has had others, they may return.
REFUSAL_SECONDS, RETURN_SECONDS = 3.0, 30.0
# A beat is a fifth of the lease at most, and a worker stays listed for a lease and a half.
LONGEST_REST_BEATS = 4


class Service:
    def __init__(self, host: Host, pool: Pool, child: Child) -> None:
        self._host = host
        self._pool = pool
        # Started ahead of the first run, which then need not wait for JAX to be imported.
        self._spare: Child | None = child
        self._header: RunHeader | None = None
        self._changed = asyncio.Event()
        self._session: Session | None = None
        self._refusal: str | None = None
        self._reviews_seen = 0
        self._has_left_a_run = False

    async def run(self, leave: asyncio.Event) -> None:
        """Returns some time after `leave` is set."""
        try:
            await first_of(self._beat(), self._serve(), self._drain(leave), self._host.patience.measure())
        finally:
            with contextlib.suppress(ClusterError):
                self._pool.leave(self._host.identity.id)

    async def _drain(self, leave: asyncio.Event) -> None:
        """Lets the round or the plays that this worker is at end, if that is soon."""
        await leave.wait()
        log.info("Leaving the pool.")
        await self._host.server.set_healthy(False)
        deadline = time.monotonic() + DRAIN_SECONDS
        if session := self._session:
            playing, session.trainer.leaving = session.playing, True
            while self._session and time.monotonic() < deadline:
                if not session.trainer.makes_plays and session.committed() != playing:
                    break
                await asyncio.sleep(0.005)
            await asyncio.sleep(SENDING_SECONDS)

    async def _beat(self) -> NoReturn:
        reachable = None
        last_trouble: type[Exception] | None = None
        while True:
            asked_at, was_reachable = time.monotonic(), reachable
            try:
                await self._observe(await asyncio.to_thread(self._ask, self._presence()), asked_at)
                reachable = True
            except ClusterError as trouble:
                reachable = False
                if was_reachable is not False or type(trouble) is not last_trouble:
                    log.warning("%s Trying again until it answers.", trouble)
                last_trouble = type(trouble)
            except InputError:
                raise
            except Exception as fault:
                if type(fault) is not last_trouble:
                    log.exception("A heartbeat has failed. Trying again.")
                last_trouble = type(fault)
            if reachable != was_reachable:
                await self._host.server.set_healthy(reachable)
                if reachable:
                    log.info("In pool %s, listening on %s.", self._pool.name, self._host.identity.address)
            await self._rest()
            # Only here has every task let go of the last session.
            if self._has_left_a_run:
                self._has_left_a_run = False
                release_memory()

    async def _rest(self) -> None:
        """While another worker's commits keep coming, Redis has little news for this one."""
        for _ in range(LONGEST_REST_BEATS):
            session = self._session
            before = session and session.committed()
            await asyncio.sleep(self._host.beat_seconds)
            if session is None or session.coordinates or session.committed() == before:
                return

    def _presence(self) -> WorkerInfo:
        if self._header is None:
            return self._host.identity
        state = "refused" if self._refusal else self._session.state if self._session else "joining"
        round = self._session.applied if self._session else 0
        news = {"run": self._header.name, "state": state, "round": round, "refusal": self._refusal}
        return self._host.identity.model_copy(update=news)

    def _ask(self, presence: WorkerInfo) -> RunHeader | None:
        name = self._pool.beat(presence, 1.5 * self._host.patience.seconds)
        header = self._pool.header(name) if name else None
        return header if header and header.status == "running" else None

    async def _observe(self, header: RunHeader | None, asked_at: float) -> None:
        former, self._header = self._header, header
        session, metrics = self._session, self._host.metrics
        if session:
            metrics.progressed(session.spec.plan.iteration(session.applied), session.payoffs)
        if (header and header.attempt) != (former and former.attempt):
            if former:
                log.info("Run %s has ended.", former.name)
            self._session = self._refusal = None
            self._changed.set()
        elif header and session:
            session.observe(header, asked_at)
            metrics.stands(header.phase, header.seconds_left)
            if not header.stop and (excess := session.spec.settings.tolerance.excess(header.tally)):
                await asyncio.to_thread(RunStore(self._pool, header.name, header.attempt).stop, "failed", excess)
            if header.draft:
                metrics.reviewed(header.draft.review)
            if header.review_count != self._reviews_seen:
                history = await asyncio.to_thread(RunStore(self._pool, header.name, header.attempt).history)
                self._reviews_seen = len(history)
                if history:
                    metrics.reviewed(history[-1].review)

    async def _serve(self) -> NoReturn:
        while True:
            if self._changed.is_set():
                self._changed.clear()
                self._refusal = None
            if (header := self._header) is None:
                await self._changed.wait()
                continue
            try:
                await first_of(self._changed.wait(), self._take_part(header))
            except ClusterError as trouble:
                log.debug("%s", trouble)
                await asyncio.sleep(self._host.beat_seconds)
            finally:
                self._host.metrics.run_ended()
                self._has_left_a_run = True

    async def _take_part(self, header: RunHeader) -> None:
        store = RunStore(self._pool, header.name, header.attempt)
        try:
            if self._refusal is None:
                await self._join(store, header)
        except RunFailed as failure:
            log.error("The run has failed: %s", failure)
            await asyncio.to_thread(store.stop, "failed", str(failure), at_once=True)
            await asyncio.sleep(1)
            return
        except Refused as refusal:
            await self._refuse(store, str(refusal))
        except (ClusterError, InputError):
            raise
        except Exception as fault:
            # It may be this run's alone, so the worker stays for the next.
            log.exception("Run %s has met an internal error.", header.name)
            await self._refuse(store, f"It met an internal error, which its log shows in full: {fault!r}")
        await self._sit_out(store)

    async def _refuse(self, store: RunStore, reason: str) -> None:
        log.error("Refused for run %s. %s", store.name, reason)
        self._refusal = reason
        await asyncio.to_thread(store.note, "refused", f"{self._host.identity.id} is refused. {reason}")

    async def _join(self, store: RunStore, header: RunHeader) -> None:
        spec = await read_spec(store)
        # The child would find this out too, but only after importing JAX.
        for reference in filter(None, (spec.game, spec.optimizer)):
            candidates(reference, self._host.config.games)
        log.info("Joining run %s.", store.name)
        self._host.metrics.run_started(store.name, spec.game.name, spec.plan.iterations)
        # A new process for each run: it sees the game's source as it is now, and no run's memory outlasts it.
        child, self._spare = self._spare or Child("train"), None
        try:
            self._session, self._reviews_seen = (session := Session(self._host, store, spec, header)), 0
            await session.run(child)
        finally:
            child.kill()
            self._host.metrics.deposed()
            self._session = None

    async def _sit_out(self, store: RunStore) -> NoReturn:
        """A run that nobody can serve would otherwise hold up the queue for ever."""
        since = time.monotonic()
        while True:
            await asyncio.sleep(1)
            header, workers = await asyncio.to_thread(lambda: (store.header(), self._pool.workers()))
            patience = REFUSAL_SECONDS if header.coordinator is None else RETURN_SECONDS
            if not all(worker.refusal and worker.run == store.name for worker in workers):
                since = time.monotonic()
            elif time.monotonic() - since > patience:
                error = (
                    f"No worker in the pool can serve this run. Put that right, then resume the run.\n"
                    f"Worker {self._host.identity.id}: {self._refusal}"
                )
                await asyncio.to_thread(store.stop, "failed", error)
