"""Many plays of either kind of game at once, with NumPy arrays in and out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from nashflock_games import limits
from nashflock_games.blame import brief, describe_play, not_finite
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame, BlackBox, BlackBoxGame, OneMoveGame
from nashflock_games.playing.corners import HAIRS, at_an_edge, held_inside
from nashflock_games.playing.deals import Deal, Origin
from nashflock_games.playing.precision import in_mode_of
from nashflock_games.program import Program
from nashflock_games.sequential import BlackBoxSequentialGame

_Game = TypeVar("_Game", bound=AnyGame)

# Stands for a statistic that is undefined in a play, while the others are checked for being finite.
_UNDEFINED = np.finfo(float).min


@dataclass(frozen=True)
class States:
    """`count` states. `values` is None without states; for a JAX game it is a tree of arrays with one row each."""

    values: Any
    count: int
    # A black box's hidden seed for each state, from which the global generators are seeded for its plays.
    seeds: np.ndarray | None = None
    # Of a black box's `values`.
    origin: Origin | None = None
    # The most that one episode's result may take. That of a play of one move is small.
    result_bytes: int = 0

    def __len__(self) -> int:
        return self.count


class Scores(NamedTuple):
    """What `payoffs`, `statistics` or `play` gave, with a row for each play, and what that showed of the game."""

    values: np.ndarray
    # Of the first columns, which are statistics.
    names: tuple[str, ...] = ()
    # Plays that were made again, a hair inside the spaces.
    extra_plays: int = 0
    has_chance: bool = False
    is_random: bool = False
    # Which plays failed for good, and have stand-ins for their values.
    left_out: np.ndarray | None = None

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        """Short rows are filled with NaN: a part whose plays all failed may have one column, and episodes vary."""
        if len(parts) == 1:
            return parts[0]
        names, width = max(part.names for part in parts), max(part.values.shape[1] for part in parts)
        if any(set(part.names) != set(names) and (part.names or not np.isnan(part.values).all()) for part in parts):
            raise InputError(
                "The game's statistics must have the same names in every play. NaN marks an undefined one."
            )
        ends = np.cumsum([len(part.values) for part in parts])
        values = np.full((ends[-1], width), np.nan)
        for part, end in zip(parts, ends, strict=True):
            rows = values[end - len(part.values) : end]
            rows[:, : part.values.shape[1]] = part.values
            if part.names:
                rows[:, : len(names)] = part.values[:, [*map(part.names.index, names)]]
        chance, random = any(part.has_chance for part in parts), any(part.is_random for part in parts)
        return cls(values, names, sum(part.extra_plays for part in parts), chance, random)


@dataclass(slots=True)
class UnderWay:
    """Plays that the game is making: the one in `row`, or so many `together`."""

    states: States
    actions: Sequence[np.ndarray]
    together: int = 1
    row: int = 0


class Road(Protocol):
    """Where a simulator's plays go, in place of straight to the game."""

    def score(self, asker: "Scorer", function: str, states: States, actions: list[np.ndarray]) -> Scores: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class RoutedGame(BlackBoxGame):
    road: Road


@dataclass(frozen=True, eq=False, kw_only=True)
class RoutedSequentialGame(BlackBoxSequentialGame):
    road: Road


def routed(game: _Game, road: Road) -> _Game:
    """The same game, for every simulator of which `road` makes the plays. A JAX game is left as it is."""
    if not isinstance(game, BlackBox):
        return game
    rules = {field.name: getattr(game, field.name) for field in fields(game)} | {"road": road}
    kind: Any = RoutedGame if isinstance(game, BlackBoxGame) else RoutedSequentialGame
    return in_mode_of(game, kind(**rules))


def is_counted(function: str) -> bool:
    """Whether a call to this function of a game counts as a play."""
    return function != "statistics"


def _counted(states: Any, count: int) -> States:
    """A JAX game's states may also be given bare, as a tree of arrays with one row each."""
    return states if isinstance(states, States) else States(states, count)


