"""Digests of all that a game is made of: its functions, the values that they reach, and the files that those name.

A hash of the source misses a notebook's variables and a data file, and minds a comment.
"""

import dataclasses
import enum
import functools
import hashlib
import inspect
import io
import math
import pickle
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from nashflock_games.game import AnyGame
from nashflock_games.loading.data_files import file_digest, files_named, named_in_source
from nashflock_games.loading.snippets import instructions
from nashflock_games.loading.sources import code_hash, is_installed, source_files
from nashflock_games.program import Program
from nashflock_games.sequential import SeveralMoves
from nashflock_games.spaces import Space

# These fields change no play.
_LABELS = ("name", "equilibrium", "player_names", "action_names", "observation_names")
# Each member of a small container has a digest of its own, so that a counter among them hides no other.
_FEW_MEMBERS, _MOST_DIGESTS = 32, 1000
_DIGITS = 12
_FILE = "the file "


class Ingredients(BaseModel):
    """Digests, by the way from the game to each thing: `payoffs.demand`, say."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    # Of the game's files without their comments. Empty if it has none.
    source: str
    # Functions and plain values. Some may come from the clock or the environment, and differ in every process.
    values: dict[str, str]
    # Arrays and files.
    data: dict[str, str]
    # Some of the game could not be looked into, or changes as it is played. Any edit may have altered that.
    partial: bool = False

    def unchanged_in(self, later: "Ingredients") -> "Ingredients":
        """What plays have changed meanwhile is the game's scratch space, such as a counter, a cache or a log."""
        now = later.values | later.data
        scratch = tuple(name for name, digest in (self.values | self.data).items() if now.get(name) != digest)
        within = tuple(f"{name}{joint}" for name in scratch for joint in ".[")
        values, data = (
            {name: digest for name, digest in own.items() if name not in scratch and not name.startswith(within)}
            for own in (self.values, self.data)
        )
        partial = self.partial or any(not name.startswith(_FILE) for name in scratch)
        return Ingredients(source=self.source, values=values, data=data, partial=partial)

    def has_actions_of(self, game: AnyGame) -> bool:
        walk = _Walk(None)
        for name in ("players", "moves") if isinstance(game, SeveralMoves) else ("actions",):
            walk.note(name, getattr(game, name))
        return all(self.values.get(name) == digest for name, digest in walk.values.items())

    def changed_in(self, later: "Ingredients", *, data_only: bool) -> list[str]:
        changed = [name for name, digest in self.data.items() if later.data.get(name, digest) != digest]
        values = {} if data_only else self.values
        return changed + [name for name, digest in values.items() if later.values.get(name) != digest]


def ingredients(game: AnyGame, file: Path | None = None, *, written_before: float = math.inf) -> Ingredients:
    """`file` is the one that defines the game. Data files that were written later than the time given are left out."""
    walk = _Walk(file)
    walk.note("kind", type(game).__name__)
    for field in dataclasses.fields(game):
        if field.name not in _LABELS:
            walk.note(field.name, getattr(game, field.name))
    files = files_named(walk.texts, walk.folders) | (named_in_source(file) if file else set())
    for name in sorted({path.name for path in files}):
        namesakes = [path for path in files if path.name == name]
        if digests := sorted(filter(None, (file_digest(path, written_before) for path in namesakes))):
            walk.data[_FILE + name] = _digest(digests)
    source = code_hash(file)[:_DIGITS] if file else ""
    return Ingredients(source=source, values=walk.values, data=walk.data, partial=walk.partial)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:_DIGITS]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class _Contents(pickle.Pickler):
    """A library's object as bytes, which are only hashed."""

    def persistent_id(self, obj: Any) -> str | None:
        """A SciPy distribution holds NumPy's global generator, whose state is no part of the game."""
        return "generator" if isinstance(obj, np.random.RandomState) else None


