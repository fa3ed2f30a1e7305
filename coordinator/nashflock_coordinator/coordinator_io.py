"""Carries out what the round logic decides: sends on the workers' links, and writes to Redis."""

import asyncio
import logging
import time
from collections import deque
from typing import Protocol

from nashflock_coordinator.commit_log import CommitLog
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.metrics import Metrics
from nashflock_coordinator.play_queue import OpenQuestion
from nashflock_coordinator.rounds import Action, Append, Coordinator, Keep, LogPlays, Send
from nashflock_coordinator.store import Lease
from nashflock_games.errors import InputError
from nashflock_proto.rounds_pb2 import Downward, Hello, Upward
from nashflock_solver.core.plan import RunPlan

log = logging.getLogger("nashflock.coordinator")


class Link(Protocol):
    """The way to one worker. Neither method blocks, or calls back into the coordinator's I/O."""

    def send(self, message: Downward) -> None: ...

    def close(self) -> None:
        """Ends the link after what has been sent."""


class CoordinatorIO:
    """Lives for one term, on the event loop. `failure` is set when Redis no longer takes its writes."""

    def __init__(self, coordinator: Coordinator, lease: Lease, metrics: Metrics) -> None:
        self.coordinator = coordinator
        self.attempt = lease.store.attempt
        self.failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self.closed = False
        self._lease = lease
        self._metrics = metrics
        self._links: dict[str, Link] = {}
        self._reassigned = 0
        self._heard = asyncio.Event()
        self._round_at_heartbeat = coordinator.commit_log.tip.round

    def attach(self, hello: Hello, link: Link) -> None:
        if self.closed:
            return link.close()
        if former := self._links.get(hello.worker):
            former.close()
        self._links[hello.worker] = link
        self._perform(self.coordinator.hello(hello, time.monotonic()))

    def hear(self, worker: str, link: Link, message: Upward) -> None:
        if self._links.get(worker) is link:
            self._perform(self.coordinator.hear(worker, message, time.monotonic()))
            self._heard.set()

    def detach(self, worker: str, link: Link) -> None:
        if self._links.get(worker) is link:
            del self._links[worker]
            self._perform(self.coordinator.leave(worker, "its connection closed", time.monotonic()))

    def set_limit(self, round: int) -> None:
        self._perform(self.coordinator.set_limit(round, time.monotonic()))

    def tick(self) -> None:
        self._perform(self.coordinator.tick(time.monotonic()))

    def begin(self, plan: RunPlan, commit_log: CommitLog, kept: dict[int, list[bytes]]) -> None:
        self._perform(self.coordinator.begin(plan, commit_log, kept, time.monotonic()))

    async def play(self, asked: OpenQuestion) -> None:
        """Returns once the workers have settled the question, and its entries are in the log."""
        try:
            self._perform(self.coordinator.ask(asked, time.monotonic()))
            while self.closed or not asked.settled:
                self._heard.clear()
                await self._heard.wait()
        finally:
            self.coordinator.plays.ask(None)

    def heartbeat(self) -> None:
        """A commit since the last heartbeat has told every worker as much."""
        if self._round_at_heartbeat == self.coordinator.commit_log.tip.round:
            for link in self._links.values():
                link.send(Downward())
        self._round_at_heartbeat = self.coordinator.commit_log.tip.round
        self._metrics.live_workers(self.coordinator.ready_workers)
        self._metrics.reassigned(self.coordinator.reassigned - self._reassigned)
        self._reassigned = self.coordinator.reassigned

    def close(self) -> None:
        self.closed = True
        for link in self._links.values():
            link.close()
        self._links.clear()

    def _perform(self, actions: list[Action]) -> None:
        """Writes block the event loop: nothing else can happen in a round meanwhile, and a thread would cost more."""
        queue = deque(actions)
        try:
            while queue and not self.closed:
                action = queue.popleft()
                if isinstance(action, Send):
                    self._send(*action)
                elif isinstance(action, Append):
                    began = time.monotonic()
                    self._lease.append(action.commit)
                    now = time.monotonic()
                    self._metrics.timed("committing", now - began)
                    queue += self.coordinator.appended(now)
                elif isinstance(action, Keep):
                    self._lease.keep(*action)
                elif isinstance(action, LogPlays):
                    self._lease.log_plays(*action)
                else:
                    log.info("%s", action.message)
                    self._lease.store.note(*action)
        except (ClusterError, InputError) as error:
            self.close()
            self.failure.set_result(error)

    def _send(self, worker: str, message: Downward) -> None:
        if link := self._links.get(worker):
            link.send(message)
            if message.HasField("dismissal"):
                self._links.pop(worker).close()