def _first_bad_row(values: np.ndarray) -> int | None:
    finite = np.isfinite(values)
    return None if finite.all() else int(np.argmin(finite.reshape(len(values), -1).all(1)))


class Scorer(ABC):
    """What the executor and the play log need of a simulator, whether its game has one move or several."""

    def __init__(self, game: AnyGame) -> None:
        limits.require_players(game.players)
        self.game = game
        self.is_black_box = isinstance(game, BlackBox)
        # Plays scored so far. One play counts once, however many players it pays.
        self.payoffs_used = 0
        # False only while the game has no states, and has not been seen to draw from the global generators.
        self.has_chance = True
        # The functions that have drawn from the global generators without seeding them.
        self.random_functions: set[str] = set()
        # The latest play that had to be moved inside the spaces, in words.
        self.singular_play: str | None = None
        # Which plays of the latest call were left out, and the payoffs that stand in if nothing better is known.
        self.left_out: np.ndarray | None = None
        self.stand_in = np.zeros(game.players)
        self.under_way: UnderWay | None = None

    @abstractmethod
    def score(self, function: str, states: States, actions: Sequence[np.ndarray]) -> Scores:
        """Calls the game's function here and now, and counts nothing."""

    @abstractmethod
    def take(self, states: States, indices: np.ndarray) -> States:
        """The states at the indices, which may repeat."""

    @abstractmethod
    def describe(self, states: States, actions: Sequence[np.ndarray], row: int) -> str: ...

    @abstractmethod
    def received(self, deal: bytes) -> States:
        """The states of a black box's `Origin.deal`, which another process has encoded."""

    @abstractmethod
    def split(self, numbers: np.ndarray) -> list[np.ndarray]:
        """The actions that `score` takes, from all of them side by side."""

    @abstractmethod
    def views(self, states: States) -> list[np.ndarray]:
        """What shows whether another process has dealt the same states."""

    def close(self) -> None:
        """Ends the game's external program, if it has one. The next play would start it again."""
        return None

    def _routed(self, function: str, states: States, actions: Sequence[np.ndarray]) -> Scores:
        if isinstance(self.game, RoutedGame | RoutedSequentialGame):
            scores = self.game.road.score(self, function, states, list(actions))
        else:
            scores = self.score(function, states, actions)
        # Another process may have made the plays.
        self.payoffs_used += scores.extra_plays
        self.has_chance |= scores.has_chance
        self.random_functions.update([function] * scores.is_random)
        self.left_out = scores.left_out
        return scores


