"""Writes an object of a script or notebook out as a Python file: its functions' source, and the values that they use.

The file is plain source that anyone can read, and none of the script's other work is in it.
"""

import argparse
import ast
import dataclasses
import enum
import functools
import inspect
import math
import re
import sys
from pathlib import Path
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from nashflock_games.game import AnyGame
from nashflock_games.loading.importing import EXPORT_MARK, FILE_MODULE_PREFIX
from nashflock_games.loading.snippets import CannotExport, class_source, function_source, outside_names
from nashflock_games.loading.sources import is_installed
from nashflock_games.program import Program
from nashflock_games.spaces import Box, Discrete, Product, Simplex, space_from_json

_MOST_VALUES = 200_000
# Format 1. Run folders point to these files, so the names that they import, and those of the game's classes, must stay.
_HEADER = '''{mark}, so that other processes can load the {kind}."""

from __future__ import annotations

from nashflock_games.exporting import instance as _instance
from nashflock_games.importing import load_module as _module, load_object as _object
'''


def instance(cls: Any, attributes: dict[str, Any]) -> Any:
    """Used by the written files, to rebuild an object as it stood without running its constructor again."""
    built = cls.__new__(cls)
    vars(built).update(attributes)
    return built


def module_address(module: ModuleType) -> str:
    """Its name if any process can import it by that, or else its file."""
    file, name = vars(module).get("__file__"), module.__name__
    ours = name.partition(".")[0].partition("_")[0] == "nashflock"
    if not file or not file.endswith(".py"):
        return name
    by_name = (ours or is_installed(Path(file))) and name != "__main__" and not name.startswith(FILE_MODULE_PREFIX)
    return name if by_name else str(Path(file).resolve())


def _importable(value: Any) -> str | None:
    home = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    if not isinstance(home, str) or not isinstance(name, str) or home == "__main__":
        return None
    for module in filter(None, map(sys.modules.get, (home, "scipy.special"))):
        found: Any = module
        for part in name.split("."):
            found = getattr(found, part, None)
        if found is value:
            return f"_object({f'{module_address(module)}:{name}'!r})"
    return None


def _is_plain_object(value: Any) -> bool:
    """Whether its attributes are all that there is to it. A library's objects may hold more than they show."""
    kind = type(value)
    if isinstance(value, SimpleNamespace | argparse.Namespace):
        return True
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    is_own = kind.__module__ == "__main__" or (file is not None and not is_installed(Path(file)))
    return is_own and hasattr(value, "__dict__") and kind.__new__ is object.__new__


