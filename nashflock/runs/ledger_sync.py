"""Copies a cluster's ledgers into the run's folder, so that the plays of unfinished work outlast the cluster."""

import time

from nashflock_coordinator.ledgers import START, Ledgers
from nashflock_solver.storage.ledgers import LedgerFiles, is_ledger_name

_EVERY_SECONDS = 0.5


class LedgerSync:
    def __init__(self, ledgers: Ledgers, files: LedgerFiles) -> None:
        self._ledgers, self._files = ledgers, files
        self._last: dict[str, str] = {}
        self._next_copy = 0.0

    def pull(self, now: bool) -> None:
        if not now and time.monotonic() < self._next_copy:
            return
        names = [*filter(is_ledger_name, self._ledgers.names())]
        self._last = {name: self._last[name] for name in names if name in self._last}
        for name in names:
            # The first copy begins with all that the file held when the run was submitted.
            replaces = name not in self._last
            for entries, last in self._ledgers.pages(name, self._last.get(name, START)):
                self._files.remove([name] * replaces)
                self._files.append(name, entries)
                self._last[name], replaces = last, False
        self._next_copy = time.monotonic() + _EVERY_SECONDS
