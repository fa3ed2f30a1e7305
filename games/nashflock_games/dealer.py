"""Many plays of either kind of game at once, with NumPy arrays in and out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nashflock_games.blame import brief, describe_play, not_finite
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame, BlackBoxGame
from nashflock_games.program import Program


@dataclass(frozen=True)
class States:
    """`count` states. `values` is None without states; for a JAX game it is a tree of arrays with one row each."""

    values: Any
    count: int

    def __len__(self) -> int:
        return self.count


def _counted(states: Any, count: int) -> States:
    """A JAX game's states may also be given bare, as a tree of arrays with one row each."""
    return states if isinstance(states, States) else States(states, count)


def _first_bad_row(values: np.ndarray) -> int | None:
    finite = np.isfinite(values)
    return None if finite.all() else int(np.argmin(finite.reshape(len(values), -1).all(1)))


class Dealer(ABC):
    """Raises GameError if the game raises or gives a number that is not finite, and InputError for a wrong shape."""

    def __init__(self, game: AnyGame) -> None:
        self.game = game
        self.is_black_box = isinstance(game, BlackBoxGame)
        self.can_condition = game.sample_state_given is not None
        # Plays scored so far. One play counts once, however many players it pays.
        self.payoffs_used = 0
        # False only while the game has no states, and has not been seen to draw from the global generators.
        self.has_chance: bool = game.sample_state is not None

    @cached_property
    def observation_sizes(self) -> list[int]:
        if self.game.observe is None:
            return [0] * self.game.players
        return self._observation_sizes()

    def deal(self, rng: np.random.Generator, n: int) -> States:
        return States(self._deal(rng, n) if self.game.sample_state else None, n)

    def deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> States:
        """One state for each of the observations (n, k). A player who observes nothing needs no conditional sampler."""
        if self.observation_sizes[player] == 0:
            return self.deal(rng, len(observations))
        if not self.can_condition:
            raise InputError("The game has no `sample_state_given`.")
        return States(self._deal_given(rng, player, np.asarray(observations)), len(observations))

    def take(self, states: States, indices: np.ndarray) -> States:
        """The states at the indices, which may repeat."""
        indices = np.asarray(indices, np.intp)
        values = states.values if isinstance(states, States) else states
        return States(None if values is None else self._take(values, indices), len(indices))

    def observe(self, states: States, player: int) -> np.ndarray:
        """What the player sees of each state: (n, k)."""
        size = self.observation_sizes[player]
        if size == 0 or len(states) == 0:
            return np.zeros((len(states), size), np.float32)
        seen = self._observe(states, player)
        if seen.shape[1] != size:
            raise InputError(
                f"The game's `observe` gave player {player} first {size} numbers and then {seen.shape[1]}: "
                "a player's observation must keep one size."
            )
        if (row := _first_bad_row(seen)) is not None:
            raise not_finite("observe", seen[row], f"player = {player}, state = {brief(self.state_at(states, row))}")
        return seen

    def payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        """Every player's payoff in each play, (n, players) in float64, from each player's actions (n, size)."""
        states = _counted(states, len(actions[0]))
        if len(states) == 0:
            return np.zeros((0, self.game.players))
        self.payoffs_used += len(states)
        payoffs = self._payoffs(states, actions)
        self._require_finite("payoffs", payoffs, states, actions)
        return payoffs

    def statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        states = _counted(states, len(actions[0]))
        if self.game.statistics is None or len(states) == 0:
            return {}
        statistics = self._statistics(states, actions)
        for values in statistics.values():
            self._require_finite("statistics", values, states, actions)
        return statistics

    def close(self) -> None:
        """Ends the game's external program, if it has one. The next play would start it again."""
        if isinstance(self.game.payoffs, Program):
            self.game.payoffs.close()

    def _require_finite(self, name: str, values: np.ndarray, states: States, actions: Sequence[np.ndarray]) -> None:
        if (row := _first_bad_row(values)) is not None:
            raise not_finite(name, values[row], describe_play(self.state_at(states, row), [a[row] for a in actions]))

    def _observation_sizes(self) -> list[int]:
        states = self.deal(np.random.default_rng(0), 1)
        return [self._observe(states, player).shape[1] for player in range(self.game.players)]

    @abstractmethod
    def state_at(self, states: States, row: int) -> Any:
        """One state, as the game's author would recognise it."""

    @abstractmethod
    def _deal(self, rng: np.random.Generator, n: int) -> Any: ...

    @abstractmethod
    def _deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> Any: ...

    @abstractmethod
    def _take(self, values: Any, indices: np.ndarray) -> Any: ...

    @abstractmethod
    def _observe(self, states: States, player: int) -> np.ndarray: ...

    @abstractmethod
    def _payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray: ...

    @abstractmethod
    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]: ...


def dealer_for(game: AnyGame) -> Dealer:
    """A new dealer, with its own count of payoffs. Dealers of one JAX game share their compiled functions."""
    if isinstance(game, BlackBoxGame):
        from nashflock_games.black_box import BatchDealer, PlayDealer

        return BatchDealer(game) if game.batched else PlayDealer(game)
    from nashflock_games.jitted import JitDealer

    return JitDealer(game)
