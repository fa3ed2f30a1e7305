"""Finds the object that `file.py:name` or `module:name` stands for."""

import ast
import contextlib
import contextvars
import functools
import importlib
import importlib.util
import linecache
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any
from urllib.parse import quote

from nashflock_games.blame import users_traceback
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame
from nashflock_games.loading.data_files import named_in_source
from nashflock_games.loading.sources import (
    import_root,
    is_installed,
    is_main_guard,
    read_source,
    source_files,
    source_hash,
)
from nashflock_games.options import suggestion
from nashflock_games.playing.precision import x64_confined_to_thread

FILE_MODULE_PREFIX = "nashflock_games.by_path."
# Names the file that `spawned_main.py` restores.
MAIN_VARIABLE = "_NASHFLOCK_MAIN"
# How every file that the exporter writes begins.
EXPORT_MARK = '"""Written by nashflock from a script or notebook'

_loading = contextvars.ContextVar("loading", default=False)
# For each file that has been run, the source and data files that it rested on, and how they stood.
_read: dict[Path, dict[Path, tuple[int, int] | None]] = {}


class _SolveReached(BaseException):
    """Not an Exception, so that a script's own handlers let it pass."""


def halt_if_loading() -> None:
    """Called first by whatever starts a run. A script that is only being read for its game stops there."""
    if _loading.get():
        raise _SolveReached
    spare_unguarded_script()


def stand_in_for_main(file: str) -> None:
    """A pool's started workers run `__main__` again, by the name in its spec. They shall restore this file instead."""
    os.environ[MAIN_VARIABLE] = file
    sys.modules["__main__"].__spec__ = ModuleSpec(f"{__package__}.spawned_main", None)


@functools.cache
def spare_unguarded_script() -> None:
    """Each started worker of a game's pool would run it to its end, and so solve the game again."""
    main = vars(sys.modules["__main__"])
    if main.get("__file__") and not main.get("__spec__"):
        with contextlib.suppress(InputError, SyntaxError):
            if not any(map(is_main_guard, ast.parse(read_source(Path(main["__file__"]))).body)):
                stand_in_for_main(main["__file__"])


def _text(file: str) -> str:
    """As this process was given it, or else as it is now."""
    entry = linecache.cache.get(file, ())
    return "".join(entry[2]) if len(entry) == 4 and entry[1] is None else read_source(Path(file))


def run_until_solve(file: str, namespace: dict[str, Any]) -> None:
    token, namespace["__file__"] = _loading.set(True), file
    try:
        with contextlib.suppress(_SolveReached):
            exec(compile(_text(file), file, "exec", dont_inherit=True), namespace)
    finally:
        _loading.reset(token)


@contextlib.contextmanager
def _running_users_code(where: str, root: Path | None) -> Iterator[None]:
    """While it runs, a file sees its neighbours first, as a script does. Afterwards they shadow nothing."""
    token, arguments, sys.argv = _loading.set(True), sys.argv, [where]
    added = [str(root)] if root and str(root) not in sys.path else []
    sys.path[:0] = added
    importlib.invalidate_caches()
    try:
        # Standard output may be reserved for JSON.
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        raise InputError(f"Loading {where} failed.\n{users_traceback(error)}") from error
    finally:
        _loading.reset(token)
        sys.argv = arguments
        sys.path[:] = [entry for entry in sys.path if entry not in added] + added


def is_file_name(where: str) -> bool:
    return where.lower().endswith(".py") or "/" in where or "\\" in where


def split_target(target: str) -> tuple[str, str]:
    where, _, attribute = target.rpartition(":")
    if not where or not all(part.isidentifier() for part in attribute.split(".")):
        example = f"{where or target}:game"
        raise InputError(f"{target!r} names no object. Write file.py:name or module:name, such as {example}.")
    return where, attribute


def locate_source(where: str) -> tuple[str, Path]:
    """A name for the file or module that holds from any working folder, and its source file."""
    if is_file_name(where):
        path = Path(where).expanduser().resolve()
        if path.suffix.lower() != ".py":
            raise InputError(f"{where} is not a Python file. Put the game in a file that ends in .py.")
        return str(path), path
    if all(part.isidentifier() for part in where.split(".")):
        stem = Path.cwd().joinpath(*where.split("."))
        local = next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)
        if local:
            return str(local.resolve()), local.resolve()
        with _running_users_code(where, None), contextlib.suppress(_SolveReached):
            try:
                spec = importlib.util.find_spec(where)
            except ModuleNotFoundError as error:
                if not f"{where}.".startswith(f"{error.name}."):
                    raise
            else:
                if spec and spec.origin and spec.has_location:
                    return where, Path(spec.origin)
    raise InputError(f"There is no module {where!r} to import. Install it, or name its file: path/to/file.py:name.")


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        return (status := file.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None


def note_versions(path: Path) -> None:
    """For a file that has been run in this process, by us or by the user."""
    _read.setdefault(path, {file: _stamp(file) for file in (*source_files(path), *named_in_source(path))})


def _forget(path: Path) -> None:
    """With the author's modules that it imports, which Python would otherwise keep as they were."""
    imported = {str(file) for file in _read.pop(path) if file != path and not is_installed(file)}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType and name != "__main__" else None
        if file in imported or (file == str(path) and name.startswith(FILE_MODULE_PREFIX)):
            del sys.modules[name]


def _run_file(path: Path) -> ModuleType:
    """Runs a file once for each version of its source and its data, and no further than its first solve."""
    name = FILE_MODULE_PREFIX + source_hash(path)[:8] + quote(str(path), errors="surrogatepass").replace(".", "%2E")
    if any(_stamp(file) != stamp for file, stamp in _read.get(path, {}).items()):
        _forget(path)
    if name in sys.modules:
        return sys.modules[name]
    linecache.cache.pop(str(path), None)
    module = run_file_as(name, path)
    note_versions(path)
    return module


def run_file_as(name: str, path: Path) -> ModuleType:
    text, (root, packages) = _text(str(path)), import_root(path)
    module = sys.modules[name] = ModuleType(name)
    module.__package__ = ".".join(packages)
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
    try:
        with (
            _running_users_code(str(path), root),
            _running_users_code(str(path), path.parent) if packages else contextlib.nullcontext(),
            # A copy sets its run's precision, which must not become that of the session that loads it.
            x64_confined_to_thread() if text.startswith(EXPORT_MARK) else contextlib.nullcontext(),
        ):
            run_until_solve(str(path), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    if text.startswith(EXPORT_MARK):
        # A copy defines everything within functions, where a pool could not find it by name.
        for key, value in vars(module).items():
            is_definition = isinstance(value, FunctionType | type) and value.__module__ == name
            if is_definition and ("<locals>" in value.__qualname__ or key == value.__name__):
                value.__qualname__ = key
    return module


def load_module(where: str) -> ModuleType:
    if where in sys.modules and where != "__main__":
        return sys.modules[where]
    where, path = locate_source(where)
    if not is_file_name(where):
        with _running_users_code(where, None), contextlib.suppress(_SolveReached):
            return importlib.import_module(where)
    return _run_file(path)


def load_object(target: str) -> Any:
    where, attribute = split_target(target)
    module = load_module(where)
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        public = [name for name in vars(module) if not name.startswith("_")]
        games = [name for name in public if isinstance(vars(module)[name], AnyGame)]
        raise InputError(
            f"{where} defines no {attribute!r}.{suggestion(attribute, games) or suggestion(attribute, public)} "
            + (f"Its games are: {', '.join(games)}. " if games else "")
            + "A game must be defined at the top level: outside `if __name__ == '__main__'`, and before any solve."
        ) from None
