"""Whether a game's JAX code computes in 64 bits. It follows `jax_enable_x64`, unless its run began otherwise."""

import dataclasses
import sys
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from nashflock_games.game import AnyGame
from nashflock_games.reference import GameRef

_pinned: weakref.WeakKeyDictionary[AnyGame, bool] = weakref.WeakKeyDictionary()
_originals: weakref.WeakKeyDictionary[AnyGame, AnyGame] = weakref.WeakKeyDictionary()


def x64_enabled() -> bool:
    import jax

    return bool(jax.enable_x64.value)


def x64_mode(enabled: bool) -> AbstractContextManager[Any]:
    """Sets the mode for this thread alone."""
    import jax

    return jax.enable_x64(enabled)


@contextmanager
def x64_confined_to_thread() -> Iterator[None]:
    """For code that turns 64 bits on in the whole process. If this thread has them already, that is undone."""
    if "jax" not in sys.modules or not x64_enabled():
        yield
        return
    import jax

    before = jax.enable_x64.get_global()
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", before)


def pinned(game: AnyGame, x64: bool) -> AnyGame:
    """The game as played in this mode, whatever the process's own is."""
    if _pinned.get(game, x64_enabled()) == x64:
        return game
    copy = copy_of(game)
    _pinned[copy] = x64
    return copy


def copy_of(game: AnyGame, **changes: Any) -> AnyGame:
    """It is played in the same mode."""
    copy = dataclasses.replace(game, **changes)
    _originals[copy] = original(game)
    if is_pinned(game):
        _pinned[copy] = _pinned[game]
    return copy


def original(game: AnyGame) -> AnyGame:
    """The game that it is a copy of, or else itself."""
    return _originals.get(game, game)


def is_pinned(game: AnyGame) -> bool:
    return game in _pinned


def precision_of(game: AnyGame) -> AbstractContextManager[Any]:
    """Whatever traces or calls a game's functions does so within this."""
    return x64_mode(_pinned[game]) if is_pinned(game) else nullcontext()


def adopt_precision(reference: GameRef) -> None:
    """For a process that serves one run: sets its mode to the run's, before the game is loaded."""
    import jax

    jax.config.update("jax_enable_x64", reference.x64)
