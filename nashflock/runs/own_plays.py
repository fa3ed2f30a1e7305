"""A black box's plays in this process. Between them the run is counted and shown, and can be stopped."""

import time
from collections.abc import Callable

from nashflock.runs.journal import Journal
from nashflock_games.errors import TooManyFailures
from nashflock_games.game import AnyGame
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tally
from nashflock_games.running.play_log import PlayLog
from nashflock_solver.givens import played_game
from nashflock_solver.storage.ledgers import LedgerWriter

_TICK_SECONDS = 0.02


class OwnPlays:
    """Those of the `log` are kept in the folder. `counted` hears of all plays as they are made."""

    def __init__(self, journal: Journal, game: AnyGame, counted: Callable[[Tally], None] = lambda _: None) -> None:
        self._journal, self._counted = journal, counted
        self._next_tick = 0.0
        spec, files = journal.spec, journal.folder.ledgers
        played = played_game(game, spec.fixed)
        self.executor = Executor(played, spec.settings.tolerance, spec.pace, warn=journal.warn, between=self._between)
        self.ledgers, self._writer = files.read_all(), LedgerWriter(files)
        kept = (self.ledgers.values(), self._writer.append) if spec.shares_plays else ()
        self.log = PlayLog(self.executor, *kept)

    def count(self) -> None:
        """Raises if too many plays have been left out."""
        self._take_tally()
        if excess := self._journal.spec.settings.tolerance.excess(self._journal.state.tally):
            raise TooManyFailures(excess)

    def flush(self) -> None:
        self._writer.flush()

    def close(self) -> None:
        self.executor.close()
        self._take_tally()
        self.flush()

    def _take_tally(self) -> None:
        taken = self.executor.take_tally()
        self._journal.amend(tally=self._journal.state.tally + taken)
        self._counted(taken)

    def _between(self) -> None:
        if self.executor.has_failures or time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + _TICK_SECONDS
            self.count()
            self._journal.tick(self._journal.state.phase or "training")
