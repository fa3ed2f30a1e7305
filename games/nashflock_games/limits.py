"""The largest games that are taken on. Beyond them memory runs out, or calibration alone takes hours."""

from collections.abc import Sequence

from nashflock_games.errors import InputError

MAX_PLAYERS = 1_000
# These two are over all players together.
MAX_ACTION_NUMBERS = 20_000
MAX_OBSERVED_NUMBERS = 50_000
MAX_OBSERVATION_SIZE = 5_000
MAX_STATE_NUMBERS = 100_000

_MANY_PLAYERS = 100
_MANY_NUMBERS = 1_000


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
