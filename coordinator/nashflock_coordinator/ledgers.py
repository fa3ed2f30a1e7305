"""A run's ledgers in Redis, which its coordinator writes, and its tally of plays, to which every worker adds."""

from collections.abc import Iterator
from dataclasses import astuple

from nashflock_coordinator import scripts
from nashflock_coordinator.pool import Pool
from nashflock_games.running.failures import Tally

START = "0-0"
_PAGE_ENTRIES = 256


class Ledgers:
    def __init__(self, pool: Pool, run: str) -> None:
        self._pool = pool
        self._key = pool.key("run", run)

    def names(self) -> list[str]:
        return sorted(name.decode(errors="replace") for name in self._pool.command("SMEMBERS", f"{self._key}:ledgers"))

    def pages(self, name: str, after: str = START) -> Iterator[tuple[list[bytes], str]]:
        """Some entries at a time, with where to go on reading."""
        while found := self._pool.script(scripts.READ_LEDGER, self._key, name, after, _PAGE_ENTRIES):
            after = found[-1][0].decode()
            yield [fields[1] for _, fields in found], after

    def read(self, name: str) -> list[bytes]:
        return [entry for entries, _ in self.pages(name) for entry in entries]

    def count(self, attempt: str, counter: str, total: Tally) -> None:
        """`total` is all that this `counter` has counted, so that a request may be repeated."""
        plays, seconds, failed, retried, left_out, _, first_failure = astuple(total)
        numbers = (plays, int(seconds * 1000), failed, retried, left_out)
        self._pool.script(scripts.COUNT, self._key, attempt, counter, first_failure, *numbers)
