"""Finds or makes a `file.py:name` for an object that lives in this process."""

import ast
import hashlib
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from nashflock_games.errors import InputError
from nashflock_games.files import replace_file
from nashflock_games.game import AnyGame
from nashflock_games.loading.exporting import export, module_address
from nashflock_games.loading.snippets import CannotExport
from nashflock_games.loading.sources import is_main_guard, read_source

# A script whose game hangs on one of these may build another game when a worker runs it.
_UNREPEATABLE = {"argv", "parse_args", "parse_known_args", "input", "stdin"}


def _source_tree(module: ModuleType) -> ast.Module | None:
    try:
        return ast.parse(read_source(Path(vars(module).get("__file__") or "")))
    except (InputError, SyntaxError):
        return None


def _changed_names(node: ast.AST) -> Iterator[str]:
    """The global names that a statement binds, or assigns into."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
        yield from (name for inner in ast.walk(node) if isinstance(inner, ast.Global) for name in inner.names)
    elif isinstance(node, ast.Name | ast.Subscript | ast.Attribute) and isinstance(node.ctx, ast.Store):
        root: ast.AST = node
        while isinstance(root, ast.Subscript | ast.Attribute):
            root = root.value
        yield from [root.id] if isinstance(root, ast.Name) else []
    elif not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _changed_names(child)


def _is_settled(tree: ast.Module, name: str) -> bool:
    """Whether running the file again gives `name` the same meaning: nothing that it uses changes after it is made."""
    changes = [set(_changed_names(statement)) for statement in tree.body]
    made = [index for index, names in enumerate(changes) if name in names]
    if len(made) != 1 or not isinstance(tree.body[made[0]], ast.Assign | ast.AnnAssign):
        return False
    used, before = {name}, 0
    while len(used) > before:
        before = len(used)
        for statement in (statement for statement, names in zip(tree.body, changes, strict=True) if names & used):
            nodes = list(ast.walk(statement))
            local = {node.arg for node in nodes if isinstance(node, ast.arg)}
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
            used |= {node.id for node in nodes if isinstance(node, ast.Name)} - local
            used |= {node.attr for node in nodes if isinstance(node, ast.Attribute)} & _UNREPEATABLE
    count = Counter(changed for names in changes for changed in names)
    for statement, names in zip(tree.body[made[0] + 1 :], changes[made[0] + 1 :], strict=True):
        defined_late = isinstance(statement, ast.FunctionDef | ast.ClassDef) and all(count[n] == 1 for n in names)
        if names & used and not defined_late:
            return False
    guarded = (names for statement, names in zip(tree.body, changes, strict=True) if is_main_guard(statement))
    return used.isdisjoint(_UNREPEATABLE) and all(map(used.isdisjoint, guarded))


def _name_in(module: ModuleType, target: object) -> str | None:
    names = [name for name, value in list(vars(module).items()) if value is target]
    tree = _source_tree(module) if names else None
    name = next((name for name in names if tree and _is_settled(tree, name)), None)
    return name and f"{module_address(module)}:{name}"


def _export_folder() -> Path:
    cache = os.environ.get("NASHFLOCK_CACHE_DIR") or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "nashflock")
    try:
        folder = Path(cache, "games").expanduser()
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        # Workers run what they find there, so nobody else may be able to write to it.
        if folder.stat().st_uid == os.getuid() and not folder.stat().st_mode & 0o022 and os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    return Path(tempfile.mkdtemp(prefix="nashflock-games-"))


def _write_out(target: object, kind: str) -> str:
    text, name = export(target, kind)
    source, origin = text.encode(), Path(vars(sys.modules["__main__"]).get("__file__") or "notebook").stem
    path = _export_folder() / f"{origin}_{hashlib.sha256(source).hexdigest()[:12]}.py"
    replace_file(path, source, mode=0o600)
    return f"{path}:{name}"


def find_target(target: object, *, pool: bool) -> str:
    main = sys.modules["__main__"]
    for module in list(sys.modules.values()):
        if type(module) is ModuleType and module is not main and (found := _name_in(module, target)):
            return found
    name = "game" if isinstance(target, AnyGame) else "function" if callable(target) else "optimizer"
    reason = (
        "they load only files that they were started with, and no file defines it once and for all at its top level"
    )
    if not pool:
        # A written-out copy holds today's values, and spares the workers whatever else the script does.
        try:
            return _write_out(target, name)
        except (CannotExport, OSError) as error:
            reason = str(error)
    if found := _name_in(main, target):
        return found
    raise InputError(
        f"Workers cannot load this {name}: {reason}. Move the {name}, with the functions and data that it uses, to the "
        f"top level of a file such as my_{name}.py, as `{name} = ...`, and use `from my_{name} import {name}`."
        + (f" Start the workers with `--game my_{name}.py:{name}`." if pool else " Or solve it without workers.")
    )
