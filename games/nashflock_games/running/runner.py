"""Stands between a run and its black box. Every call to the game passes through here."""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.game import AnyGame, BlackBoxGame
from nashflock_games.playing.precision import copy_of
from nashflock_games.playing.simulator import Scores, Simulator, States, routes
from nashflock_games.running.attempts import Attempts
from nashflock_games.running.entries import Entry
from nashflock_games.running.failures import Tally, Tolerance, with_stand_ins
from nashflock_games.running.ledger import Ledger, News, Play, Post
from nashflock_games.running.pace import Pace
from nashflock_games.running.watchdog import Watchdog

logger = logging.getLogger("nashflock")

Exchange = Callable[[Post], News]

# A batched game's call is cut into so many blocks at most.
_MOST_BATCHES = 64
# Outside a ledger, a run can be stopped after about so many seconds of plays.
_STRETCH_SECONDS = 0.1


class Runner:
    """`between` is called between plays, and may raise to end the work. Without a ledger, all plays are made here."""

    def __init__(
        self,
        tolerance: Tolerance,
        pace: Pace,
        *,
        warn: Callable[[str], None] = logger.warning,
        between: Callable[[], None] = lambda: None,
    ) -> None:
        self.pace = pace
        self._tolerance, self._warn, self._between = tolerance, warn, between
        self._total = self._untaken = Tally()
        self._tally_lock = threading.Lock()
        self._attempts: Attempts | None = None
        self._watchdog: Watchdog | None = None
        self._task: tuple[Ledger, Exchange] | None = None
        # Each player's lowest payoff in this task. It stands in where a whole call is left out.
        self._lowest: np.ndarray | None = None

    def attach(self, game: AnyGame) -> AnyGame:
        """The same game, played through this runner. A JAX game's plays are compiled, and cannot be."""
        if not isinstance(game, BlackBoxGame):
            return game
        routes[attached := copy_of(game)] = self._score
        return attached

    @contextmanager
    def recording(self, ledger: Ledger, exchange: Exchange) -> Iterator[None]:
        """The calls within are one task's. They must follow from its inputs and the earlier answers alone."""
        self._task = ledger, exchange
        try:
            yield
        finally:
            self._task = self._lowest = None

    @property
    def seconds_per_play(self) -> float | None:
        return self._total.seconds / self._total.plays if self._total.seconds else self.pace.seconds_per_play

    @property
    def has_failures(self) -> bool:
        """Among what `take_tally` would give."""
        return bool(self._untaken.failed or self._untaken.retried or self._untaken.left_out)

    def take_tally(self) -> Tally:
        """What has happened since it was last taken."""
        with self._tally_lock:
            taken, self._untaken = self._untaken, Tally()
        return taken

    def close(self) -> None:
        for part in (self._attempts, self._watchdog):
            if part:
                part.close()
        self._attempts = self._watchdog = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _count(self, tally: Tally) -> None:
        with self._tally_lock:
            self._untaken += tally
            if tally.plays and not tally.failed:
                self._total += tally
        if tally.left_out:
            self._between()

    def _score(self, simulator: Simulator, function: str, states: States, actions: list[np.ndarray]) -> Scores:
        # A sandbox takes time to start, so the simulators of one game share it.
        if self._attempts is None or self._attempts.simulator.game is not simulator.game:
            if self._attempts:
                self._attempts.close()
            self._attempts = Attempts(simulator, self._tolerance, self._count, self._between)
        self._watchdog = self._watchdog or Watchdog(lambda: self.seconds_per_play, self._warn)
        self._watchdog.simulator = self._attempts.simulator = simulator
        attempts, n = self._attempts, len(states)

        def score(start: int, stop: int) -> Scores:
            self._between()
            if not start and stop >= n:
                return attempts.score(function, states, actions)
            rows = np.arange(start, min(stop, n))
            return attempts.score(function, simulator.take(states, rows), [action[rows] for action in actions])

        batched = getattr(simulator.game, "batched", False)
        if self._task:
            # The last bits of a batch's payoffs may depend on its size, so that never depends on the cluster.
            size = max(self.pace.least_batch or n, -(-n // _MOST_BATCHES)) if batched else 1
            scores = self._shared(_key(function, states, actions), n, size, batched, score)
        else:
            scores = score(0, n) if batched else self._in_stretches(n, score)
        return self._completed(scores, function, simulator, states)

    def _in_stretches(self, n: int, score: Callable[[int, int], Scores]) -> Scores:
        parts, start = [], 0
        while start < n:
            stop = start + max(int(_STRETCH_SECONDS / (self.seconds_per_play or 1)), 1)
            parts.append(score(start, stop))
            start = stop
        return Scores.joined(parts)

    def _shared(self, key: str, n: int, size: int, batched: bool, score: Callable[[int, int], Scores]) -> Scores:
        assert self._task
        ledger, exchange = self._task
        steps = ledger.answer(key, -(-n // size), lambda: size * (self.seconds_per_play or 1))
        raised: list[GameError] = []

        def play(blocks: range) -> Entry:
            spans = [(block, block + 1) for block in blocks] if batched else [(blocks.start, blocks.stop)]
            try:
                return _entry(blocks, Scores.joined([score(start * size, stop * size) for start, stop in spans]))
            except GameError as error:
                raised.append(error)
                text = str(error).encode(errors="backslashreplace").decode()
                return Entry(first=blocks.start, count=len(blocks), error=text)

        try:
            step = next(steps)
            while True:
                step = steps.send(play(step.blocks) if isinstance(step, Play) else exchange(step))
        except StopIteration as end:
            answer = end.value
        if isinstance(answer, str):
            raise raised[0] if raised else GameError(answer)
        return _assembled(answer, n, size)

    def _completed(self, scores: Scores, function: str, simulator: Simulator, states: States) -> Scores:
        """A statistic is simply undefined in a play that was left out."""
        if not self._tolerance.max_failures or function != "payoffs":
            return scores
        values = np.broadcast_to(scores.values, (len(scores.values), simulator.game.players))
        lost = np.isnan(values).any(1)
        if self._task and not lost.all():
            self._lowest = np.fmin(values[~lost].min(0), np.nan if self._lowest is None else self._lowest)
        otherwise = simulator.stand_in if self._lowest is None else self._lowest
        return scores._replace(values=with_stand_ins(values, states.seeds, otherwise), left_out=lost)


def _key(function: str, states: States, actions: list[np.ndarray]) -> str:
    digest = hashlib.sha256(function.encode())
    for array in (*actions, *([] if states.seeds is None else [states.seeds])):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def _entry(blocks: range, scores: Scores) -> Entry:
    return Entry(
        first=blocks.start,
        count=len(blocks),
        extra_plays=scores.extra_plays,
        has_chance=scores.has_chance,
        is_random=scores.is_random,
        names=scores.names,
        data=scores.values.astype("<f8", copy=False).tobytes(),
    )


def _scores(entry: Entry, values: np.ndarray) -> Scores:
    return Scores(values, entry.names, entry.extra_plays, entry.has_chance, entry.is_random)


def _assembled(entries: list[Entry], n: int, size: int) -> Scores:
    """The first to post a block counts, so all workers agree even on a game that is not repeatable."""
    if len(entries) == 1 and not entries[0].first:
        return _scores(entries[0], entries[0].values.reshape(n, -1).copy())
    parts, missing = [], np.ones(n, bool)
    for entry in entries:
        rows = np.arange(entry.first * size, min((entry.first + entry.count) * size, n))
        values, new = entry.values.reshape(len(rows), -1), missing[rows]
        if new.any():
            missing[rows] = False
            parts.append((rows[new], _scores(entry, values[new])))
    joined = Scores.joined([scores for _, scores in parts])
    return joined._replace(values=joined.values[np.concatenate([rows for rows, _ in parts]).argsort()])
