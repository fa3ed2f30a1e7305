"""Testing the copy that was written of a script's or a notebook's game, before another process plays it."""

from nashflock_games.checking.known_plays import KnownPlays
from nashflock_games.errors import GameError, InputError
from nashflock_games.game import AnyGame
from nashflock_games.loading.load import load_game
from nashflock_games.playing.precision import pinned
from nashflock_games.reference import GameRef
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tolerance
from nashflock_games.running.pace import Pace


def require_faithful_copy(game: AnyGame, reference: GameRef, tolerance: Tolerance) -> None:
    """Makes a few plays in both, if the reference names a copy."""
    if not reference.is_exported:
        return
    copy = pinned(load_game(reference.name, reference.options)[0], reference.x64)
    with Executor(game, tolerance, Pace()) as original, Executor(copy, tolerance, Pace()) as copied:
        cause = _difference(original.game, copied.game)
    if cause:
        raise InputError(
            f"The copy of the game that other processes would load is not the same game: {cause}. A change that was "
            "made to another module's variables is the likely cause. Move the game to the top level of a file such as "
            "my_game.py, and use `from my_game import game`. Or solve it in this process."
        )


def _difference(game: AnyGame, copy: AnyGame) -> str | None:
    if any(getattr(game, spaces, None) != getattr(copy, spaces, None) for spaces in ("actions", "moves")):
        return "it has other actions"
    try:
        known = KnownPlays.made_in(game)
        cause = known and known.contradiction(copy)
        # A game that contradicts itself says nothing against its copy.
        return cause if known and cause and not known.contradiction(game) else None
    except GameError:
        return None  # The run will meet the same failure, and say what to do.
