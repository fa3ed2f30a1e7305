"""The two ways to describe a game: as JAX functions, or as plain Python that is never traced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.limits import admit_game
from nashflock_games.names import GivenNames, Names, read_names
from nashflock_games.roles import Seats
from nashflock_games.sequential import BlackBoxSequentialGame, SeveralMoves
from nashflock_games.spaces import Space

Equilibrium = Callable[[int, np.ndarray, np.random.Generator], np.ndarray]

_OPTIONAL_FUNCTIONS = ("sample_state", "observe", "sample_state_given", "equilibrium", "statistics")


@dataclass(frozen=True, eq=False)
class _Rules(Seats):
    actions: Sequence[Space]
    payoffs: Callable[..., Any]
    sample_state: Callable[..., Any] | None = None
    observe: Callable[..., Any] | None = None
    _: KW_ONLY
    sample_state_given: Callable[..., Any] | None = None
    symmetric: bool = False
    name: str | None = None
    equilibrium: Equilibrium | None = None
    statistics: Callable[..., Mapping[str, Any]] | None = None
    player_names: str | Sequence[str] | None = None
    action_names: GivenNames = None
    observation_names: GivenNames = None
    roles: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        spaces = self.actions
        admit_game(len(spaces) if isinstance(spaces, Sequence) else 0)
        if not isinstance(spaces, Sequence) or not spaces or not all(isinstance(space, Space) for space in spaces):
            raise InputError(
                "`actions` must list one Box or Simplex per player, or a Discrete or a Product, "
                f"such as [Box(0, 1), Box(0, 1)]; got {spaces!r}."
            )
        admit_game(len(spaces), sum(space.size for space in spaces))
        object.__setattr__(self, "actions", tuple(spaces))
        for field in ("payoffs", *(name for name in _OPTIONAL_FUNCTIONS if getattr(self, name) is not None)):
            if not callable(getattr(self, field)):
                raise InputError(f"`{field}` must be a function; got {getattr(self, field)!r}.")
        if self.name is not None and not isinstance(self.name, str):
            raise InputError(f"`name` must be text; got {self.name!r}.")
        if self.observe and not self.sample_state:
            raise InputError("The game has `observe` but no `sample_state`, so there is no state to observe: add one.")
        if self.sample_state_given and not self.observe:
            raise InputError("The game has `sample_state_given` but no `observe`: add that, or remove the sampler.")
        if self.symmetric and len(set(spaces)) > 1:
            raise InputError(
                f"symmetric=True makes the players share one strategy, but their action spaces differ: {list(spaces)}. "
                "Remove symmetric=True."
            )
        self._take_roles()
        for player, first in enumerate(self.representatives):
            if self.roles and self.actions[player] != self.actions[first]:
                raise InputError(
                    f"Players {first} and {player} have the role {self.roles[player]!r}, and so share a strategy, "
                    f"but their action spaces differ: {self.actions[first]} and {self.actions[player]}. "
                    "Give them different roles."
                )
        self.names  # noqa: B018  Refuses names that do not fit.

    @property
    def names(self) -> Names:
        return read_names(self.actions, self.player_names, self.action_names, self.observation_names)

    @property
    def players(self) -> int:
        return len(self.actions)


@dataclass(frozen=True, eq=False)
class Game(_Rules):
    """A game whose functions JAX can trace. Each describes one play, and none is ever differentiated.

    Args:
        actions: One `Box`, `Simplex`, `Discrete` or `Product` per player.
        payoffs: `(state, actions) -> (players,)`, where `actions` holds one array per player.
        sample_state: `(key) -> state`, any tree of arrays. Without it the state is None.
        observe: `(state, player) -> (k,)`, where `player` is a Python int. Without it nobody observes anything.
        sample_state_given: `(key, player, observation) -> state`, drawn given what the player observes.
        symmetric: Whether the players are interchangeable, and so share one strategy.
        name: A title for summaries and reports.
        equilibrium: A known answer to compare with, in NumPy: `(player, observations (n, k), rng) -> (n, size)`.
        statistics: `(state, actions) -> {name: number}`, whose expectations an evaluation reports. NaN marks a play
            in which one is undefined.
        player_names: A name for each player, or one word for all, such as "bidder".
        action_names: A name for each number of an action, or one word for all. If players differ, a list for each.
        observation_names: The same for observations.
        roles: A label for each player. Players with one label face the same problem, and share one strategy.
        battlefields: For a Blotto game, `(state) -> (budgets (players,), values (players, fields))`. It declares
            that an action is a budget's shares and the largest force takes a field, which allows exact best responses.
    """

    _: KW_ONLY
    battlefields: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class BlackBoxGame(_Rules):
    """A game in plain Python, with the fields of `Game`. Its samplers take a NumPy generator in place of a key.

    With `batched=True` each function handles n plays at once, along the first axis of every array:
    `sample_state(rng, n)`, `observe(states, player) -> (n, k)`, `payoffs(states, actions) -> (n, players)`,
    `sample_state_given(rng, player, observations)` and `statistics(states, actions) -> {name: (n,)}`.
    """

    _: KW_ONLY
    batched: bool = False


OneMoveGame = Game | BlackBoxGame
AnyGame = OneMoveGame | SeveralMoves
BlackBox = BlackBoxGame | BlackBoxSequentialGame
