"""What a game calls its players, and the numbers that they choose and observe."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from nashflock_games.errors import InputError
from nashflock_games.spaces import Space

# One word for all of a player's numbers, or a name for each. None gives none.
Labels = str | tuple[str, ...] | None
# As a game may give them: for all players alike, or as a list with a list for each.
GivenNames = str | Sequence[str] | Sequence[Sequence[str] | None] | None

# The same for a game with several moves: for all moves alike, or by move.
MoveNames = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None

_LONGEST = 200
# Tables have columns of these names.
_RESERVED = ("player", "probability", "payoff")
_RESERVED_WITH_MOVES = ("move", "episode")


class Names(BaseModel):
    """A run stores them. Where there is no name, one is made of a word and a number."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    players: Labels = None
    # Both by player, or by move if there are several.
    actions: tuple[Labels, ...] = ()
    observations: tuple[Labels, ...] = ()
    moves: tuple[str, ...] = Field(default=(), exclude_if=lambda moves: not moves)

    def player(self, player: int) -> str:
        return self.players[player] if isinstance(self.players, tuple) else f"{self.players or 'player'} {player}"

    def player_key(self, player: int) -> str | int:
        """For a table's cell."""
        return self.players[player] if isinstance(self.players, tuple) else player

    @property
    def role(self) -> str:
        """A word for any of the players."""
        return self.players if isinstance(self.players, str) else "player"

    def agent(self, player: int) -> tuple[int, str] | None:
        """The real player and the move, where the players are the agents of a game with several moves."""
        return None

    def move(self, player: int) -> str | None:
        return agent[1] if (agent := self.agent(player)) else None

    def of_agents(self, agents: Sequence[tuple[int, str]]) -> "Names":
        """For the strategies of a game with several moves, which are one for each player and move."""
        if not agents:
            return self
        places = [self.moves.index(move) for _, move in agents]
        actions, observations = (tuple(own[place] for place in places) for own in (self.actions, self.observations))
        return _AgentNames(players=self.players, actions=actions, observations=observations, agents=tuple(agents))

    def given(self, kind: Literal["action", "observation"], player: int) -> Labels:
        by_player = self.actions if kind == "action" else self.observations
        return by_player[player] if by_player else None

    def columns(self, kind: Literal["action", "observation"], player: int, size: int) -> list[str]:
        labels = self.given(kind, player)
        if isinstance(labels, tuple) and len(labels) == size:
            return list(labels)
        if isinstance(labels, str) and size == 1:
            return [labels]
        return [f"{labels if isinstance(labels, str) else kind}_{index}" for index in range(size)]

    def captions(self, kind: Literal["action", "observation"], player: int, size: int, word: str = "") -> list[str]:
        """For people. `word` stands in for the kind, if the game gives no names."""
        labels = self.given(kind, player)
        if isinstance(labels, tuple) and len(labels) == size:
            return list(labels)
        word = labels if isinstance(labels, str) else word or kind
        return [word] if size == 1 else [f"{word} {index}" for index in range(size)]

    def owner(self, index: int) -> str:
        """Whose the names of the numbers at an index are."""
        return f"the move {self.moves[index]!r}" if self.moves else f"player {index}"

    def require_fit(self, kind: Literal["action", "observation"], sizes: Sequence[int]) -> None:
        remedy = "a dict of such lists by move" if self.moves else "a list of such lists with one for each player"
        for player, size in enumerate(sizes):
            if isinstance(labels := self.given(kind, player), tuple) and size not in (0, len(labels)):
                raise InputError(
                    f"`{kind}_names` gives {self.owner(player)} {len(labels)} names, but its {kind} has {size} "
                    f"numbers. Give a name for each number, or {remedy}."
                )


class _AgentNames(Names):
    agents: tuple[tuple[int, str], ...]

    def player(self, player: int) -> str:
        return super().player(self.agents[player][0])

    def player_key(self, player: int) -> str | int:
        return super().player_key(self.agents[player][0])

    def agent(self, player: int) -> tuple[int, str]:
        return self.agents[player]


def _labels(field: str, given: Any) -> Labels:
    if given is None:
        return None
    try:
        names = [given] if isinstance(given, str) else list(given)
    except TypeError:
        names = [given]
    if not all(isinstance(name, str) and name.strip() and name.isprintable() for name in names):
        raise InputError(f"`{field}` must be a word or a list of names, each of printable text; got {given!r}.")
    if any(len(name) > _LONGEST for name in names):
        raise InputError(f"`{field}` has a name of more than {_LONGEST} characters. Shorten it.")
    return given if isinstance(given, str) else tuple(map(str, names))


def _by_player(field: str, given: Any, players: int) -> tuple[Labels, ...]:
    if given is None:
        return ()
    if not isinstance(given, list | tuple) or all(isinstance(name, str) for name in given):
        return (_labels(field, given),) * players
    if len(given) != players:
        raise InputError(f"`{field}` has {len(given)} lists for {players} players. Give one each, or one list for all.")
    return tuple(_labels(field, own) for own in given)


def _require_distinct(what: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two {what} are both called {twice!r}, so a table could not tell them apart. Rename one.")


def read_names(spaces: Sequence[Space], players: Any, actions: Any, observations: Any) -> Names:
    """From a game's fields. A `Product` names its own numbers, unless the game does."""
    own = [space.number_names or None for space in spaces]
    given = _by_player("action_names", actions, len(spaces)) or own
    chosen = tuple(labels or fallback for labels, fallback in zip(given, own, strict=True))
    names = Names(
        players=_labels("player_names", players),
        actions=chosen if any(chosen) else (),
        observations=_by_player("observation_names", observations, len(spaces)),
    )
    return _checked(names, len(spaces), spaces)


def read_move_names(count: int, moves: Mapping[str, Space], players: Any, actions: Any, observations: Any) -> Names:
    """The same for a game with several moves, of `count` players."""

    def by_move(field: str, given: Any) -> list[Labels]:
        if not isinstance(given, Mapping):
            return [_labels(field, given)] * len(moves)
        if strays := [move for move in given if move not in moves]:
            raise InputError(f"`{field}` names the move {strays[0]!r}, but the moves are {list(moves)}.")
        return [_labels(field, given.get(move)) for move in moves]

    _labels("moves", list(moves))
    chosen = zip(by_move("action_names", actions), moves.values(), strict=True)
    names = Names(
        players=_labels("player_names", players),
        actions=tuple(labels or space.number_names or None for labels, space in chosen),
        observations=tuple(by_move("observation_names", observations)),
        moves=tuple(moves),
    )
    return _checked(names, count, list(moves.values()))


def _checked(names: Names, players: int, spaces: Sequence[Space]) -> Names:
    if isinstance(names.players, tuple):
        if len(names.players) != players:
            raise InputError(f"`player_names` has {len(names.players)} names for {players} players.")
        _require_distinct("players", names.players)
    names.require_fit("action", [space.size for space in spaces])
    reserved = (*_RESERVED, *_RESERVED_WITH_MOVES * bool(names.moves))
    for index in range(len(spaces)):
        both = (names.given("action", index), names.given("observation", index))
        numbers = [name for labels in both for name in ([labels] if isinstance(labels, str) else labels or ())]
        _require_distinct(f"of {names.owner(index)}'s numbers", numbers)
        if taken := next((name for name in numbers if name in reserved), None):
            raise InputError(f"An action or an observation cannot be called {taken!r}: tables have such a column.")
    return names
