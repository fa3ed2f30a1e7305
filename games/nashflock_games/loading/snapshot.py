"""A game as it stands in this process, for one that this process starts.

A script's or a notebook's functions go by value. The author's modules are imported again, and their variables are then
set as they are here. What no pickle can carry is taken from where those modules, or the game's factory, make it anew.
"""

import ast
import importlib
import io
import linecache
import marshal
import pickle
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from nashflock_games.game import AnyGame
from nashflock_games.loading.importing import FILE_MODULE_PREFIX, run_until_solve, stand_in_for_main
from nashflock_games.loading.load import Recipe, recipe_of
from nashflock_games.loading.pickling import LOCKS, Pickler, Unpickler
from nashflock_games.loading.resources import Place, Route, follow, is_native, is_resource, places, variables
from nashflock_games.loading.sources import is_installed
from nashflock_games.playing.generators import Generators
from nashflock_games.playing.precision import original

# The root of routes into the game that the recipe makes.
_MADE = ""


@dataclass
class _Header(MetaPathFinder, Loader):
    """What must be in place before the pickle is read. It imports the author's modules from the text sent along."""

    path: list[str]
    arguments: list[str]
    lines: dict[str, Any]
    # Each module's file, and a package's folders.
    modules: dict[str, tuple[str | None, list[str] | None]]
    script: str | None
    recipe: Recipe | None
    routes: list[Route]
    has_own_main: bool

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name not in self.modules:
            return None
        file, folders = self.modules[name]
        spec = spec_from_file_location(name, file or "", loader=self, submodule_search_locations=folders)
        return spec if file or folders is not None else None

    def exec_module(self, module: ModuleType) -> None:
        if file := self.modules[module.__name__][0]:
            run_until_solve(file, vars(module))


