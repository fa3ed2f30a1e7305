"""Reads a game's Python source, and hashes it alike on every host."""

import ast
import codecs
import hashlib
import importlib.util
import sysconfig
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from nashflock_games.errors import InputError

_WIDE_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_source(path: Path) -> str:
    """The text with plain line ends, also if Windows saved it with a byte-order mark or as UTF-16."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        data = path.read_bytes()
        wide = next((encoding for marks, encoding in _WIDE_ENCODINGS if data.startswith(marks)), None)
        text = importlib.util.decode_source(data.decode(wide).encode() if wide else data)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (SyntaxError, UnicodeError, LookupError):
        raise InputError(f"{path} is not UTF-8 text, and does not declare its encoding. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} holds zero bytes, as UTF-16 without a byte-order mark does. Save it as UTF-8.")
    return text


def is_installed(path: Path) -> bool:
    """Whether every Python of this environment can import the file without help."""
    in_library = path.is_relative_to(sysconfig.get_path("stdlib"))
    return in_library or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def import_root(path: Path) -> tuple[Path, tuple[str, ...]]:
    """The folder from which a file is imported, and the packages between the two."""
    root = path.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root = root.parent
    return root, path.parent.relative_to(root).parts


def _imported_names(text: str, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    try:
        tree = ast.parse(text)
    except (SyntaxError, RecursionError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, alias.name) for alias in node.names)


def _own_imports(path: Path, text: str, root: Path) -> Iterator[Path]:
    """The author's own files that this one imports: those beside it, or in an installed package, those within it."""
    package = path.parent.relative_to(root).parts
    for name in _imported_names(text, package):
        if name[0] == "nashflock" or (is_installed(path) and name[:1] != package[:1]):
            continue
        for depth in range(1, len(name) + 1):
            stem = root.joinpath(*name[:depth])
            yield from filter(Path.is_file, (stem.with_name(f"{stem.name}.py"), stem / "__init__.py"))


def source_files(path: Path) -> dict[Path, str]:
    """The text of a file and of the author's own files that it imports, directly or not."""
    root, texts, waiting = import_root(path)[0], {}, [path]
    while waiting:
        if (file := waiting.pop()) not in texts:
            texts[file] = read_source(file)
            waiting += _own_imports(file, texts[file], root)
    return texts


def source_hash(path: Path) -> str:
    """Covers the file and its own imports, but not their names or places, nor data files and external programs."""
    if path.suffix.lower() != ".py":
        return hashlib.sha256(path.read_bytes()).hexdigest()
    texts = source_files(path)
    ordered = [texts.pop(path), *sorted(texts.values())]
    return hashlib.sha256("\0".join(ordered).encode()).hexdigest()


def code_hash(path: Path) -> str:
    """As `source_hash`, but blind to comments, docstrings and layout."""
    codes = {file: _bare(text) for file, text in source_files(path).items()}
    return hashlib.sha256("\0".join([codes.pop(path), *sorted(codes.values())]).encode(errors="replace")).hexdigest()


@lru_cache(maxsize=64)
def _bare(text: str) -> str:
    try:
        tree = ast.parse(text)
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
                del node.body[0]
        return ast.unparse(tree)
    except (SyntaxError, RecursionError):
        return text


def is_main_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test)
