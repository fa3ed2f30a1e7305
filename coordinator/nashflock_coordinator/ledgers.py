"""A run's ledgers in Redis, and its tally of plays. Any worker writes them, so an election interrupts neither."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import NamedTuple

from nashflock_coordinator import scripts
from nashflock_coordinator.pool import Pool
from nashflock_games.running.failures import Tally

START = "0-0"
_PAGE_ENTRIES = 256
_WAIT_MILLISECONDS = 200


class LedgerPage(NamedTuple):
    entries: list[bytes]
    # Where to go on reading.
    last: str
    more: bool
    workers: list[str]


class Ledgers:
    def __init__(self, pool: Pool, run: str) -> None:
        self._pool = pool
        self._key = pool.key("run", run)

    def exchange(self, attempt: str, name: str, after: str, entry: bytes, wait: bool) -> LedgerPage | None:
        """Appends the entry, unless it is empty, and reads on. None once the ledger's work is no longer wanted."""
        if wait and not entry:
            self._pool.command("XREAD", "COUNT", 1, "BLOCK", _WAIT_MILLISECONDS, "STREAMS", self._stream(name), after)
        reply = self._pool.script(scripts.EXCHANGE, self._key, attempt, name, after, entry, _PAGE_ENTRIES)
        if reply is None:
            return None
        return _page(reply[0], after, [worker.decode(errors="replace") for worker in reply[1]])

    def names(self) -> list[str]:
        return sorted(name.decode(errors="replace") for name in self._pool.command("SMEMBERS", f"{self._key}:ledgers"))

    def pages(self, name: str, after: str = START) -> Iterator[LedgerPage]:
        page = LedgerPage([], after, True, [])
        while page.more:
            yield (
                page := _page(
                    self._pool.script(scripts.READ_LEDGER, self._key, name, page.last, _PAGE_ENTRIES), page.last, []
                )
            )

    def read(self, name: str) -> list[bytes]:
        return [entry for page in self.pages(name) for entry in page.entries]

    def count(self, attempt: str, counter: str, total: Tally) -> None:
        """`total` is all that this `counter` has counted, so that a request may be repeated."""
        plays, seconds, failed, retried, left_out, _, first_failure = astuple(total)
        numbers = (plays, int(seconds * 1000), failed, retried, left_out)
        self._pool.script(scripts.COUNT, self._key, attempt, counter, first_failure, *numbers)

    def _stream(self, name: str) -> str:
        return f"{self._key}:ledger:{name}"


def _page(found: list, after: str, workers: list[str]) -> LedgerPage:
    last = found[-1][0].decode() if found else after
    return LedgerPage([fields[1] for _, fields in found], last, len(found) == _PAGE_ENTRIES, workers)
