"""The errand that a worker's child is to run between its steps. All workers run it, and the coordinator's counts."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.store import RunStore
from nashflock_proto.compute_pb2 import Perform, Reply
from nashflock_solver.core.errands import Errand

log = logging.getLogger("nashflock.worker")


@dataclass
class _Wanted:
    errand: Errand
    helps: bool
    # None until it has been read from Redis.
    strategy: bytes | None
    begun: bool = False
    outcome: asyncio.Future[Reply] = field(default_factory=lambda: asyncio.get_running_loop().create_future())


class ErrandQueue:
    """Outlives a term, so that a worker that is elected in the middle of an errand simply goes on with it."""

    def __init__(self, store: RunStore, pump: Callable[[], None]) -> None:
        self.running: _Wanted | None = None
        self._store, self._pump = store, pump
        self._wanted: _Wanted | None = None
        self._fetching: asyncio.Task[None] | None = None

    @property
    def errand(self) -> Errand | None:
        return self._wanted.errand if self._wanted else None

    def wants(self, ledger: str) -> bool:
        return self.running is None or self.running is self._wanted

    def help_with(self, errand: Errand) -> None:
        if errand != self.errand:
            self._wanted = wanted = _Wanted(errand, True, b"" if errand.kind == "round" else None)
            if wanted.strategy is None:
                self._fetching = asyncio.create_task(self._fetch(wanted))

    async def perform(self, errand: Errand, strategy: bytes) -> Reply:
        while True:
            if (wanted := self._wanted) is None or wanted.errand != errand:
                wanted = self._wanted = _Wanted(errand, False, strategy)
            wanted.helps, wanted.strategy = False, strategy
            self._pump()
            if not (reply := await asyncio.shield(wanted.outcome)).abandoned:
                return reply
            self._wanted = None
            await asyncio.sleep(0.01)

    def next(self, applied: int) -> Perform | None:
        """For a child that is free, and whose replica has `applied` so many rounds."""
        wanted = self._wanted
        if wanted is None or wanted.begun or wanted.strategy is None:
            return None
        if wanted.errand.kind == "round" and wanted.errand.round != applied:
            return None
        self.running, wanted.begun = wanted, True
        return Perform(errand=wanted.errand.model_dump_json(), strategy=wanted.strategy, helps=wanted.helps)

    def ended(self, reply: Reply | None) -> None:
        """Without a reply the child has died, and the next begins again."""
        running, self.running = self.running, None
        if running and reply is None:
            running.begun = False
        elif running and reply is not None:
            running.outcome.set_result(reply)

    async def _fetch(self, wanted: _Wanted) -> None:
        try:
            wanted.strategy = await asyncio.to_thread(self._store.strategy, wanted.errand.round)
            self._pump()
        except ClusterError as trouble:
            log.debug("%s", trouble)
            if self._wanted is wanted and wanted.helps:
                self._wanted = None  # The next heartbeat names it again.
