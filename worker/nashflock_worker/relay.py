"""Carries a child's tally and warnings to Redis. The child runs users' code, so has no way there."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Coroutine
from typing import Any

from pydantic import TypeAdapter

from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.ledgers import Ledgers
from nashflock_coordinator.store import RunStore
from nashflock_games.running.failures import Tally
from nashflock_proto.compute_pb2 import Notice
from nashflock_worker.host import Host

log = logging.getLogger("nashflock.worker")

TALLY = TypeAdapter(Tally)


class Relay:
    def __init__(self, host: Host, store: RunStore) -> None:
        self._host, self._store = host, store
        self._ledgers = Ledgers(store.pool, store.name)
        self._counter = secrets.token_hex(8)
        self._total = self._stored = Tally()
        self._counting = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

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

    def notice(self, notice: Notice) -> None:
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
