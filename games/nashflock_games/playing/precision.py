"""Whether a game's JAX code computes in 64 bits. It follows `jax_enable_x64`, unless its run began otherwise."""

import dataclasses
import weakref
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from nashflock_games.game import AnyGame
from nashflock_games.reference import GameRef

_pinned: weakref.WeakKeyDictionary[AnyGame, bool] = weakref.WeakKeyDictionary()


def x64_enabled() -> bool:
    import jax

    return bool(jax.enable_x64.value)


def x64_mode(enabled: bool) -> AbstractContextManager[Any]:
    """Sets the mode for this thread alone."""
    import jax

    return jax.enable_x64(enabled)


def pinned(game: AnyGame, x64: bool) -> AnyGame:
    """The game as played in this mode, whatever the process's own is."""
    if _pinned.get(game, x64_enabled()) == x64:
        return game
    copy = dataclasses.replace(game)
    _pinned[copy] = x64
    return copy


def copy_of(game: AnyGame, **changes: Any) -> AnyGame:
    """It is played in the same mode."""
    copy = dataclasses.replace(game, **changes)
    if is_pinned(game):
        _pinned[copy] = _pinned[game]
    return copy


def is_pinned(game: AnyGame) -> bool:
    return game in _pinned


def precision_of(game: AnyGame) -> AbstractContextManager[Any]:
    """Whatever traces or calls a game's functions does so within this."""
    return x64_mode(_pinned[game]) if is_pinned(game) else nullcontext()


def adopt_precision(reference: GameRef) -> None:
    """For a process that serves one run: sets its mode to the run's, before the game is loaded."""
    import jax

    jax.config.update("jax_enable_x64", reference.x64)
