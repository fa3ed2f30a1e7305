"""Finds what no pickle can carry, such as a native library or a pool, so that another process can use its own."""

import ctypes
import functools
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from nashflock_games.game import AnyGame

# A larger container is pickled whole or not at all.
_MOST_MEMBERS = 1000
# An integer above this that is aligned, beside a native library, is taken for an address in it.
_LEAST_POINTER = 2**23

# The name of a root, and then keys of `_parts`.
Route = tuple[Any, ...]


class Place(NamedTuple):
    value: Any
    route: Route
    holder: Any


def variables(owner: Any) -> dict[str, Any]:
    """Of a module, a class or an object, without Python's own."""
    return {name: value for name, value in list(vars(owner).items()) if not name.startswith(("__", "_abc"))}


def _parts(value: Any) -> Mapping[Any, Any] | None:
    """None for what is not looked into."""
    kind = type(value)
    if kind in (dict, list, tuple):
        members = list(value.items() if kind is dict else enumerate(value)) if len(value) <= _MOST_MEMBERS else None
        return dict(members) if members is not None and all(type(key) in (str, int) for key, _ in members) else None
    if kind is FunctionType:
        parts = {"defaults": value.__defaults__, "keywords": value.__kwdefaults__}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):
                parts[f".{name}"] = cell.cell_contents
        return parts
    if kind is MethodType:
        return {"self": value.__self__}
    if kind is functools.partial:
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    return variables(value) if issubclass(kind, ModuleType | type) or hasattr(value, "__dict__") else None


def follow(root: Any, keys: Sequence[Any]) -> Any:
    return functools.reduce(lambda value, key: (_parts(value) or {})[key], keys, root)


def places(roots: Mapping[str, Any], is_own: Callable[[type], bool]) -> Iterator[Place]:
    """All that the roots hold through containers, closures and the author's classes, each under its first root."""
    seen: dict[int, Any] = {}
    for name, root in roots.items():
        waiting = deque(Place(part, (name, key), root) for key, part in (_parts(root) or {}).items())
        while waiting:
            value, route, _ = place = waiting.popleft()
            if id(value) in seen or issubclass(kind := type(value), ModuleType):
                continue
            seen[id(value)] = value
            opened = kind in (dict, list, tuple, FunctionType, MethodType, functools.partial) or issubclass(
                kind, AnyGame
            )
            opened = opened or (is_own(value if issubclass(kind, type) else kind) and not hasattr(kind, "__del__"))
            if opened and (parts := _parts(value)) is not None:
                waiting += (Place(part, (*route, key), value) for key, part in parts.items())
            elif not issubclass(kind, type):
                yield place


def is_native(value: Any) -> bool:
    return issubclass(type(value), ctypes.CDLL)


def is_resource(value: Any, beside_native: bool) -> bool:
    """Whether a copy would be impossible, or would not do for the original."""
    kind = type(value)
    if kind is int:
        return beside_native and value > _LEAST_POINTER and not value % 8
    if kind in (float, str, bytes) or (kind is np.ndarray and not value.dtype.hasobject):
        return False
    if value is sys.stdout or value is sys.stderr:
        return False
    # A bare object is a sentinel, and one with a finalizer owns something.
    if kind is object or is_native(value) or hasattr(kind, "__del__"):
        return True
    try:
        cloudpickle.dumps(value)
    except Exception:
        return True
    return False