class _Walk:
    def __init__(self, file: Path | None) -> None:
        self.partial = False
        self.values: dict[str, str] = {}
        self.data: dict[str, str] = {}
        # What may be the name of a file, and where it may lie.
        self.texts: set[str] = set()
        self.folders: set[Path] = set()
        self._own_files: Collection[Path] = source_files(file) if file else ()
        # Each object is kept, so that no other takes over its id.
        self._seen: dict[int, object] = {}

    def note(self, name: str, value: Any) -> None:
        is_array = hasattr(type(value), "__array__") and not isinstance(value, np.generic)
        (self.data if is_array else self.values)[name] = _digest(self._describe(name, value))

    def _describe(self, name: str, value: Any) -> object:
        if value is None or isinstance(value, int | float | complex | bytes | np.generic | enum.Enum | range):
            return repr(value)
        if isinstance(value, str | Path):
            self.texts.add(text := str(value))
            # A game may be moved, and may work in a temporary folder.
            return (Path(text).name if Path(text).suffix else "a place") if text.startswith("/") else text
        if isinstance(value, Space):
            return value.to_json()
        if isinstance(value, ModuleType):
            return "a module" if self._is_own(vars(value).get("__file__")) else value.__name__
        if id(value) in self._seen and not isinstance(value, tuple | frozenset):
            return "seen before"
        self._seen[id(value)] = value
        try:
            return self._composite(name, value)
        except Exception:  # Inspecting a user's object can run the user's code.
            self.partial = True
            return type(value).__name__

    def _composite(self, name: str, value: Any) -> object:
        if isinstance(value, FunctionType):
            return self._function(name, value)
        if isinstance(value, MethodType):
            return self._members(name, {".self": value.__self__, ".method": value.__func__})
        if isinstance(value, functools.partial):
            return self._members(name, {".func": value.func, ".args": value.args, ".keywords": value.keywords})
        if isinstance(value, np.vectorize):
            return self._describe(name, value.pyfunc)
        if isinstance(value, Program):
            self.folders.add(value.cwd)
            return [self._describe(name, word) for word in value.command]
        if isinstance(value, dict):
            return self._members(name, {f"[{self._describe(name, key)}]": own for key, own in value.items()})
        if isinstance(value, list | tuple):
            if all(isinstance(own, Space | int | float) for own in value):
                return [self._describe(name, own) for own in value]
            return self._members(name, {f"[{index}]": own for index, own in enumerate(value)})
        if isinstance(value, set | frozenset):
            return sorted(_digest(self._describe(name, own)) for own in value)
        if isinstance(value, type):
            return self._class(name, value)
        if hasattr(type(value), "__array__"):
            return self._array(name, np.asarray(value))
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return [self._describe(name, getattr(value, holder, None)) for holder in ("fget", "__func__", "func")]
        if callable(value) and hasattr(value, "__wrapped__"):
            return self._describe(name, value.__wrapped__)
        if isinstance(value, SimpleNamespace):
            return self._members(name, {f".{key}": own for key, own in vars(value).items()}, apart=True)
        if self._is_own_class(type(value)):
            # With slots, the state is a pair of dictionaries.
            state: Any = object.__getstate__(value)
            parts = state if isinstance(state, tuple) else [state]
            attributes = {f".{key}": own for part in parts if part for key, own in part.items()}
            return self._members(name, {".class": type(value), **attributes}, apart=True)
        _Contents(buffer := io.BytesIO()).dump(value)
        return hashlib.sha256(buffer.getbuffer()).hexdigest()

    def _members(self, name: str, members: dict[str, Any], *, apart: bool = False) -> object:
        if (apart or len(members) <= _FEW_MEMBERS) and len(self.values) + len(self.data) < _MOST_DIGESTS:
            for key, value in members.items():
                self.note(name + key, value)
            # An object may gain attributes as it is used.
            return None if apart else sorted(members)
        return [(key, _digest(self._describe(name + key, members[key]))) for key in sorted(members)]

    def _function(self, name: str, function: FunctionType) -> object:
        code, scope = function.__code__, function.__globals__
        used = {
            f".{key}": cell.cell_contents
            for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
        }
        if not self._is_own(code.co_filename):
            return function.__qualname__, self._members(name, used, apart=True)
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        used |= {f".{own.name}": own.default for own in parameters if own.default is not own.empty}
        words = sorted({word for own in _codes(code) for word in own.co_names})
        used |= {f".{word}": scope[word] for word in words if word in scope and not word.startswith("__")}
        for key, module in list(used.items()):
            used |= self._attributes(key, module, words)
        self.texts.update(text for own in _codes(code) for text in own.co_consts if isinstance(text, str))
        self.folders.add(folder := Path(code.co_filename).parent)
        # A module that the function itself imports may not have been loaded yet.
        imported = [
            code_hash(path) for word in words if word not in scope and (path := folder / f"{word}.py").is_file()
        ]
        return instructions(code), imported, self._members(name, used, apart=True)

    def _attributes(self, key: str, module: Any, words: list[str], depth: int = 3) -> dict[str, Any]:
        """Those of the author's own module that a function may use."""
        if not (depth and isinstance(module, ModuleType) and self._is_own(vars(module).get("__file__"))):
            return {}
        found = {f"{key}.{word}": vars(module)[word] for word in words if word in vars(module)}
        for inner, value in list(found.items()):
            found |= self._attributes(inner, value, words, depth - 1)
        return found

    def _class(self, name: str, kind: type) -> object:
        if not self._is_own_class(kind):
            return kind.__qualname__
        members = {
            f".{key}": value
            for base in reversed([own for own in kind.__mro__ if self._is_own_class(own)])
            for key, value in vars(base).items()
            if not key.startswith(("__", "_abc")) or isinstance(value, FunctionType)
        }
        return self._members(name, members, apart=True)

    def _array(self, name: str, array: np.ndarray) -> object:
        if array.dtype.hasobject:
            return [self._describe(name, own) for own in array.ravel().tolist()]
        if array.dtype == float:
            # Another processor may compute other last bits.
            with np.errstate(all="ignore"):
                array = array.astype(np.float32)
        return array.shape, hashlib.sha256(array.tobytes()).hexdigest()

    def _is_own_class(self, kind: type) -> bool:
        home = sys.modules.get(kind.__module__)
        return kind.__module__ == "__main__" or home is None or self._is_own(vars(home).get("__file__"))

    def _is_own(self, file: str | None) -> bool:
        """The author's, and neither a library's nor ours."""
        if not file or file.startswith("<frozen"):
            return False
        path = Path(file)
        return path in self._own_files or not (is_installed(path) or path.is_relative_to(Path(__file__).parents[1]))
