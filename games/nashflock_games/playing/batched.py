"""The simulator of a plain-Python game whose functions handle many plays at once."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nashflock_games.blame import describe_play, wrong_shape
from nashflock_games.errors import GameError
from nashflock_games.playing.corners import HAIRS, UNDEFINED, at_an_edge
from nashflock_games.playing.luck import Reseed
from nashflock_games.playing.plain import OBSERVING, PLAYING, PythonSimulator, as_floats, seed_of
from nashflock_games.playing.simulator import States, UnderWay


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


class BatchedSimulator(PythonSimulator):
    """A function that draws from a global generator gets batches of one play, each with the luck of its own state."""

    def state_at(self, states: States, row: int) -> Any:
        return _rows(states.values, row)

    def _each_state(self, states: States, rows: slice) -> Sequence[Any]:
        return [_rows(states.values, slice(row, row + 1)) for row in range(rows.start, rows.stop)]

    def _each_play(self, shaped: Sequence[np.ndarray]) -> Iterable[list[np.ndarray]]:
        return map(list, zip(*(action[:, None] for action in shaped), strict=True))

    def _batch(self, name: str, values: Any, n: int) -> Any:
        if isinstance(values, np.ndarray) and values.shape[:1] == (n,):
            return values
        try:
            _rows(values, np.ones(n, bool))
        except (IndexError, ValueError):
            wanted = f"an array whose first axis has length n = {n}, or a tuple or dict of such arrays"
            raise wrong_shape(name, wanted, values) from None
        return values

    def _sample(self, rng: np.random.Generator, n: int) -> Any:
        return self._batch("sample_state", self._call("sample_state", rng, n), n)

    def _sample_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> Any:
        name = "sample_state_given"
        return self._batch(name, self._call(name, rng, player, observations), len(observations))

    def _take(self, values: Any, indices: np.ndarray) -> Any:
        return _rows(values, indices)

    def _at_once(self, name: str, states: States, stream: int, call: Callable[[], Any]) -> list[Any]:
        """The whole batch's result in a list, which is empty if the function turns out to be random."""

        def work(reseed: Reseed | None) -> Any:
            if reseed:
                reseed(seed_of(states, 0), stream)
            return call()

        try:
            results = [] if name in self.random_functions else [self._with_luck(name, work)]
        except GameError:
            if name not in self.random_functions:
                raise
        return [] if name in self.random_functions else results

    def _observe(self, states: States, player: int) -> np.ndarray:
        def checked(returned: Any, n: int) -> np.ndarray:
            wanted = f"one row of numbers per state, shape ({n}, k)"
            seen = as_floats("observe", wanted, returned)
            if seen.shape[:1] != (n,):
                raise wrong_shape("observe", wanted, seen)
            return seen.reshape(n, -1)

        whole = self._at_once("observe", states, OBSERVING, lambda: self._call("observe", states.values, player))
        if whole:
            return checked(whole[0], len(states))
        return np.concatenate([checked(part, 1) for part in self._observe_each(states, player)])

    def _play_all(self, name: str, states: States, actions: Sequence[np.ndarray]) -> list[Any]:
        """One result for the whole batch, or one for each play."""

        def call() -> Any:
            shaped, self.under_way = self._shaped(actions), UnderWay(states, actions, len(states))
            return self._call(name, states.values, shaped, context=lambda: self._culprit(name, states, actions))

        try:
            whole = self._at_once(name, states, PLAYING, call)
        except GameError as error:
            if not (isinstance(error.__cause__, UNDEFINED) and at_an_edge(self.game.actions, actions, HAIRS[-1]).any()):
                raise
            self.singular_play = None
            results = self._play_each(name, states, actions)
            if self.singular_play is None:
                raise
            return results
        return whole or self._play_each(name, states, actions)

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
        parts = self._play_all("payoffs", states, actions)
        shape = len(states) // len(parts), self.game.players
        wanted = f"one row per play and one column per player, shape {shape}"

        def checked(returned: Any) -> np.ndarray:
            payoffs = as_floats("payoffs", wanted, returned)
            if payoffs.shape not in (shape, (*shape, 1)):
                raise wrong_shape("payoffs", wanted, payoffs)
            return payoffs.reshape(shape)

        return checked(parts[0]) if len(parts) == 1 else np.concatenate([checked(part) for part in parts])

    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        parts = self._play_all("statistics", states, actions)
        n = len(states) // len(parts)
        wanted = f"a dict from names to arrays of shape ({n},)"
        for part in parts:
            fits = isinstance(part, Mapping) and part.keys() == parts[0].keys()
            if not fits or any(np.size(value) != n for value in part.values()):
                raise wrong_shape("statistics", wanted, part)
        return {
            str(name): np.concatenate([as_floats("statistics", wanted, part[name]).ravel() for part in parts])
            for name in parts[0]
        }
