"""Pickles of a session's code, for processes that this one starts. No pickle is ever kept with a run."""

import functools
import importlib
import io
import pickle
import random
import sys
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.files import replace_file
from nashflock_games.loading.load import identify
from nashflock_games.reference import GameRef

LOCKS: dict[type, Callable[[], Any]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}
# Each play seeds these, so what draws from them, such as a SciPy distribution, must not get a copy.
_GLOBAL_GENERATORS = (np.random.normal.__self__, random.random.__self__)  # type: ignore[attr-defined]
_CACHED = type(functools.cache(len))


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


class Pickler(cloudpickle.Pickler):
    """Functions keep their place: a script's share one namespace, and those of the `modules` share the module's.

    `shared` numbers by their ids the objects that the other side has already.
    """

    def __init__(self, file: io.BytesIO, shared: Mapping[int, int], modules: Collection[str] = ()) -> None:
        super().__init__(file)
        # The functions and classes that have been met.
        self.definitions: list[Any] = []
        self._shared = shared
        scopes = {name: vars(sys.modules[name]) for name in modules}
        self.globals_ref.update({id(scope): scope for scope in scopes.values()})
        self._fixed: dict[int, str | int] = {id(scope): name for name, scope in scopes.items()}
        self._fixed.update({id(generator): ~index for index, generator in enumerate(_GLOBAL_GENERATORS)})

    def persistent_id(self, obj: Any) -> str | int | None:
        return self._fixed.get(id(obj), self._shared.get(id(obj)))

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) in LOCKS:
            return _new_lock, (list(LOCKS).index(type(obj)),)
        if issubclass(type(obj), FunctionType | type | _CACHED):
            self.definitions.append(obj)
        if type(obj) is _CACHED and (obj.__module__ == "__main__" or "<locals>" in obj.__qualname__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)

    def dump_names(self) -> None:
        """Ends the pickle with what the script calls its functions and classes, since a pool sends them by name."""
        met = set(map(id, self.definitions))
        self.dump({name: value for name, value in list(vars(sys.modules["__main__"]).items()) if id(value) in met})


def _new_lock(kind: int) -> Any:
    return list(LOCKS.values())[kind]()


class Unpickler(pickle.Unpickler):
    """`main` takes the script's variables."""

    def __init__(self, file: io.BytesIO, shared: Sequence[Any], main: dict[str, Any]) -> None:
        super().__init__(file)
        self._shared, self._main, self._name = shared, main, main["__name__"]

    def persistent_load(self, key: str | int) -> Any:
        if isinstance(key, int):
            return _GLOBAL_GENERATORS[~key] if key < 0 else self._shared[key]
        return self._main if key == "__main__" else vars(importlib.import_module(key))

    def load_names(self) -> None:
        self._main.update(names := self.load())
        for name, value in names.items():
            # In the process that pickled it, a class comes back as itself.
            if value.__module__ == "__main__" and vars(sys.modules["__main__"]).get(name) is not value:
                value.__module__ = self._name


def pickled(target: object, refusal: InputError | None = None) -> bytes:
    """`refusal` says why it could not be written out as source."""
    pickler = Pickler(file := io.BytesIO(), {}, ["__main__"])
    try:
        pickler.dump(target)
        pickler.dump_names()
    except Exception as error:
        raise InputError(f"{refusal or 'Workers cannot load it.'}\nNor can it be pickled: {error}") from None
    return file.getvalue()


def unpickled(data: bytes, main: dict[str, Any]) -> Any:
    unpickler = Unpickler(io.BytesIO(data), (), main)
    target = unpickler.load()
    unpickler.load_names()
    return target


def hand_over(target: object, name: str, private_folder: Path) -> GameRef:
    """Writes a module that holds the pickle, so that it is found and shipped as any other file is."""
    path = private_folder / f"pickled_{name}.py"
    text = f"from {__name__} import unpickled\n\nhanded_{name} = unpickled({pickled(target)!r}, globals())\n"
    replace_file(path, text.encode(), mode=0o600)
    return identify(f"{path}:handed_{name}")