class Simulator(Scorer):
    """Deals, observes and scores batches of plays of a one-move game in NumPy, whatever kind of game it is.

    Raises GameError if the game raises or gives a number that is not finite, and InputError for a wrong shape.
    A play that is undefined only on the edge of the action spaces is played a hair inside them instead.
    """

    game: OneMoveGame

    def __init__(self, game: OneMoveGame) -> None:
        super().__init__(game)
        limits.require_actions(sum(space.size for space in game.actions))
        self.can_condition = game.sample_state_given is not None
        self.has_chance = game.sample_state is not None
        self._extra_plays = 0

    @cached_property
    def observation_sizes(self) -> list[int]:
        if self.game.observe is None:
            return [0] * self.game.players
        limits.require_observations(sizes := self._observation_sizes())
        return sizes

    def deal(self, rng: np.random.Generator, n: int) -> States:
        return self._deal(rng, n) if self.game.sample_state else States(None, n, self._seeds(rng, n))

    def deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> States:
        """One state for each of the observations (n, k). A player who observes nothing needs no conditional sampler."""
        if self.observation_sizes[player] == 0:
            return self.deal(rng, len(observations))
        if not self.can_condition:
            raise InputError("The game has no `sample_state_given`.")
        return self._deal_given(rng, player, np.asarray(observations))

    def deal_again(self, deal: Deal) -> States:
        """The states of a black box's deal, which another process may have made."""
        raise NotImplementedError

    def received(self, deal: bytes) -> States:
        return self.deal_again(Deal.decoded(deal))

    def split(self, numbers: np.ndarray) -> list[np.ndarray]:
        return np.split(numbers, np.cumsum([space.size for space in self.game.actions])[:-1], axis=1)

    def views(self, states: States) -> list[np.ndarray]:
        return [self.observe(states, player) for player in range(self.game.players)]

    def take(self, states: States, indices: np.ndarray) -> States:
        indices = np.asarray(indices, np.intp)
        states = _counted(states, 0)
        taken = None if states.values is None else self._take(states.values, indices)
        origin = states.origin and Origin(states.origin.deal, states.origin.rows[indices])
        return States(taken, len(indices), None if states.seeds is None else states.seeds[indices], origin)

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
        return self._routed("payoffs", states, actions).values

    def statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """NaN where one is undefined."""
        states = _counted(states, len(actions[0]))
        if self.game.statistics is None or len(states) == 0:
            return {}
        scores = self._routed("statistics", states, actions)
        return dict(zip(scores.names, scores.values.T, strict=False))

    def score(self, function: str, states: States, actions: Sequence[np.ndarray]) -> Scores:
        names: list[str] = []

        def measure(states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
            statistics = self._statistics(states, actions)
            names[:] = names or statistics
            values = np.array([statistics[name] for name in names]).reshape(len(names), len(states)).T
            return np.where(np.isnan(values), _UNDEFINED, values)

        self._extra_plays = 0
        try:
            values = self._finite(function, self._payoffs if function == "payoffs" else measure, states, actions)
        finally:
            self.under_way = None
        extra = self._extra_plays * (function == "payoffs")
        if function == "statistics":
            values = np.where(values == _UNDEFINED, np.nan, values)
        return Scores(values, tuple(names), extra, self.has_chance, function in self.random_functions)

    def close(self) -> None:
        if isinstance(self.game.payoffs, Program):
            self.game.payoffs.close()

    def _finite(
        self, name: str, score: Callable[..., np.ndarray], states: States, actions: Sequence[np.ndarray]
    ) -> np.ndarray:
        """A row of finite numbers for each play."""
        first = score(states, actions)
        if (row := _first_bad_row(first)) is None:
            return first
        values, spaces, actions = first.copy(), self.game.actions, [np.asarray(action, float) for action in actions]
        for hair in HAIRS:
            rows = np.flatnonzero(~np.isfinite(values).all(1) & at_an_edge(spaces, actions, hair))
            if len(rows):
                self._extra_plays += len(rows)
                values[rows] = score(self.take(states, rows), held_inside(spaces, [a[rows] for a in actions], hair))
        if (bad := _first_bad_row(values)) is not None:
            raise not_finite(name, first[bad], self.describe(states, actions, bad))
        self.singular_play = f"`{name}` returned {brief(first[row])}.\n{self.describe(states, actions, row)}"
        return values

    def describe(self, states: States, actions: Sequence[np.ndarray], row: int) -> str:
        return describe_play(self.state_at(states, row), [action[row] for action in actions])

    def _seeds(self, rng: np.random.Generator, n: int) -> np.ndarray | None:
        return None

    def _observation_sizes(self) -> list[int]:
        states = self.deal(np.random.default_rng(0), 1)
        return [self._observe(states, player).shape[1] for player in range(self.game.players)]

    @abstractmethod
    def state_at(self, states: States, row: int) -> Any:
        """One state, as the game's author would recognise it."""

    @abstractmethod
    def _deal(self, rng: np.random.Generator, n: int) -> States: ...

    @abstractmethod
    def _deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> States: ...

    @abstractmethod
    def _take(self, values: Any, indices: np.ndarray) -> Any: ...

    @abstractmethod
    def _observe(self, states: States, player: int) -> np.ndarray: ...

    @abstractmethod
    def _payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray: ...

    @abstractmethod
    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]: ...