def _own_modules() -> dict[str, ModuleType]:
    """The author's, as against libraries and ours."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and module is not sys.modules["__main__"]
        if name.startswith(FILE_MODULE_PREFIX) or name.partition(".")[0].partition("_")[0] != "nashflock"
        if str(file := vars(module).get("__file__")).endswith(".py") and not is_installed(Path(str(file)))
    }


def _rebound_names(script: str) -> set[str]:
    """The variables that may no longer hold what running the script up to its first solve gives them."""
    count: Counter[str] = Counter()
    for statement in ast.parse("".join(linecache.getlines(script))).body:
        if not isinstance(statement, ast.FunctionDef | ast.ClassDef):
            nodes = ast.walk(statement)
            names = [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]
            count.update(names * (2 if isinstance(statement, ast.For | ast.While) else 1))
    return {name for name, times in count.items() if times > 1}


def _is_log(value: Any) -> bool:
    is_open = type(value) is io.TextIOWrapper and not value.closed
    return is_open and not value.readable() and Path(str(getattr(value, "name", ""))).is_file()


class _Survey(Pickler):
    """Notes the modules that the game reaches, and leaves out each resource that the other side can make."""

    def __init__(self, game: AnyGame, script: str | None, as_it_stands: bool) -> None:
        self.file, self.own, self.as_it_stands = io.BytesIO(), _own_modules(), as_it_stands
        super().__init__(self.file, {}, ["__main__", *self.own])
        self.reached: dict[str, ModuleType] = {}
        self.routes: list[Route] = []
        # Objects whose attributes are still to be sent.
        self.owners: list[Any] = []
        self._numbers: dict[int, int] = {}
        made, recipe = original(game), recipe_of(game)
        self._reach(recipe and recipe.module)
        if not as_it_stands:
            fields = {name: value for name, value in vars(made).items() if callable(value)}
            self._places = {id(value): Place(value, (_MADE, name), None) for name, value in fields.items()}
            return
        roots = {**self.own, _MADE: recipe and made, "__main__": script and sys.modules["__main__"]}
        rebound, self._places = _rebound_names(script) if script else set(), {}
        for place in places(roots, self._is_own):
            # What can simply be made anew is no reason to run a script again.
            minor = type(place.value) in (*LOCKS, object) or _is_log(place.value)
            if place.route[0] != "__main__" or not (minor or place.route[1] in rebound):
                self._places[id(place.value)] = place
        native = any(is_native(place.value) for place in self._places.values())
        self._is_resource = lambda value: is_resource(value, native)
        # What holds a resource may also be held by a thread, so it stays the same object, with our attributes.
        self._holders: dict[int, list[Place]] = {}
        for place in self._places.values():
            if self._is_own(type(place.holder)):
                self._holders.setdefault(id(place.holder), []).append(place)

    def _is_own(self, kind: type) -> bool:
        return kind.__module__ == "__main__" or kind.__module__ in self.own

    def _reach(self, name: object) -> None:
        if isinstance(name, str) and name in self.own and name not in self.reached:
            self.reached[name] = self.own[name]
            self.owners.append(self.own[name])

    def _route_to(self, obj: Any) -> Route | None:
        if place := self._places.get(id(obj)):
            return place.route if not self.as_it_stands or self._is_resource(obj) else None
        held = self._holders.get(id(obj), ()) if self.as_it_stands else ()
        return next((place.route[:-1] for place in held if self._is_resource(place.value)), None)

    def persistent_id(self, obj: Any) -> str | int | None:
        if (key := super().persistent_id(obj)) is not None:
            self._reach(key)
            return key
        if id(obj) not in self._numbers and (route := self._route_to(obj)):
            self._numbers[id(obj)] = len(self.routes)
            self.routes.append(route)
            self._reach(route[0])
            self.owners += [obj] * (self._is_own(type(obj)) and hasattr(obj, "__dict__"))
        return self._numbers.get(id(obj))

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is CodeType:
            # cloudpickle would drop the file's name, which tracebacks and warnings show.
            return marshal.loads, (marshal.dumps(obj),)
        if _is_log(obj):
            return open, (obj.name, "a", 1, obj.encoding)
        known = len(self.definitions)
        reduced = super().reducer_override(obj)
        self._reach(obj.__name__ if type(obj) is ModuleType else obj.__module__ if self.definitions[known:] else None)
        self.owners += [obj] * (type(obj) is type and obj.__module__ in self.own and reduced is NotImplemented)
        return reduced


class Snapshot:
    """If not `as_it_stands`, a game that was loaded by name is only loaded again."""

    def __init__(self, game: AnyGame, as_it_stands: bool) -> None:
        script = vars(sys.modules["__main__"]).get("__file__")
        script = script if script and Path(script).is_file() else None
        survey = _Survey(game, script, as_it_stands)
        survey.dump(game)
        while as_it_stands and survey.owners:
            survey.dump((owner := survey.owners.pop(), dict(_attributes(owner))))
        survey.dump(None)
        has_own_main = any(own.__module__ == "__main__" for own in survey.definitions)
        survey.dump_names()
        # The other side's `definitions` are in the same order.
        self.definitions = list(survey.definitions)
        survey.dump(self.definitions)
        names = {name.rsplit(".", up)[0] for name in survey.reached for up in range(name.count(".") + 1)}
        scopes = {name: vars(sys.modules[name]) for name in names if not name.startswith("nashflock")}
        modules = {
            name: (scope.get("__file__"), list(scope["__path__"]) if "__path__" in scope else None)
            for name, scope in scopes.items()
        }
        files = [file for file in (script, *(module.__file__ for module in survey.reached.values())) if file]
        header = _Header(
            sys.path, sys.argv, _lines(files), modules, script, recipe_of(game), survey.routes, has_own_main
        )
        self.data = pickle.dumps(header) + survey.file.getvalue()


def _attributes(owner: Any) -> Iterator[tuple[str, Any]]:
    if type(owner) is type:
        # Methods and the like come with the class's source.
        yield from ((name, value) for name, value in variables(owner).items() if not hasattr(value, "__get__"))
    else:
        yield from variables(owner).items()
        yield from [("__class__", type(owner))] * (type(owner).__module__ == "__main__")


def _lines(files: list[str]) -> dict[str, Any]:
    """These files as they are now, whatever is edited during the run, and a notebook's cells for its tracebacks."""
    lines = {file: entry for file, entry in list(linecache.cache.items()) if len(entry) == 4 and entry[1] is None}
    for file in set(files) - set(lines):
        linecache.checkcache(file)
        lines[file] = 0, None, linecache.getlines(file), file
    return lines


def restore(file: str, main: dict[str, Any]) -> tuple[AnyGame, list[Any]]:
    """The game, and the snapshot's `definitions`. `main` takes the script's variables."""
    data = io.BytesIO(Path(file).read_bytes())
    header: _Header = pickle.load(data)
    sys.path[:], sys.argv[:] = header.path, header.arguments
    linecache.cache.update(header.lines)
    sys.meta_path.insert(0, header)
    # A factory is called even if nothing is taken from its game, for what it does to libraries.
    roots: dict[str, Any] = {_MADE: header.recipe and header.recipe.make()}
    if header.script and any(route[0] == "__main__" for route in header.routes):
        name, main["__name__"] = main["__name__"], "__mp_main__"
        sys.modules.setdefault("__mp_main__", sys.modules["__main__"])
        run_until_solve(header.script, main)
        main["__name__"], roots["__main__"] = name, dict(main)
    shared = [follow(roots.get(root) or importlib.import_module(root), keys) for root, *keys in header.routes]
    if header.has_own_main:
        stand_in_for_main(file)
    unpickler = Unpickler(data, shared, main)
    game = unpickler.load()
    for owner, attributes in iter(unpickler.load, None):
        for key, value in attributes.items():
            (type if type(owner) is type else object).__setattr__(owner, key, value)
    unpickler.load_names()
    return game, unpickler.load()


def restore_in_pool(file: str, main: dict[str, Any]) -> None:
    restore(file, main)
    Generators().reseed()
