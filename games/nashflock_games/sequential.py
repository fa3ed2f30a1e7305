"""The two ways to describe a game with several moves: as a function that JAX traces, or as plain Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.limits import admit_game
from nashflock_games.names import MoveNames, Names, read_move_names
from nashflock_games.policies import Policy
from nashflock_games.roles import Seats
from nashflock_games.spaces import Space
from nashflock_games.spaces.space import is_count


class Agent(NamedTuple):
    """One player at one kind of move. Each has a strategy, as in Selten's agent normal form."""

    player: int
    move: str


@dataclass(frozen=True, eq=False)
class _Moves(Seats):
    players: int
    moves: Mapping[str, Space]
    play: Callable[..., Any]
    _: KW_ONLY
    symmetric: bool = False
    roles: Sequence[str | int] | None = None
    name: str | None = None
    player_names: str | Sequence[str] | None = None
    action_names: MoveNames = None
    observation_names: MoveNames = None
    equilibrium: Callable[[int, str, np.ndarray, np.random.Generator], np.ndarray] | None = None
    max_moves: int = 10_000
    # Of the players who keep to given strategies. A run sets it, from its `fixed`.
    fixed_policies: Mapping[Agent, Policy] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for name, example in (("players", "2"), ("max_moves", "10_000")):
            if not is_count(count := getattr(self, name)):
                raise InputError(f"`{name}` must be a count, as in {name}={example}; got {count!r}.")
            object.__setattr__(self, name, int(count))
        admit_game(self.players)
        moves = self.moves
        if not isinstance(moves, Mapping) or not moves or not all(isinstance(own, Space) for own in moves.values()):
            raise InputError(
                "`moves` must give each kind of decision a name and a Box, Simplex, Discrete or Product, "
                f'such as {{"lead": Box(0, 1), "follow": Box(0, 1)}}; got {moves!r}.'
            )
        object.__setattr__(self, "moves", dict(moves))
        for name in ("play", *["equilibrium"] * (self.equilibrium is not None)):
            if not callable(getattr(self, name)):
                raise InputError(f"`{name}` must be a function; got {getattr(self, name)!r}.")
        if self.name is not None and not isinstance(self.name, str):
            raise InputError(f"`name` must be text; got {self.name!r}.")
        self._take_roles()
        self.names  # noqa: B018  Refuses names that do not fit.

    @property
    def names(self) -> Names:
        return read_move_names(self.players, self.moves, self.player_names, self.action_names, self.observation_names)


@dataclass(frozen=True, eq=False)
class SequentialGame(_Moves):
    """A game with several moves, whose `play` JAX can trace. It is never differentiated.

    Args:
        players: How many there are.
        moves: A name, and a `Box`, `Simplex`, `Discrete` or `Product`, for each kind of decision.
        play: `(key, act) -> payoffs (players,)`, or `-> payoffs, {name: number}` with statistics. It makes one episode.
            `act(player, move, observation, active=True)` gives that player's action, as an array. A player knows only
            the numbers that it is given there. `active=False` says that the action is ignored. `act` may be called
            within `jax.lax.scan`, `fori_loop`, `while_loop`, `cond` and `switch`.
        symmetric: Whether the players are interchangeable, and so share one strategy at each move.
        roles: A label for each player. Players with one label face the same problem, and share their strategies.
        name: A title for summaries and reports.
        player_names: A name for each player, or one word for all, such as "firm".
        action_names: By move, a name for each number of its action, or one word for all.
        observation_names: The same for observations.
        equilibrium: A known answer to compare with, in NumPy: `(player, move, observations (n, k), rng) -> (n, size)`.
        max_moves: An episode that calls `act` more often is taken to be endless, and is an error.
    """


@dataclass(frozen=True, eq=False)
class BlackBoxSequentialGame(_Moves):
    """A game with several moves in plain Python, with the fields of `SequentialGame`.

    Its `play` takes a NumPy generator in place of a key, and may skip a move by not calling `act`.
    """


SeveralMoves = SequentialGame | BlackBoxSequentialGame
