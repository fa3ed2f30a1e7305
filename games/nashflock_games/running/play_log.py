"""The road of every play that a run's driver asks for: from the log, or else from the executors and into the log.

A call is known by a hash of its plays. So code that runs again, after a crash or a stop, finds its questions answered.
"""

import hashlib
import math
import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Scorer, Scores, States, is_counted, routed
from nashflock_games.running.entries import Entry, results
from nashflock_games.running.executor import STRETCH_SECONDS, Executor
from nashflock_games.running.plays import Plays

# A batched game's call is cut into so many blocks at most.
_MOST_BATCHES = 64
# A batched play that takes less is quicker to make again than to send or to store.
_CHEAP_SECONDS = 1e-5
# What fits into one message. A play may have hundreds of statistics.
MOST_TASK_BYTES, MOST_TASK_PLAYS = 2**20, 1024


class OutOfTime(Exception):
    """The plays that are asked for would end after the deadline."""


class _Call(NamedTuple):
    asker: Scorer
    function: str
    states: States
    actions: list[np.ndarray]
    # So many plays make a block.
    batch: int
    key: str
    # How often the step has asked for the same plays before. A game may pay otherwise each time.
    occurrence: int


class Question(NamedTuple):
    """The blocks of a call that the log lacks. Their entries belong in the `ledger`, under `key` and `call`."""

    plays: Plays
    ledger: str
    key: str
    call: int
    missing: list[int]
    # 0 if it is not known yet.
    seconds_per_block: float
    # Until the deadline.
    seconds_left: float


# Gives the entries that answer a question, short of some if time ran out, and the seconds that their plays took.
Workers = Callable[[Question], tuple[list[Entry], float]]


