"""Carries a child's ledger entries, tally and warnings to Redis. The child runs users' code, so has no way there."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable, Coroutine
from typing import Any

from pydantic import TypeAdapter

from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.ledgers import Ledgers
from nashflock_coordinator.store import RunStore
from nashflock_games.errors import InputError
from nashflock_games.running.failures import Tally
from nashflock_proto.compute_pb2 import News, Notice, Post, Request
from nashflock_worker.child import Child
from nashflock_worker.host import Host

log = logging.getLogger("nashflock.worker")

RETRY_SECONDS = 0.1
TALLY = TypeAdapter(Tally)


class Relay:
    def __init__(self, host: Host, store: RunStore) -> None:
        # Whether the work that writes to a ledger is still wanted of this worker.
        self.wants: Callable[[str], bool] = lambda _: True
        self._host, self._store = host, store
        self._ledgers = Ledgers(store.pool, store.name)
        self._counter = secrets.token_hex(8)
        self._total = self._stored = Tally()
        self._counting = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    def serve(self, child: Child) -> None:
        child.on_post = lambda post: self._spawn(self._exchange(child, post))
        child.on_notice = self._notice

    async def flush(self) -> None:
        async with self._counting:
            if (total := self._total) != self._stored:
                await asyncio.to_thread(self._ledgers.count, self._store.attempt, self._counter, total)
                self._stored = total

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _notice(self, notice: Notice) -> None:
        if notice.tally:
            self._total += (tally := TALLY.validate_json(notice.tally))
            self._host.metrics.played(tally)
        if notice.warning:
            log.warning("%s", notice.warning)
        self._spawn(self._tell(notice.warning))

    async def _tell(self, warning: str) -> None:
        with contextlib.suppress(ClusterError):
            await self.flush()
            if warning:
                await asyncio.to_thread(self._store.note, "warning", warning)

    async def _exchange(self, child: Child, post: Post) -> None:
        page, words = None, (self._store.attempt, post.ledger, post.after, post.entry, post.wait)
        while self.wants(post.ledger):
            try:
                page = await asyncio.to_thread(self._ledgers.exchange, *words)
                break
            except (ClusterError, InputError) as trouble:
                # The worker's own heartbeat meets the same trouble, and deals with it.
                log.debug("%s", trouble)
                await asyncio.sleep(RETRY_SECONDS)
        child.send(Request(news=News(closed=True) if page is None else News(**page._asdict())))
