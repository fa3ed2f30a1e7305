"""Makes a black box's plays, for this process or for a coordinator. Retries, time-outs and counting are here."""

import logging
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Self

import numpy as np

from nashflock_games.game import AnyGame
from nashflock_games.playing.factory import scorer_for
from nashflock_games.playing.simulator import Scorer, Scores, States, routed
from nashflock_games.running.attempts import Attempts
from nashflock_games.running.failures import Tally, Tolerance, with_stand_ins
from nashflock_games.running.pace import Pace
from nashflock_games.running.plays import Plays
from nashflock_games.running.watchdog import Watchdog

logger = logging.getLogger("nashflock")

# A run can be stopped, and loses its unkept plays, after about so many seconds of them.
STRETCH_SECONDS = 0.05
_REMEMBERED_DEALS = 4


class Executor:
    """`between` is called between plays, and may raise to end the work."""

    def __init__(
        self,
        game: AnyGame,
        tolerance: Tolerance,
        pace: Pace,
        *,
        warn: Callable[[str], None] = logger.warning,
        between: Callable[[], None] = lambda: None,
    ) -> None:
        self.pace, self.tolerance = pace, tolerance
        # The same game, with its plays made here. A JAX game's are compiled, and pass by.
        self.game = routed(game, self)
        self.plain_game = game
        self._warn, self._between = warn, between
        self._total = self._untaken = Tally()
        self._tally_lock = threading.Lock()
        self._asker: object = None
        self._attempts: Attempts | None = None
        self._watchdog: Watchdog | None = None
        self._dealt = lru_cache(_REMEMBERED_DEALS)(lambda deal: scorer_for(game).received(deal))

    def score(self, asker: Scorer, function: str, states: States, actions: list[np.ndarray]) -> Scores:
        return self.completed(self.make(asker, function, states, actions), function, states, asker.stand_in)

    def make(self, asker: Scorer, function: str, states: States, actions: list[np.ndarray], batch: int = 0) -> Scores:
        """A batched game is given `batch` plays at a time, or all. Plays that are left out have rows of NaN."""
        attempts = self._attempts_for(asker)
        scores = self._in_parts(attempts, function, states, actions, batch)
        asker.singular_play, attempts.simulator.singular_play = (
            attempts.simulator.singular_play or asker.singular_play,
            None,
        )
        return scores

    def carry_out(self, plays: Plays) -> Scores:
        """`make` for another process."""
        attempts, (rows, seeds, numbers) = self._attempts_for(plays.asker), plays.unpacked()
        values = attempts.simulator.take(self._dealt(plays.deal), rows) if plays.deal else States(None, len(rows))
        states = States(values.values, len(rows), seeds, values.origin)
        return self._in_parts(attempts, plays.function, states, attempts.simulator.split(numbers), plays.batch)

    def completed(self, scores: Scores, function: str, states: States, otherwise: np.ndarray) -> Scores:
        """With stand-ins for the payoffs that were left out. A statistic or an episode is simply undefined there."""
        if not self.tolerance.max_failures or function != "payoffs":
            return scores
        values = np.broadcast_to(scores.values, (len(scores.values), self.game.players))
        return scores._replace(values=with_stand_ins(values, states.seeds, otherwise), left_out=np.isnan(values).any(1))

    @property
    def seconds_per_play(self) -> float | None:
        return self._total.seconds / self._total.plays if self._total.seconds else self.pace.seconds_per_play

    def timed(self, plays: int, seconds: float) -> None:
        """Takes in the pace of plays that were made elsewhere."""
        self._total += Tally(plays, seconds)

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
        self._asker = self._attempts = self._watchdog = None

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

    def _attempts_for(self, asker: object) -> Attempts:
        """Each asker has a new simulator, so that it hears only of the chance that its own plays have shown."""
        if self._attempts is None or asker != self._asker:
            self._asker, simulator = asker, scorer_for(self.plain_game)
            self._attempts = self._attempts or Attempts(simulator, self.tolerance, self._count, self._between)
            self._watchdog = self._watchdog or Watchdog(lambda: self.seconds_per_play, self._warn)
            self._attempts.simulator = self._watchdog.simulator = simulator
        return self._attempts

    def _in_parts(
        self, attempts: Attempts, function: str, states: States, actions: list[np.ndarray], batch: int
    ) -> Scores:
        parts, start, n = [], 0, len(states)
        while start < n:
            self._between()
            if getattr(self.game, "batched", False):
                size = batch or n
            else:
                size = max(int(STRETCH_SECONDS / (self.seconds_per_play or 1)), 1)
            if size >= n and not start:
                return attempts.score(function, states, actions)
            rows = np.arange(start, start := min(start + size, n))
            parts.append(attempts.score(function, attempts.simulator.take(states, rows), [a[rows] for a in actions]))
        return Scores.joined(parts)
