"""A black box's plays in this process. Between them the run is counted and shown, and can be stopped."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nashflock.runs.journal import Journal
from nashflock_games.errors import TooManyFailures
from nashflock_games.game import AnyGame
from nashflock_games.running.failures import Tally
from nashflock_games.running.ledger import Ledger
from nashflock_games.running.runner import Runner
from nashflock_solver.core.errands import Errand
from nashflock_solver.givens import played_game
from nashflock_solver.storage.ledgers import OwnLedger

_TICK_SECONDS = 0.02


class OwnPlays:
    """`game` is the one to play. `counted` hears of its plays as they are made."""

    def __init__(self, journal: Journal, game: AnyGame, counted: Callable[[Tally], None] = lambda _: None) -> None:
        self._journal, self._counted = journal, counted
        self._next_tick = 0.0
        spec = journal.spec
        self.runner = Runner(spec.settings.tolerance, spec.pace, warn=journal.warn, between=self._between)
        self.game = self.runner.attach(played_game(game, spec.fixed))

    @contextmanager
    def recording(self, errand: Errand) -> Iterator[None]:
        """Keeps the errand's plays in the folder, and takes those that are there."""
        if not self._journal.spec.shares_tasks:
            yield
            return
        log = OwnLedger(self._journal.folder.ledgers, errand.ledger)
        try:
            with self.runner.recording(Ledger(""), log.exchange):
                yield
        finally:
            log.flush()

    def count(self) -> None:
        """Raises if too many plays have been left out."""
        self._take_tally()
        if excess := self._journal.spec.settings.tolerance.excess(self._journal.state.tally):
            raise TooManyFailures(excess)

    def close(self) -> None:
        self.runner.close()
        self._take_tally()

    def _take_tally(self) -> None:
        taken = self.runner.take_tally()
        self._journal.amend(tally=self._journal.state.tally + taken)
        self._counted(taken)

    def _between(self) -> None:
        if self.runner.has_failures or time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + _TICK_SECONDS
            self.count()
            self._journal.tick(self._journal.state.phase or "training")