class _Writer:
    def __init__(self) -> None:
        self.statements: list[str] = []
        self._main = vars(sys.modules["__main__"])
        # Each written object is kept, so that no other takes over its id.
        self._written: dict[int, tuple[Any, str | None]] = {}
        self._globals: set[str] = set()
        self._deferred: list[str] = []
        self._values = 0

    def write(self, value: Any, name: str) -> str:
        """Binds the value to `name`, or to a longer name if its functions know another object by that one."""
        expression = self._express(value)
        while self._deferred:
            self._bind_global(self._deferred.pop())
        while name in self._globals and self._main[name] is not value:
            name += "_"
        self.statements.append(f"{name} = {expression}")
        return name

    def _express(self, value: Any) -> str:
        self._values += value.size if isinstance(value, np.ndarray) else 1
        if self._values > _MOST_VALUES:
            raise CannotExport(f"it uses over {_MOST_VALUES} values")
        if value is None or value is ... or type(value) in (bool, int, str, bytes, range, slice):
            return repr(value)
        if type(value) is float:
            return repr(value) if math.isfinite(value) else f"_object('builtins:float')('{value}')"
        if id(value) not in self._written:
            self._written[id(value)] = value, None
            expression, name = self._build(value), f"_value_{len(self.statements)}"
            self.statements.append(f"{name} = {expression}")
            self._written[id(value)] = value, name
        if (known := self._written[id(value)][1]) is None:
            raise CannotExport(f"an object of type {type(value).__name__} contains itself")
        return known

    def _call(self, function: Any, /, *arguments: Any, **keywords: Any) -> str:
        parts = [*map(self._express, arguments), *(f"{name}={self._express(v)}" for name, v in keywords.items())]
        return f"{self._express(function)}({', '.join(parts)})"

    def _build(self, value: Any) -> str:
        kind = type(value)
        if kind in (list, tuple, set, frozenset):
            items = "".join(f"{self._express(item)}, " for item in value)
            return (
                f"({items})" if kind is tuple else f"[{items}]" if kind is list else f"{self._express(kind)}([{items}])"
            )
        if kind is dict:
            return "{" + ", ".join(f"{self._express(k)}: {self._express(v)}" for k, v in value.items()) + "}"
        if isinstance(value, ModuleType) and vars(value) is not self._main:
            return f"_module({module_address(value)!r})"
        return _importable(value) or self._build_code(value) or self._build_data(value)

    def _build_code(self, value: Any) -> str | None:
        if isinstance(value, type) and value.__module__ == "__main__":
            return self._define(class_source(value), self._main, {})
        if isinstance(value, MethodType):
            return f"{self._express(value.__self__)}.{value.__name__}"
        if type(value) is functools.partial:
            return self._call(functools.partial, value.func, *value.args, **value.keywords)
        inner = inspect.unwrap(value) if callable(value) else None
        if not isinstance(inner, FunctionType):
            return None
        if inner is not value and getattr(function_source(inner), "decorator_list", None):
            return self._function(inner, decorated=True)
        if isinstance(value, FunctionType):
            return self._function(value, decorated=False)
        # jax.jit changes a function's speed alone.
        return self._express(value.__wrapped__) if type(value).__name__ == "PjitFunction" else None

    def _build_data(self, value: Any) -> str:
        kind, jax = type(value), sys.modules.get("jax")
        if kind is Box:
            return self._call(Box, *(b.reshape(value.shape).tolist() for b in (value.lower, value.upper)), value.shape)
        if kind is Product:
            return f"{self._express(space_from_json)}({self._express(value.to_json())})"
        if isinstance(value, AnyGame | Simplex | Discrete):
            # Without names or roles, a game keeps the file, and so the hash, that it had before games could have any.
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            given = {k: v for k, v in fields.items() if v is not None or not k.endswith(("_names", "roles"))}
            return self._call(kind, **given)
        if kind is Program:
            return self._call(kind, value.command, timeout=value.timeout, restarts=value.restarts, cwd=str(value.cwd))
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufU":
            array = f"{self._call(np.array, value.ravel().tolist(), str(value.dtype))}.reshape({value.shape})"
            return array if kind is np.ndarray else f"{array}[()]"
        if jax and isinstance(value, jax.Array) and not jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return self._call(jax.numpy.asarray, np.asarray(value))
        if isinstance(value, Path):
            return self._call(Path, str(value.absolute()))
        if isinstance(value, enum.Enum):
            return f"{self._express(kind)}[{value.name!r}]"
        if isinstance(value, tuple) and hasattr(kind, "_make"):
            return self._call(kind, *value)
        if _is_plain_object(value):
            return f"_instance({self._express(kind)}, {self._express(dict(vars(value)))})"
        raise CannotExport(f"it uses an object of type {kind.__module__}.{kind.__qualname__}, which has no source form")

    def _function(self, function: FunctionType, *, decorated: bool) -> str:
        node = function_source(function)
        if isinstance(node, ast.FunctionDef) and not decorated:
            node.decorator_list = []
        node.args.defaults = [ast.Name(self._express(value)) for value in function.__defaults__ or ()]
        keywords = function.__kwdefaults__ or {}
        node.args.kw_defaults = [
            ast.Name(self._express(keywords[arg.arg])) if arg.arg in keywords else None for arg in node.args.kwonlyargs
        ]
        try:
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:
            raise CannotExport(f"`{function.__qualname__}` uses a variable that has no value yet") from None
        enclosed = dict(zip(function.__code__.co_freevars, cells, strict=True))
        if function.__name__ in enclosed and inspect.unwrap(enclosed[function.__name__]) is function:
            del enclosed[function.__name__]
        return self._define(node, function.__globals__, enclosed)

    def _define(
        self, node: ast.FunctionDef | ast.Lambda | ast.ClassDef, scope: dict[str, Any], enclosed: dict[str, Any]
    ) -> str:
        """Wraps the definition in a function whose parameters stand for the variables around it."""
        label = getattr(node, "name", "lambda")
        wrapper = ast.parse(f"def _define({', '.join(enclosed)}): return {getattr(node, 'name', None)}").body[0]
        assert isinstance(wrapper, ast.FunctionDef)
        wrapper.body = [ast.Return(node)] if isinstance(node, ast.Lambda) else [node, *wrapper.body]
        source = ast.unparse(wrapper)
        try:
            arguments = list(map(self._express, enclosed.values()))
        except CannotExport as error:
            raise CannotExport(f"in `{label}`, {error}") from None
        for name, deferred in outside_names(source).items():
            if name not in scope:
                continue
            if scope is not self._main:
                wrapper.args.args.append(ast.arg(name))
                arguments.append(self._foreign_global(scope, name))
            elif deferred:
                self._deferred.append(name)
            else:
                self._bind_global(name)
            self._import_submodules(name, scope[name], source)
        if any(isinstance(inner, ast.Import | ast.ImportFrom) for inner in ast.walk(node)):
            beside = Path(scope.get("__file__") or ".").parent.absolute()
            self.statements.append(f"_module('sys').path.append({str(beside)!r})")
        wrapper.name = f"_define_{len(self.statements)}"
        self.statements.append(f"\n{ast.unparse(wrapper)}\n")
        return f"{wrapper.name}({', '.join(arguments)})"

    def _foreign_global(self, scope: dict[str, Any], name: str) -> str:
        home = sys.modules.get(scope.get("__name__", ""))
        if home is None or isinstance(scope[name], ModuleType | int | float | str):
            return self._express(scope[name])
        return f"_module({module_address(home)!r}).{name}"

    def _bind_global(self, name: str) -> None:
        if name not in self._globals:
            self._globals.add(name)
            try:
                self.statements.append(f"{name} = {self._express(self._main[name])}")
            except CannotExport as error:
                raise CannotExport(f"in `{name}`, {error}") from None

    def _import_submodules(self, name: str, value: Any, source: str) -> None:
        """`import a.b` binds only `a`."""
        if isinstance(value, ModuleType) and module_address(value) == value.__name__:
            for part in sorted(set(re.findall(rf"\b{name}\.(\w+)", source))):
                if f"{value.__name__}.{part}" in sys.modules:
                    self.statements.append(f"_module('{value.__name__}.{part}')")


def export(value: object, kind: str) -> tuple[str, str]:
    """The source of a file that defines an equal of `value`, and its name there."""
    writer = _Writer()
    if "jax" in sys.modules and sys.modules["jax"].config.jax_enable_x64:
        writer.statements.append("_module('jax').config.update('jax_enable_x64', True)")
    try:
        name = writer.write(value, kind)
    except CannotExport:
        raise
    except Exception as error:  # Inspecting a user's object can run the user's code.
        raise CannotExport(f"one of its objects could not be read ({error!r})") from error
    return "\n".join([_HEADER.format(mark=EXPORT_MARK, kind=kind), *writer.statements, ""]), name
