"""Whether a game's JAX code computes in 64 bits. It follows `jax_enable_x64`, unless its run began otherwise."""

import dataclasses
import os
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, TypeVar

from wrapt import register_post_import_hook

from nashflock_games.game import AnyGame
from nashflock_games.reference import GameRef

_Game = TypeVar("_Game", bound=AnyGame)

_pinned: weakref.WeakKeyDictionary[AnyGame, bool] = weakref.WeakKeyDictionary()
_originals: weakref.WeakKeyDictionary[AnyGame, AnyGame] = weakref.WeakKeyDictionary()


def when_jax_is_imported(hook: Callable[[Any], object]) -> None:
    """At once, if it has been. Importing it takes a second and 100 MB, which many a black box can do without."""
    register_post_import_hook(hook, "jax")


def x64_enabled() -> bool:
    if jax := sys.modules.get("jax"):
        return bool(jax.enable_x64.value)
    return os.environ.get("JAX_ENABLE_X64", "").lower() in ("y", "yes", "t", "true", "on", "1")


@contextmanager
def x64_mode(enabled: bool) -> Iterator[None]:
    """Sets the mode for this thread alone."""
    with ExitStack() as stack:
        within = {threading.get_ident()}
        stack.callback(within.clear)
        when_jax_is_imported(
            lambda jax: threading.get_ident() in within and stack.enter_context(jax.enable_x64(enabled))
        )
        if x64_enabled() != enabled:
            import jax  # noqa: F401
        yield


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


def pinned(game: _Game, x64: bool) -> _Game:
    """The game as played in this mode, whatever the process's own is."""
    if _pinned.get(game, x64_enabled()) == x64:
        return game
    copy = copy_of(game)
    _pinned[copy] = x64
    return copy


def copy_of(game: _Game, **changes: Any) -> _Game:
    return in_mode_of(game, dataclasses.replace(game, **changes))


def in_mode_of(game: AnyGame, copy: _Game) -> _Game:
    """The `copy`, which is from now on played in the game's mode."""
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
    if not is_pinned(game):
        return nullcontext()
    import jax

    return jax.enable_x64(_pinned[game])


def adopt_precision(reference: GameRef) -> None:
    """For a process that serves one run: sets its mode to the run's, before the game is loaded."""
    if reference.x64 != x64_enabled():
        import jax

        jax.config.update("jax_enable_x64", reference.x64)
