"""Drives the child process that holds the replica, from the follower's decisions."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import NoReturn

from nashflock_coordinator.pool import RunHeader
from nashflock_coordinator.store import RunStore
from nashflock_games.running.failures import Tally
from nashflock_proto.compute_pb2 import Open, Reply, Request
from nashflock_proto.rounds_pb2 import Dismissal, Downward, Upward
from nashflock_solver.core.errands import Errand
from nashflock_solver.core.spec import RunSpec
from nashflock_worker.child import Child, ChildDied
from nashflock_worker.errand_queue import ErrandQueue
from nashflock_worker.errors import Refused, RunFailed
from nashflock_worker.follower import Follower
from nashflock_worker.host import Host
from nashflock_worker.relay import Relay
from nashflock_worker.uplink import Uplink

log = logging.getLogger("nashflock.worker")

# A call to the game is given up this long after others have finished its round. The time doubles each time.
ABANDON_SECONDS = 10.0


def opening_of(host: Host, spec: RunSpec, header: RunHeader) -> Request:
    """A child that is given the game's identity pays for a few plays to test it, which only a resumed run needs."""
    spec = spec if header.resumed else spec.model_copy(update={"identity": None})
    return Request(open=Open(spec=spec.model_dump_json(), allowed=host.config.games, worker=host.identity.id))


async def open_child(child: Child, opening: Request) -> Reply:
    reply = await child.ask(opening)
    if reply.refusal:
        raise Refused(reply.refusal)
    if reply.failure:
        raise RunFailed(reply.failure)
    return reply


class Trainer:
    def __init__(
        self, host: Host, follower: Follower, opening: Request, fail: Callable[[str], None], store: RunStore
    ) -> None:
        self.fingerprint: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.payoffs = 0
        self.uplink: Uplink | None = None
        self.errands = ErrandQueue(store, self.pump)
        self.relay = Relay(host, store)
        self.relay.wants = self.errands.wants
        self._host = host
        self._follower = follower
        self._opening = opening
        self._fail = fail
        self._child: Child | None = None
        self._progress = asyncio.Event()
        self._failure: str | None = None
        self._declines = False
        self._reported_at: float | None = None
        # Recorded once the next step is done, since the start of a round is its busiest moment.
        self._waited = 0.0
        self._patience = ABANDON_SECONDS
        self._stepping = False

    async def run(self, child: Child, committed: Callable[[], int]) -> NoReturn:
        """Replaces the child whenever it dies. `committed` gives the run's round."""
        crashed_at = None
        while True:
            try:
                self.relay.serve(child)
                reply = await open_child(child, self._opening)
                if not self.fingerprint.done():
                    self.fingerprint.set_result(reply.fingerprint)
                self._child = child
                self.pump()
                await self._watch(child, committed)
                log.warning("Gave up a call to the game whose round the others have long finished.")
            except ChildDied as death:
                if crashed_at == committed():
                    raise RunFailed(
                        f"The process that plays the game {death}, twice at round {crashed_at}. "
                        "The game may have crashed it, or memory may have run out. "
                        "If the game crashes only now and then, set retries."
                    ) from None
                crashed_at = committed()
                log.warning("The process that plays the game %s. Starting another.", death)
            finally:
                child.kill()
                self._child, self._stepping = None, False
                self.errands.ended(None)
            self._follower.lose_replica()
            self._progress.set()
            if self.uplink:
                self.uplink.end("its replica was lost", Dismissal.REMEDY_CATCH_UP)
            child = Child("train")

    async def until(self, condition: Callable[[], bool]) -> None:
        """Waits for something that only a step's end can bring about."""
        while not condition():
            self._progress.clear()
            await self._progress.wait()

    def deliver(self, message: Downward) -> bool:
        if self._declines:
            message.task.blocks = 0
        following = self._follower.receive(message)
        if message.errand and not self._declines:
            self.errands.help_with(Errand.model_validate_json(message.errand))
        self.pump()
        if self._reported_at is not None and message.HasField("commit"):
            self._waited, self._reported_at = time.monotonic() - self._reported_at, None
        return following

    def pump(self) -> None:
        """Sends whatever is due, to the coordinator and to the child."""
        if self.uplink and (report := self._follower.take_report()) is not None:
            self._reported_at = time.monotonic() if report.seconds else None
            self.uplink.tell(Upward(report=report))
        if self._child is None or self._stepping or self.errands.running:
            return
        if (step := self._follower.next_step()) is not None:
            self._stepping = True
            self._child.tell(Request(step=step), self._stepped)
        elif (errand := self.errands.next(self._follower.applied)) is not None:
            self._child.tell(Request(perform=errand), self._performed)

    def _performed(self, reply: Reply) -> None:
        self.errands.ended(reply)
        self.pump()

    def _stepped(self, reply: Reply) -> None:
        if reply.failure:
            self._failure = reply.failure
            return
        result, self._stepping = reply.stepped, False
        self._follower.stepped(result)
        self.pump()
        self._progress.set()
        self.payoffs = result.payoffs
        if self._waited:
            self._host.metrics.timed("waiting", self._waited)
            self._waited = 0.0
        if result.seconds:
            self._host.metrics.timed("playing", result.seconds)
        if result.plays:
            self._host.metrics.played(Tally(result.plays))
        if result.gradient_norms:
            self._host.metrics.gradient_norms(list(result.gradient_norms))
        if result.failure:
            self._declines = True
            self._fail(result.failure)

    async def _watch(self, child: Child, committed: Callable[[], int]) -> None:
        """Returns when the child is stuck in a call that nobody waits for."""
        stale: tuple[int, float] | None = None
        while True:
            await asyncio.wait([child.death], timeout=self._host.beat_seconds)
            child.check()
            if child.death.done():
                raise ChildDied(child.death.result())
            if self._failure:
                raise RunFailed(self._failure)
            playing = self.errands.running.errand.round if self.errands.running else self._follower.playing
            # A final review is of an earlier round, and nothing comes after it.
            final = self.errands.running and self.errands.running.errand.kind == "final"
            if playing is None or playing >= committed() or final:
                stale = None
            elif stale is None or stale[0] != playing:
                stale = playing, time.monotonic()
            elif time.monotonic() - stale[1] > self._patience:
                self._patience *= 2
                return
