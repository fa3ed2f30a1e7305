"""The simulator of a plain-Python game that is played one play at a time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nashflock_games.blame import raised, wrong_shape
from nashflock_games.errors import GameError
from nashflock_games.playing.plain import PythonSimulator, as_floats
from nashflock_games.playing.simulator import States, UnderWay
from nashflock_games.program import Program

_STATISTICS = "a dict from names to numbers, with the same names in every play"


class PerPlaySimulator(PythonSimulator):
    def state_at(self, states: States, row: int) -> Any:
        return None if states.values is None else states.values[row]

    def _each_state(self, states: States, rows: slice) -> Sequence[Any]:
        return [None] * (rows.stop - rows.start) if states.values is None else states.values[rows]

    def _each_play(self, shaped: Sequence[np.ndarray]) -> Iterable[list[np.ndarray]]:
        return map(list, zip(*shaped, strict=True))

    def _sample(self, rng: np.random.Generator, n: int) -> list[Any]:
        return [self._call("sample_state", rng) for _ in range(n)]

    def _sample_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> list[Any]:
        return [self._call("sample_state_given", rng, player, seen) for seen in observations]

    def _take(self, values: Any, indices: np.ndarray) -> Any:
        return [values[index] for index in indices.tolist()]

    def _observe(self, states: States, player: int) -> np.ndarray:
        wanted = "numbers, equally many each time for one player (none if the player sees nothing)"
        return as_floats("observe", wanted, self._observe_each(states, player)).reshape(len(states), -1)

    def _play_each(self, name: str, states: States, actions: Sequence[np.ndarray]) -> list[Any]:
        program = getattr(self.game, name)
        if not isinstance(program, Program):
            return super()._play_each(name, states, actions)
        results: list[Any] = []
        each_state = self._each_state(states, slice(0, len(states)))
        under_way = self.under_way = UnderWay(states, actions)
        try:
            plays = zip(each_state, self._each_play(self._shaped(actions)), strict=True)
            program.play_all(plays, results, lambda: setattr(under_way, "row", min(len(results), len(states) - 1)))
        except (Exception, SystemExit) as error:
            raise raised(name, error, self.describe(states, actions, min(len(results), len(states) - 1))) from error
        return results

    def _payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        players = self.game.players
        wanted = f"one number per player, shape ({players},)"
        results = self._play_each("payoffs", states, actions)
        try:
            return as_floats("payoffs", wanted, results).reshape(len(results), players)
        except ValueError:
            payoffs = np.empty((len(results), players))
        for row, result in enumerate(results):
            try:
                # Arithmetic on an action of shape (1,) gives an array where a branch beside it gives a plain number.
                parts = result if isinstance(result, list | tuple) else [result]
                payoffs[row] = np.concatenate([as_floats("payoffs", wanted, p).ravel() for p in parts]).reshape(players)
            except ValueError:
                raise GameError(
                    f"{wrong_shape('payoffs', wanted, result)}\n{self.describe(states, actions, row)}"
                ) from None
        return payoffs

    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        results = self._play_each("statistics", states, actions)
        for result in results:
            fits = isinstance(result, Mapping) and result.keys() == results[0].keys()
            if not fits or any(np.size(value) != 1 for value in result.values()):
                raise wrong_shape("statistics", _STATISTICS, result)
        columns = {str(name): [np.ravel(result[name])[0] for result in results] for name in results[0]}
        return {
            name: as_floats("statistics", _STATISTICS, [np.nan if value is None else value for value in values])
            for name, values in columns.items()
        }
