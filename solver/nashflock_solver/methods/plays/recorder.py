"""Keeps the plays of code that knows nothing of tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.methods.plays.states import situations
from nashflock_solver.methods.plays.table import EVERYONE, Columns, as_rows


class Recorder:
    """Stands in for a simulator. Actions are played `exactly`, or else rounded first as the table rounds them."""

    def __init__(self, simulator: Simulator, columns: Columns, pass_index: int, exactly: bool = False) -> None:
        self._simulator, self._columns, self._pass_index, self._exactly = simulator, columns, pass_index, exactly
        self.rows = [np.zeros((0, columns.width), np.float32)]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)

    def payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        rounded = [action.astype(np.float32) for action in actions]
        payoffs = self._simulator.payoffs(states, actions if self._exactly else rounded)
        inputs = np.hstack([situations(self._simulator, states, self._columns), *rounded])
        explorers, left_out = np.full(len(inputs), EVERYONE), self._simulator.left_out
        self.rows.append(as_rows(self._pass_index, explorers, inputs, payoffs.clip(-1e30, 1e30), left_out))
        return payoffs
