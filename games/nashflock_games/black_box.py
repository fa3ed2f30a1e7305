"""The dealers of plain-Python games: one play at a time, or a batch at a time."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nashflock_games.blame import brief, describe_play, raised, wrong_shape
from nashflock_games.dealer import Dealer, States
from nashflock_games.errors import GameError
from nashflock_games.program import Program

_STATISTICS = "a dict from names to numbers, with the same names in every play"


def _floats(name: str, wanted: str, returned: Any) -> np.ndarray:
    try:
        if (array := np.asarray(returned)).dtype.kind in "biuf" or all(hasattr(x, "__float__") for x in array.flat):
            return array.astype(float, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        pass
    raise wrong_shape(name, wanted, returned)


def _rows(tree: Any, rows: Any) -> Any:
    """Indexes the first axis of every array in a batch of states."""
    if isinstance(tree, np.ndarray):
        return np.asarray(tree)[rows]
    if isinstance(tree, Mapping):
        return {name: _rows(branch, rows) for name, branch in tree.items()}
    if isinstance(tree, tuple):
        branches = [_rows(branch, rows) for branch in tree]
        return tree._make(branches) if hasattr(tree, "_make") else tuple(branches)
    if dataclasses.is_dataclass(tree) and not isinstance(tree, type):
        return dataclasses.replace(tree, **_rows(vars(tree), rows))
    return None if tree is None else np.asarray(tree)[rows]


class _PlainDealer(Dealer):
    def _shaped(self, actions: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Copies, which the game is free to overwrite."""
        return [space.tidy(a).reshape(-1, *space.shape) for a, space in zip(actions, self.game.actions, strict=True)]

    def _call(self, name: str, *arguments: Any, context: Callable[[], str] = str) -> Any:
        try:
            return getattr(self.game, name)(*arguments)
        except (Exception, SystemExit) as error:
            raise raised(name, error, context()) from error


class PlayDealer(_PlainDealer):
    def state_at(self, states: States, row: int) -> Any:
        return None if states.values is None else states.values[row]

    def _deal(self, rng: np.random.Generator, n: int) -> Any:
        return [self._call("sample_state", rng) for _ in range(n)]

    def _deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> Any:
        return [self._call("sample_state_given", rng, player, seen) for seen in observations.astype(float)]

    def _take(self, values: Any, indices: np.ndarray) -> Any:
        return [values[index] for index in indices.tolist()]

    def _observe(self, states: States, player: int) -> np.ndarray:
        seen = [
            self._call("observe", state, player, context=lambda: f"player = {player}, state = {brief(state)}")  # noqa: B023
            for state in states.values
        ]
        wanted = "numbers, equally many each time for one player (none if the player sees nothing)"
        return _floats("observe", wanted, seen).reshape(len(seen), -1)

    def _play_each(self, name: str, states: States, actions: Sequence[np.ndarray]) -> list[Any]:
        function = getattr(self.game, name)
        results: list[Any] = []
        each_state = [None] * len(states) if states.values is None else states.values
        plays = zip(each_state, map(list, zip(*self._shaped(actions), strict=True)), strict=True)
        try:
            if isinstance(function, Program):
                function.play_all(plays, results)
                return results
            for state, play in plays:
                result = function(state, play)
                # A simulator may hand back the same buffer every time.
                results.append(result.copy() if isinstance(result, np.ndarray | list | dict) else result)
        except (Exception, SystemExit) as error:
            raise raised(name, error, self._describe(states, actions, min(len(results), len(states) - 1))) from error
        return results

    def _describe(self, states: States, actions: Sequence[np.ndarray], row: int) -> str:
        return describe_play(self.state_at(states, row), [action[row] for action in self._shaped(actions)])

    def _payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        players = self.game.players
        wanted = f"one number per player, shape ({players},)"
        results = self._play_each("payoffs", states, actions)
        try:
            return _floats("payoffs", wanted, results).reshape(len(results), players)
        except ValueError:
            payoffs = np.empty((len(results), players))
        for row, result in enumerate(results):
            try:
                # Arithmetic on an action of shape (1,) gives an array where a branch beside it gives a plain number.
                parts = result if isinstance(result, list | tuple) else [result]
                payoffs[row] = np.concatenate([_floats("payoffs", wanted, p).ravel() for p in parts]).reshape(players)
            except ValueError:
                raise GameError(
                    f"{wrong_shape('payoffs', wanted, result)}\n{self._describe(states, actions, row)}"
                ) from None
        return payoffs

    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        results = self._play_each("statistics", states, actions)
        for result in results:
            fits = isinstance(result, Mapping) and result.keys() == results[0].keys()
            if not fits or any(np.size(value) != 1 for value in result.values()):
                raise wrong_shape("statistics", _STATISTICS, result)
        return {
            str(name): _floats("statistics", _STATISTICS, [np.ravel(result[name])[0] for result in results])
            for name in results[0]
        }


