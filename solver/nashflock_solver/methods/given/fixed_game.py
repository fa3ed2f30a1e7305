"""The game that is left for the others when some players keep to given strategies.

A fixed player's action becomes part of the state. The player stays in its seat, so that it is still paid, but sees
nothing and has one action. Every method can then solve the game as it would any other.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.game import BlackBoxGame, OneMoveGame
from nashflock_games.playing.precision import copy_of
from nashflock_games.program import Program
from nashflock_games.spaces import Discrete
from nashflock_solver.strategies.tabulated import Tabulated


class WithFixedActions(NamedTuple):
    state: Any
    # One for each fixed player, in order.
    fixed_actions: tuple[Any, ...]


class _Rules:
    """The functions of the game that is left. A key or a generator is called `chance`."""

    def __init__(self, game: OneMoveGame, tables: dict[int, Tabulated]) -> None:
        self._game, self._tables = game, dict(sorted(tables.items()))
        self.traced, self._batched = not isinstance(game, BlackBoxGame), getattr(game, "batched", False)
        self._mixed = not all(table.pure for table in tables.values())
        self.has_states = self._mixed or game.sample_state is not None

    def sample_state(self, chance: Any, *count: int) -> WithFixedActions:
        deal = self._game.sample_state or (lambda *_: None)
        return self._dealt(chance, lambda own: deal(own, *count), count[0] if count else 1)

    def sample_state_given(self, chance: Any, player: int, seen: Any) -> WithFixedActions:
        deal = self._game.sample_state_given
        assert deal
        return self._dealt(chance, lambda own: deal(own, player, seen), len(seen) if self._batched else 1)

    def observe(self, state: WithFixedActions, player: int) -> Any:
        if player in self._tables or not self._game.observe:
            return np.zeros((len(state.fixed_actions[0]), 0) if self._batched else 0)
        return self._game.observe(state.state, player)

    def whole_play(self, state: WithFixedActions | None, actions: Sequence[Any]) -> tuple[Any, list[Any]]:
        """As the game's own functions take it."""
        state = state or self._dealt(None, lambda _: None, len(actions[0]) if self._batched else 1)
        whole = list(actions)
        for (player, table), action in zip(self._tables.items(), state.fixed_actions, strict=True):
            action = action if self.traced else table.space.tidy(action)
            whole[player] = action.reshape(*[-1] * self._batched, *table.space.shape)
        return state.state, whole

    def calling(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if isinstance(function, Program):
            return _ProgramOfWholePlays(function, self.whole_play)
        return lambda state, actions: function(*self.whole_play(state, actions))

    def _dealt(self, chance: Any, deal: Callable[[Any], Any], n: int) -> WithFixedActions:
        if self.traced:
            import jax

            xp: Any = jax.numpy
            chance, own = jax.random.split(chance) if self._mixed else (chance, chance)
        else:
            xp, own = np, chance
        state, shape = deal(chance), (len(self._tables), n)
        if not self._mixed:
            uniform = xp.zeros(shape)
        else:
            uniform = jax.random.uniform(own, shape) if self.traced else own.random(shape)
        actions = []
        for (player, table), quantiles in zip(self._tables.items(), uniform, strict=True):
            seen = self._game.observe(state, player) if self._game.observe else ()
            drawn = table.at(xp.asarray(seen, np.float32).reshape(n, len(table.scale)), quantiles)
            actions.append(drawn if self._batched else drawn[0])
        return WithFixedActions(state, tuple(actions))


class _ProgramOfWholePlays(Program):
    """The program is asked about the game that it knows."""

    def __init__(self, program: Program, whole_play: Callable[..., tuple[Any, list[Any]]]) -> None:
        super().__init__(program.command, timeout=program.timeout, restarts=program.restarts, cwd=program.cwd)
        self._whole_play = whole_play

    def play_all(
        self,
        plays: Iterable[tuple[Any, Sequence[Any]]],
        results: list[Any],
        on_reply: Callable[[], None] = lambda: None,
    ) -> None:
        super().play_all((self._whole_play(*play) for play in plays), results, on_reply)


def with_fixed_players(game: OneMoveGame, tables: dict[int, Tabulated]) -> OneMoveGame:
    rules = _Rules(game, tables)
    return copy_of(
        game,
        actions=[Discrete(1) if player in tables else space for player, space in enumerate(game.actions)],
        payoffs=rules.calling(game.payoffs),
        statistics=game.statistics and rules.calling(game.statistics),
        sample_state=rules.sample_state if rules.has_states else None,
        observe=game.observe and rules.observe,
        sample_state_given=game.sample_state_given and rules.sample_state_given,
        symmetric=False,
        roles=None,
        **dict.fromkeys(["equilibrium", "action_names", "observation_names", *["battlefields"] * rules.traced]),
    )
