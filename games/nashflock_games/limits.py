"""The largest games that are taken on. Beyond them memory runs out, or calibration alone takes hours."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from nashflock_games.errors import InputError

MAX_PLAYERS = 1_000
# These two are over all players together.
MAX_ACTION_NUMBERS = 20_000
MAX_OBSERVED_NUMBERS = 50_000
MAX_OBSERVATION_SIZE = 5_000
MAX_STATE_NUMBERS = 100_000

_MANY_PLAYERS = 100
_MANY_NUMBERS = 1_000
# A game up to this size can be made, though not played, so that it does not keep the rest of its file from loading.
_PLAYERS_TO_MAKE, _NUMBERS_TO_MAKE = 10 * MAX_PLAYERS, 10**7
# A function that makes one game is stopped after so many spaces.
_SPACES_TO_MAKE = 50_000

_made: ContextVar[tuple[int, int] | None] = ContextVar("spaces and numbers made", default=None)


@contextmanager
def making_one_game() -> Iterator[None]:
    """Counts the spaces that are made, since a list of millions would take minutes before any game saw it."""
    token = _made.set((0, 0))
    try:
        yield
    finally:
        _made.reset(token)


def admit_space(numbers: int) -> None:
    """Called before a space that holds so many numbers is built."""
    if numbers > _NUMBERS_TO_MAKE:
        require_actions(numbers)
    if (made := _made.get()) is None:
        return
    _made.set(made := (made[0] + 1, made[1] + numbers))
    if made[0] > _SPACES_TO_MAKE or made[1] > _NUMBERS_TO_MAKE:
        raise InputError(
            f"The game has made {made[0]:,} spaces with {made[1]:,} numbers so far, and the limits are "
            f"{MAX_PLAYERS:,} players and {MAX_ACTION_NUMBERS:,} numbers for all together. Make it smaller."
        )


def admit_game(players: int, numbers: int = 0) -> None:
    """Called before any work that grows with a game's size."""
    if players > _PLAYERS_TO_MAKE:
        require_players(players)
    if numbers > _NUMBERS_TO_MAKE:
        require_actions(numbers)


def require_players(players: int) -> None:
    if players > MAX_PLAYERS:
        raise InputError(
            f"The game has {players:,} players, and the limit is {MAX_PLAYERS:,}. "
            "Let one player stand for each group of like ones."
        )


def require_actions(numbers: int) -> None:
    if numbers > MAX_ACTION_NUMBERS:
        raise InputError(
            f"The actions hold {numbers:,} numbers, and the limit is {MAX_ACTION_NUMBERS:,} for all players together. "
            "Let an action be a few parameters, from which `payoffs` works out the rest."
        )


def require_observations(sizes: Sequence[int]) -> None:
    if max(sizes) > MAX_OBSERVATION_SIZE or sum(sizes) > MAX_OBSERVED_NUMBERS:
        raise InputError(
            f"The observations hold {sum(sizes):,} numbers, up to {max(sizes):,} for one player. The limits are "
            f"{MAX_OBSERVED_NUMBERS:,} in all and {MAX_OBSERVATION_SIZE:,} for one. Let `observe` return a summary."
        )


def require_state(numbers: int) -> None:
    if numbers > MAX_STATE_NUMBERS:
        raise InputError(
            f"A state holds {numbers:,} numbers, and the limit for a JAX game is {MAX_STATE_NUMBERS:,}, since "
            "thousands are dealt at once. Keep constants out of the state, and let it hold a key in place of draws."
        )


def size_warning(action_sizes: Sequence[int], observation_sizes: Sequence[int]) -> str | None:
    """For a game that is within the limits, but slow to start."""
    players, widest = len(action_sizes), max(*action_sizes, *observation_sizes)
    if players <= _MANY_PLAYERS and widest <= _MANY_NUMBERS:
        return None
    size = f"{players:,} players" if players > _MANY_PLAYERS else f"an action or observation of {widest:,} numbers"
    return (
        f"With {size}, calibration and each evaluation may take minutes, in which no progress is shown. "
        "A lower --max-payoffs shortens them."
    )
