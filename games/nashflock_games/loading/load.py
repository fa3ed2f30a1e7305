"""From a name to a game, and from a game back to a name that another process can load."""

import contextlib
import importlib
import sys
import weakref
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from nashflock_games.blame import brief, users_traceback
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.limits import making_one_game
from nashflock_games.loading import catalog
from nashflock_games.loading.importing import (
    halt_if_loading,
    is_file_name,
    load_module,
    load_object,
    locate_source,
    note_versions,
    split_target,
)
from nashflock_games.loading.locating import find_target
from nashflock_games.loading.modes import adopt_modes
from nashflock_games.loading.sources import source_hash
from nashflock_games.options import plain, read_arguments, read_model, suggestion
from nashflock_games.playing.precision import copy_of, original
from nashflock_games.processes.offspring import offspring_tied
from nashflock_games.reference import GameRef

__all__ = [
    "file_of",
    "halt_if_loading",
    "identify",
    "load_game",
    "load_object",
    "locate",
    "make_game",
    "reference_to",
    "same_source",
]

# Stands for the built-in games' source. Raise it when any of their payoffs changes, so that old runs do not resume.
_BUILT_IN_REVISION = "built-in-1"

_loaded: weakref.WeakKeyDictionary[AnyGame, GameRef] = weakref.WeakKeyDictionary()
_recipes: weakref.WeakKeyDictionary[AnyGame, "Recipe"] = weakref.WeakKeyDictionary()


class Recipe(NamedTuple):
    """How a game that was loaded by name is made from its module."""

    module: str
    attribute: str
    options: dict[str, Any]

    def make(self) -> AnyGame:
        return make_game(self.attribute, attrgetter(self.attribute)(importlib.import_module(self.module)), self.options)


def recipe_of(game: AnyGame) -> Recipe | None:
    """Also for a copy of such a game."""
    return _recipes.get(original(game))


def _unknown(name: str) -> InputError:
    if is_file_name(name):
        return InputError(
            f"Say which game of {name} to use: {name}:NAME, where NAME is the game or a function that makes it."
        )
    names = [entry.name for entry in catalog.entries()]
    return InputError(
        f"Unknown game {name!r}.{suggestion(name, names)} The games are: {', '.join(names)}. "
        "Name your own as file.py:name or module:name."
    )


def identify(name: str) -> GameRef:
    """The reference for a name, without options and without running the game's file."""
    if name in catalog.BUILT_IN:
        return GameRef(name=name, source_hash=_BUILT_IN_REVISION)
    if ":" in name:
        where, attribute = split_target(name)
        where, path = locate_source(where)
        return GameRef(name=f"{where}:{attribute}", source_hash=source_hash(path))
    if (entry := catalog.find(name)) is None:
        raise _unknown(name)
    return GameRef(name=name, source_hash=identify(entry.target).source_hash)


def file_of(reference: GameRef) -> Path | None:
    """The Python file that defines it. None for a built-in game, and for one that has no file."""
    if reference.name in catalog.BUILT_IN or not reference.source_hash:
        return None
    entry = catalog.find(reference.name) if ":" not in reference.name else None
    path = locate_source(split_target(entry.target if entry else reference.name)[0])[1]
    return path if path.suffix.lower() == ".py" else None


def same_source(first: GameRef, second: GameRef) -> bool:
    """Whether both name the same object of the same source, wherever its file lies. Options are not compared."""
    names = {reference.name.rpartition(":")[2] for reference in (first, second)}
    return len(names) == 1 and first.source_hash == second.source_hash


def make_game(name: str, found: Any, options: Mapping[str, Any]) -> AnyGame:
    if isinstance(found, AnyGame):
        if options:
            raise InputError(
                f"{name} is a finished game, so it has no option {next(iter(options))!r}. "
                "To take options, name a function that has them as parameters and returns the game."
            )
        return found
    if not callable(found):
        raise InputError(f"{name} is {brief(found)}, not a Game, a BlackBoxGame or a function that returns one.")
    arguments = read_arguments(name, found, options)
    try:
        with contextlib.redirect_stdout(sys.stderr), making_one_game():
            game = found(**arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} failed to make its game.\n{users_traceback(error)}") from error
    if not isinstance(game, AnyGame):
        raise InputError(f"{name} returned {brief(game)}, not a Game or a BlackBoxGame.")
    return game


def load_game(name: str, options: Mapping[str, Any] | None = None) -> tuple[AnyGame, GameRef]:
    """Loads a built-in or plug-in name, `file.py:name` or `module:name`. Options are values, or text as typed."""
    reference, options = identify(name), plain(options or {})
    entry = None if ":" in name else catalog.find(name)
    if entry and entry.model:
        module, factory = split_target(entry.target)
        chosen = read_model(name, entry.model, options)
        game = getattr(importlib.import_module(module), factory)(chosen)
    else:
        where, attribute = split_target(target := entry.target if entry else reference.name)
        with offspring_tied():
            found = load_object(target)
            adopt_modes()
            game = make_game(name, found, options)
        _recipes[original(game)] = Recipe(load_module(where).__name__, attribute, options)
    game = copy_of(game, name=game.name or name.rpartition("/")[2])
    _loaded[game] = reference.model_copy(update={"options": options})
    return game, _loaded[game]


def locate(target: object, *, pool: bool = False) -> GameRef:
    """A reference from which `load_object` rebuilds any object, such as an optimizer. See `reference_to`."""
    reference = identify(find_target(target, pool=pool))
    if file := file_of(reference):
        note_versions(file)
    return reference


def reference_to(game: AnyGame, *, pool: bool = False) -> GameRef:
    """A reference from which `load_game` rebuilds the game in another process.

    A game made in a script, a notebook or a function is written out as a file of its own. A standing `pool` of workers
    loads only the files that it was started with, so there the game must have a name in one.
    """
    return _loaded.get(game) or locate(game, pool=pool)
