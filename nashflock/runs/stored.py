"""A run that is held whole in memory."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from nashflock_solver.runtime import configure_jax
from nashflock_solver.storage.records import RunRecord

if TYPE_CHECKING:
    from nashflock_games.game import AnyGame
    from nashflock_solver.core.strategy import Strategy


class StoredRun:
    """What another run needs of a `Solution`, to start from it or to play against it."""

    def __init__(self, record: RunRecord, out: Path | None = None, game: "AnyGame | None" = None) -> None:
        self._record = record
        self._game = game
        self.out = out

    @cached_property
    def _strategy(self) -> "Strategy":
        from nashflock_solver.givens import whole_strategy

        configure_jax()
        return whole_strategy(self._record.spec, self._record.strategy(self._record.best.round))
