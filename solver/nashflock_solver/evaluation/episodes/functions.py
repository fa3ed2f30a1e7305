"""A user's function as the policies of a game with several moves. It stays in the process that has it."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nashflock_games.blame import users_traceback
from nashflock_games.errors import InputError
from nashflock_games.playing.luck import seeded_globally
from nashflock_games.policies import Policy
from nashflock_games.sequential import Agent, SeveralMoves
from nashflock_games.spaces.space import AnyArray
from nashflock_solver.evaluation.profile import checked_actions

StrategyFunction = Callable[[int, str, np.ndarray], Any]

_MOST_REMEMBERED = 2**16
# A user's function need not bear being called from two threads.
_CALLING = threading.RLock()


@dataclass(frozen=True, eq=False)
class FunctionPolicy(Policy):
    """A function may mix with a generator of its own. What it drew is remembered, so that a replay repeats it."""

    is_traceable = False

    function: StrategyFunction
    agent: Agent
    # A guess may stray from the space.
    strays: bool = False
    _drawn: list[dict[Any, np.ndarray]] = field(default_factory=lambda: [{}, {}])
    _failures: list[InputError] = field(default_factory=list)

    @property
    def observation_size(self) -> None:
        return None

    @property
    def draws(self) -> int:
        """They only name the decision."""
        return 2

    def call(self, seen: np.ndarray) -> np.ndarray:
        player, move = self.agent
        try:
            returned = self.function(player, move, np.array(seen, float))
        except Exception as error:
            raise InputError(
                f"The strategy failed for player {player} at the move {move!r}, on observations of shape {seen.shape}. "
                f"It must take a player, a move and an array with an observation in each row.\n{users_traceback(error)}"
            ) from error
        try:
            return checked_actions(returned, player, len(seen), self.space, self.strays)
        except InputError as error:
            raise InputError(f"At the move {move!r}: {error}") from None

    def one(self, observation: list[float], uniform: Sequence[float]) -> np.ndarray:
        return self._remembered((*uniform, *observation), lambda: self.call(np.array([observation]))[0]).copy()

    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        if isinstance(observations, np.ndarray):
            return self._many(observations, uniform)
        import jax

        shape = jax.ShapeDtypeStruct((len(observations), self.space.size), observations.dtype)
        return jax.pure_callback(self._called_back, shape, observations, uniform, vmap_method="broadcast_all")

    def raise_if_failed(self) -> None:
        if self._failures:
            raise self._failures.pop()

    def _called_back(self, observations: Any, uniform: Any) -> np.ndarray:
        """A decision that is not made has NaN for its uniform numbers."""
        keys = np.asarray(uniform).reshape(-1, self.draws)
        seen = np.asarray(observations).reshape(len(keys), observations.shape[-1])
        actions, made = np.tile(self.space.anchor, (len(keys), 1)), np.isfinite(seen.sum(1) + keys.sum(1))
        try:
            if made.any() and not self._failures:
                actions[made] = self._many(seen[made], keys[made])
        except InputError as error:
            self._failures.append(error)
        return actions.reshape(*observations.shape[:-1], -1).astype(observations.dtype)

    def _many(self, seen: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        with _CALLING, seeded_globally(int(uniform[0, 0] * 2**31)):
            actions = self.call(seen)
            if np.array_equal(actions, self.call(seen)):
                return actions
            keys = np.hstack([uniform, seen])
            return np.array([self._remembered(key.tobytes(), own.copy) for key, own in zip(keys, actions, strict=True)])

    def _remembered(self, key: Any, draw: Callable[[], np.ndarray]) -> np.ndarray:
        recent, older = self._drawn
        if (action := recent.get(key)) is None:
            action = recent[key] = older[key] if key in older else draw()
            if len(recent) > _MOST_REMEMBERED:
                self._drawn[:] = {}, recent
        return action


def function_policies(
    game: SeveralMoves, function: StrategyFunction, players: Sequence[int], strays: bool = False
) -> dict[Agent, Policy]:
    """The function is asked only about the moves that come up."""
    agents = [Agent(player, move) for player in players for move in game.moves]
    return {agent: FunctionPolicy(game.moves[agent.move], function, agent, strays) for agent in agents}
