"""Gives the worker's child its work: the follower's steps for the replica, and the plays that the coordinator sends."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from nashflock_games.running.failures import Tally
from nashflock_proto.compute_pb2 import Reply, Request
from nashflock_proto.rounds_pb2 import Dismissal, Downward, Plays, Upward
from nashflock_worker.child import Child, ChildDied
from nashflock_worker.errors import Refused, RunFailed
from nashflock_worker.follower import Follower
from nashflock_worker.host import Host
from nashflock_worker.relay import Relay
from nashflock_worker.uplink import Uplink

log = logging.getLogger("nashflock.worker")

# A call to the game is given up this long after others have made its plays. The time doubles each time.
ABANDON_SECONDS = 10.0


@dataclass(eq=False)
class _PlayTask:
    plays: Plays
    # The stream that wants them.
    uplink: Uplink | None
    withdrawn: bool = False


class Trainer:
    def __init__(self, host: Host, follower: Follower, relay: Relay, fail: Callable[[str], None]) -> None:
        self.payoffs = 0
        self.uplink: Uplink | None = None
        self._host, self._follower, self._relay, self._fail = host, follower, relay, fail
        self._child: Child | None = None
        self._progress = asyncio.Event()
        self._failure: Exception | None = None
        self._declines = False
        self._reported_at: float | None = None
        # Recorded once the next step is done, since the start of a round is its busiest moment.
        self._waited = 0.0
        self._patience = ABANDON_SECONDS
        # The child is to be opened with `_opening`, unless it has been. Its fingerprint is None until then.
        self._opening: Request | None = None
        self._opened: Request | None = None
        self._fingerprint: str | None = None
        # The plays that wait, and those that are being made.
        self._plays: _PlayTask | None = None
        self._playing: _PlayTask | None = None
        # It begins no more of them.
        self.leaving = False
        self._busy = False

    @property
    def makes_plays(self) -> bool:
        return self._playing is not None

    async def run(self, child: Child, committed: Callable[[], int]) -> NoReturn:
        """Replaces the child whenever it dies. `committed` gives the run's round."""
        crashed_at = None
        while True:
            try:
                child.on_notice = self._relay.notice
                await child.connect()
                self._child = child
                self.pump()
                await self._watch(child, committed)
                log.warning("Gave up a call to the game that nobody has waited for in a long time.")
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
                self._child = self._opened = self._plays = self._playing = None
                self._busy = False
            self._follower.lose_replica()
            self._progress.set()
            if self.uplink:
                self.uplink.end("its replica was lost", Dismissal.REMEDY_CATCH_UP)
            child = Child("train")

    async def open(self, opening: Request) -> str:
        """Gives the child's fingerprint."""
        self._opening, self._fingerprint = opening, None
        self.pump()
        await self.until(lambda: self._fingerprint is not None)
        return self._fingerprint or ""

    async def until(self, condition: Callable[[], bool]) -> None:
        """Waits for something that only a step's end can bring about."""
        while not condition():
            self._progress.clear()
            await self._progress.wait()

    def deliver(self, message: Downward) -> bool:
        if self._declines:
            message.task.blocks = 0
        following = self._follower.receive(message)
        if message.plays.records:
            self._plays = _PlayTask(message.plays, self.uplink)
        elif message.plays.task and (task := self._plays or self._playing):
            task.withdrawn = True
        self.pump()
        if self._reported_at is not None and message.HasField("commit"):
            self._waited, self._reported_at = time.monotonic() - self._reported_at, None
        return following

    def pump(self) -> None:
        """Sends whatever is due, to the coordinator and to the child."""
        if self.uplink and (report := self._follower.take_report()) is not None:
            self._reported_at = time.monotonic() if report.seconds else None
            self.uplink.tell(Upward(report=report))
        if self._child is None or self._busy or self._opening is None:
            return
        self._busy = True
        if self._opened is not self._opening:
            self._opened = self._opening
            self._child.tell(self._opening, self._has_opened)
        elif (step := self._follower.next_step()) is not None:
            self._child.tell(Request(step=step), self._stepped)
        elif self._plays and self._plays.uplink is self.uplink and not self.leaving:
            self._playing, self._plays = self._plays, None
            self._child.tell(Request(plays=self._playing.plays), self._played)
        else:
            self._busy = False

    def _is_sound(self, reply: Reply) -> bool:
        if reply.refusal or reply.failure:
            self._failure = Refused(reply.refusal) if reply.refusal else RunFailed(reply.failure)
        self._busy = self._failure is not None
        return not self._busy

    def _has_opened(self, reply: Reply) -> None:
        if self._is_sound(reply):
            self._fingerprint = reply.fingerprint if self._opened is self._opening else None
            self._progress.set()
            self.pump()

    def _played(self, reply: Reply) -> None:
        playing, self._playing = self._playing, None
        if self._is_sound(reply):
            if playing and self.uplink and playing.uplink is self.uplink:
                self.uplink.tell(Upward(played=reply.played))
            self._host.metrics.timed("playing", reply.played.seconds)
            self.pump()

    def _stepped(self, reply: Reply) -> None:
        if not self._is_sound(reply):
            return
        result = reply.stepped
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
        stale: tuple[object, float] | None = None
        while True:
            await asyncio.wait([child.death], timeout=self._host.beat_seconds)
            child.check()
            if child.death.done():
                raise ChildDied(child.death.result())
            if self._failure:
                raise self._failure
            plays, round = self._playing, self._follower.playing
            if plays and (plays.withdrawn or plays.uplink is not self.uplink):
                unwanted: object = plays
            else:
                unwanted = round if round is not None and round < committed() else None
            if unwanted is None:
                stale = None
            elif stale is None or stale[0] != unwanted:
                stale = unwanted, time.monotonic()
            elif time.monotonic() - stale[1] > self._patience:
                self._patience *= 2
                return