class PlayLog:
    """It is stored in ledgers, one for each step of a run, so that it can be dropped as the steps' results are stored.

    `keep` stores an entry in the ledger named. Without it no play outlasts its call. `workers` store their own.
    """

    def __init__(
        self,
        executor: Executor,
        ledgers: Iterable[Iterable[bytes]] = (),
        keep: Callable[[str, bytes], None] | None = None,
        workers: Workers | None = None,
    ) -> None:
        self.game = routed(executor.plain_game, self)
        self._executor, self._keep, self._workers = executor, keep, workers
        self._answers = _by_question(ledgers)
        self._asker: tuple[Scorer | None, str] = None, ""
        self.begin("")

    def begin(self, ledger: str) -> None:
        """Begins a step. Its calls must follow from its inputs and the earlier answers."""
        self.ledger, self._deadline = ledger, math.inf
        self._asked: Counter[str] = Counter()
        # The plays of this step that have been answered.
        self.answered = 0
        # Each player's lowest payoff in this step. It stands in where a whole call is left out.
        self._lowest: np.ndarray | None = None

    def allow(self, seconds: float) -> None:
        """The step's calls must end within so many seconds from now."""
        self._deadline = time.monotonic() + seconds

    def score(self, asker: Scorer, function: str, states: States, actions: list[np.ndarray]) -> Scores:
        n, batched = len(states), getattr(self.game, "batched", False)
        # The last bits of a batch's payoffs may depend on its size, so that never depends on the cluster.
        batch = max(self._executor.pace.least_batch or n, -(-n // _MOST_BATCHES)) if batched else 1
        key = _key(function, states, actions)
        call = _Call(asker, function, states, actions, batch, key, self._asked[key])
        self._asked[key] += 1
        entries = self._answers.pop((key, call.occurrence), [])
        try:
            if missing := _missing(entries, n, batch):
                cost = self._executor.seconds_per_play
                self._make(call, missing, entries, is_cheap=batched and cost is not None and cost < _CHEAP_SECONDS)
        finally:
            self.answered += min(sum(entry.count for entry in entries) * batch, n) * is_counted(function)
        return self._completed(_assembled(entries, n, batch), function, asker, states)

    def _make(self, call: _Call, missing: list[int], entries: list[Entry], is_cheap: bool) -> None:
        """Adds the `missing` blocks to the `entries`, as far as there is time."""
        executor, n, batch = self._executor, len(call.states), call.batch
        if self._workers and not is_cheap and (plays := self._as_data(call)):
            pace, left = batch * (executor.seconds_per_play or 0), self._deadline - time.monotonic()
            made, seconds = self._workers(Question(plays, self.ledger, call.key, call.occurrence, missing, pace, left))
            entries += made
            if _missing(entries, n, batch):
                raise OutOfTime
            return executor.timed(min(len(missing) * batch, n), seconds)
        for blocks in self._stretches(missing, batch):
            rows = np.arange(blocks.start * batch, min(blocks.stop * batch, n))
            states, actions = call.states, call.actions
            if len(rows) < n:
                states, actions = call.asker.take(states, rows), [action[rows] for action in actions]
            scores = executor.make(call.asker, call.function, states, actions, batch)
            entries.append(Entry.of(scores, blocks, call.key, call.occurrence))
            if self._keep and not is_cheap:
                self._keep(self.ledger, entries[-1].to_bytes())

    def _as_data(self, call: _Call) -> Plays | None:
        """None unless a worker could be sent a block."""
        asker, function, states, actions, batch, *_ = call
        if states.seeds is None or (states.values is not None and states.origin is None):
            return None
        if asker is not self._asker[0]:
            self._asker = asker, secrets.token_hex(4)
        plays, block = Plays.packed(function, states, actions, batch, self._asker[1]), min(batch, len(states))
        fits = max(len(plays.deal), block * plays.width) <= MOST_TASK_BYTES
        return plays if fits and (function == "payoffs" or block <= MOST_TASK_PLAYS) else None

    def _stretches(self, missing: Sequence[int], batch: int) -> Iterator[range]:
        start = 0
        while start < len(missing):
            if time.monotonic() > self._deadline:
                raise OutOfTime
            blocks = consecutive(missing, start, int(STRETCH_SECONDS / batch / (self._executor.seconds_per_play or 1)))
            start += len(blocks)
            yield blocks

    def _completed(self, scores: Scores, function: str, asker: Scorer, states: States) -> Scores:
        if self._executor.tolerance.max_failures and function == "payoffs":
            paid = scores.values[~np.isnan(scores.values).any(1)]
            if len(paid):
                self._lowest = np.fmin(paid.min(0), np.nan if self._lowest is None else self._lowest)
        return self._executor.completed(
            scores, function, states, asker.stand_in if self._lowest is None else self._lowest
        )


def consecutive(blocks: Sequence[int], start: int, most: int) -> range:
    """The sorted `blocks` from index `start` on, as far as they follow each other: one at least, and `most` at most."""
    count = max(min(most, len(blocks) - start), 1)
    while blocks[start + count - 1] != blocks[start] + count - 1:
        count -= 1
    return range(blocks[start], blocks[start] + count)


def _missing(entries: list[Entry], n: int, batch: int) -> list[int]:
    lacking = np.ones(-(-n // batch), bool)
    for entry in entries:
        lacking[entry.first : entry.blocks.stop] = False
    return np.flatnonzero(lacking).tolist()


def _key(function: str, states: States, actions: list[np.ndarray]) -> str:
    digest = hashlib.sha256(function.encode())
    if function == "play" and states.origin:
        digest.update(states.origin.deal.encoded)
    for array in (*actions, *([] if states.seeds is None else [states.seeds])):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def _by_question(ledgers: Iterable[Iterable[bytes]]) -> dict[tuple[str, int], list[Entry]]:
    """By key and occurrence."""
    answers: dict[tuple[str, int], list[Entry]] = defaultdict(list)
    for ledger in ledgers:
        calls: dict[str, list[int]] = defaultdict(list)
        for entry in results(ledger):
            if entry.call not in (known := calls[entry.key]):
                known.append(entry.call)
            answers[entry.key, known.index(entry.call)].append(entry)
    return answers


def _assembled(entries: list[Entry], n: int, batch: int) -> Scores:
    """The first entry for a block counts, so a game that is not repeatable still has one answer."""
    if len(entries) == 1:
        return entries[0].scores(n)
    parts, missing = [], np.ones(n, bool)
    for entry in entries:
        rows = np.arange(entry.first * batch, min(entry.blocks.stop * batch, n))
        if (new := missing[rows]).any():
            missing[rows], scores = False, entry.scores(len(rows))
            parts.append((rows[new], scores._replace(values=scores.values[new])))
    joined = Scores.joined([scores for _, scores in parts])
    return joined._replace(values=joined.values[np.concatenate([rows for rows, _ in parts]).argsort()])
