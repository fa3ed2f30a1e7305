"""Shares the plays of a sequential task, such as an evaluation, and keeps each one that has been paid for.

Every worker runs the same task from the same seed, and so comes to the same calls to the game. At each call they claim
blocks of its plays, and post the results, as entries of one ordered log. All read the same log, so all agree on who has
which block without a word between them. A worker that comes late, or a resumed run, finds the earlier calls answered.
"""

import math
from collections.abc import Callable, Collection, Generator
from typing import NamedTuple

from nashflock_games.running.entries import Entry

# A claim is for about this long, so that little is lost with a worker; and no less than the first, so that it pays.
_SHORTEST_CLAIM, _LONGEST_CLAIM = 0.001, 0.05
# A live worker loses its claim after so many seconds, and so many times as long as its blocks should take.
_PATIENCE_SECONDS, _PATIENCE_FACTOR = 10.0, 10


class Abandoned(BaseException):
    """The task is no longer wanted of this worker. No handler of a game's errors may catch this."""


class News(NamedTuple):
    """The entries that follow those read so far."""

    entries: list[bytes]
    # Further entries are waiting.
    more: bool
    # The live workers, and a clock.
    workers: Collection[str]
    now: float


class Post(NamedTuple):
    """Appends the entry, if there is one, and reads on. Answered with `News`."""

    entry: bytes | None
    # There is nothing to do until more is known, so the reading may wait a little.
    wait: bool = False


class Play(NamedTuple):
    """Answered with an `Entry` that holds the results."""

    blocks: range


class _Call:
    def __init__(self, blocks: int) -> None:
        self.results: list[Entry] = []
        self.error: str | None = None
        self.claims: dict[str, range] = {}
        self._done, self._taken = bytearray(blocks), bytearray(blocks)

    @property
    def ended(self) -> bool:
        return self.error is not None or 0 not in self._done

    @property
    def free(self) -> int:
        return self._taken.count(0)

    def take_in(self, entry: Entry) -> None:
        if entry.error is not None:
            self.error = self.error or entry.error
        elif entry.count and entry.first + entry.count <= len(self._done):
            self.results.append(entry)
            blocks = slice(entry.first, entry.first + entry.count)
            self._done[blocks] = self._taken[blocks] = b"\1" * entry.count
        self.release([*entry.releases, *[entry.author] * bool(entry.count)])
        if entry.claims and entry.author not in self.claims and (first := self._taken.find(0)) >= 0:
            taken = self._taken.find(1, first, first + entry.claims)
            stop = min(first + entry.claims, len(self._taken)) if taken < 0 else taken
            self.claims[entry.author] = range(first, stop)
            self._taken[first:stop] = b"\1" * (stop - first)

    def release(self, workers: Collection[str]) -> None:
        for worker in workers:
            if claim := self.claims.pop(worker, None):
                self._taken[claim.start : claim.stop] = self._done[claim.start : claim.stop]


class Ledger:
    """One worker's reading of one task's log. It does no I/O, and reads no clock.

    A worker that only `helps` gives up if the others' calls are not its own.
    """

    def __init__(self, worker: str, helps: bool = False) -> None:
        self._worker, self._helps = worker, helps
        self._calls: dict[int, dict[str, _Call]] = {}
        self._index = -1
        self._news = News([], True, (), 0.0)

    def answer(
        self, key: str, blocks: int, seconds_per_block: Callable[[], float]
    ) -> Generator[Post | Play, News | Entry, list[Entry] | str]:
        """Goes through the task's next call. Returns entries that cover its blocks, oldest first, or its error."""
        self._calls.pop(self._index, None)
        self._index += 1
        known = self._calls.setdefault(self._index, {})
        call, about = known.setdefault(key, _Call(blocks)), {"call": self._index, "key": key, "blocks": blocks}
        first_seen: dict[tuple[str, range], float] = {}
        while not call.ended:
            seconds = max(seconds_per_block(), 1e-9)
            if self._helps and next(iter(known)) != key:
                raise Abandoned
            post = Post(None, wait=not self._news.more)
            if self._news.more:
                pass
            elif claim := call.claims.get(self._worker):
                results = yield Play(claim)
                assert isinstance(results, Entry)
                wanted = self._share(call, max(seconds_per_block(), 1e-9)) if results.error is None else 0
                post = self._posting(results.model_copy(update={"claims": wanted}), about)
            elif call.free:
                post = self._posting(Entry(claims=self._share(call, seconds)), about)
            elif late := self._late(call, first_seen, seconds):
                post = self._posting(Entry(releases=late, claims=1), about)
            news = yield post
            assert isinstance(news, News)
            self._read(news)
        return call.results if call.error is None else call.error

    def _posting(self, entry: Entry, about: dict[str, object]) -> Post:
        return Post(entry.model_copy(update={**about, "author": self._worker}).to_bytes())

    def _share(self, call: _Call, seconds: float) -> int:
        """Claims shrink towards a call's end, so that all workers finish together."""
        even = math.ceil(call.free / max(len(self._news.workers), 1))
        return call.free and max(min(even, int(_LONGEST_CLAIM / seconds)), math.ceil(_SHORTEST_CLAIM / seconds))

    def _late(self, call: _Call, first_seen: dict[tuple[str, range], float], seconds: float) -> tuple[str, ...]:
        now = self._news.now
        return tuple(
            worker
            for worker, claim in call.claims.items()
            if worker not in self._news.workers
            or now - first_seen.setdefault((worker, claim), now)
            > _PATIENCE_SECONDS + _PATIENCE_FACTOR * len(claim) * seconds
        )

    def _read(self, news: News) -> None:
        self._news = news._replace(entries=[])
        for stored in news.entries:
            try:
                entry = Entry.from_bytes(stored)
            except ValueError:
                continue  # Its plays are made again.
            if entry.restart:
                for call in (call for calls in self._calls.values() for call in calls.values()):
                    call.release(list(call.claims))
                    call.error = None
            elif entry.call >= self._index:
                calls = self._calls.setdefault(entry.call, {})
                calls.setdefault(entry.key, _Call(entry.blocks)).take_in(entry)