class BatchDealer(_PlainDealer):
    def state_at(self, states: States, row: int) -> Any:
        return _rows(states.values, row)

    def _batch(self, name: str, values: Any, n: int) -> Any:
        if isinstance(values, np.ndarray) and values.shape[:1] == (n,):
            return values
        try:
            _rows(values, np.ones(n, bool))
        except (IndexError, ValueError):
            wanted = f"an array whose first axis has length n = {n}, or a tuple or dict of such arrays"
            raise wrong_shape(name, wanted, values) from None
        return values

    def _deal(self, rng: np.random.Generator, n: int) -> Any:
        return self._batch("sample_state", self._call("sample_state", rng, n), n)

    def _deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> Any:
        values = self._call("sample_state_given", rng, player, observations.astype(float))
        return self._batch("sample_state_given", values, len(observations))

    def _take(self, values: Any, indices: np.ndarray) -> Any:
        return _rows(values, indices)

    def _observe(self, states: States, player: int) -> np.ndarray:
        wanted = f"one row of numbers per state, shape ({len(states)}, k)"
        seen = _floats("observe", wanted, self._call("observe", states.values, player))
        if seen.shape[:1] != (len(states),):
            raise wrong_shape("observe", wanted, seen)
        return seen.reshape(len(states), -1)

    def _play_all(self, name: str, states: States, actions: Sequence[np.ndarray]) -> Any:
        shaped = self._shaped(actions)
        return self._call(name, states.values, shaped, context=lambda: self._culprit(name, states, actions))

    def _culprit(self, name: str, states: States, actions: Sequence[np.ndarray]) -> str:
        """Halves a batch that raised until one play is left."""
        shaped, rows = self._shaped(actions), np.arange(len(states))

        def fails(part: np.ndarray) -> bool:
            try:
                self._call(name, _rows(states.values, part), [action[part] for action in shaped])
            except GameError:
                return True
            return False

        while len(rows) > 1:
            failing = next(filter(fails, np.array_split(rows, 2)), None)
            if failing is None:
                return f"No single play of the batch of {len(states)} fails on its own."
            rows = failing
        return describe_play(self.state_at(states, rows[0]), [action[rows[0]] for action in shaped])

    def _payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        shape = len(states), self.game.players
        wanted = f"one row per play and one column per player, shape {shape}"
        payoffs = _floats("payoffs", wanted, self._play_all("payoffs", states, actions))
        if payoffs.shape not in (shape, (*shape, 1)):
            raise wrong_shape("payoffs", wanted, payoffs)
        return payoffs.reshape(shape)

    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        wanted = f"a dict from names to arrays of shape ({len(states)},)"
        result = self._play_all("statistics", states, actions)
        if not isinstance(result, Mapping) or any(np.size(value) != len(states) for value in result.values()):
            raise wrong_shape("statistics", wanted, result)
        return {str(name): _floats("statistics", wanted, value).ravel() for name, value in result.items()}
