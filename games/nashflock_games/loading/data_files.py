"""The files that a game may read: those whose names are written in its code."""

import ast
import hashlib
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from nashflock_games.errors import InputError
from nashflock_games.loading.sources import code_hash, is_main_guard, source_files

_LONGEST_NAME, _MOST_NAMES = 300, 5000
# Of a larger file only the start and the size count.
_MOST_BYTES = 2**26


def _is(kind: Callable[[Path], bool], path: Path) -> bool:
    try:
        return kind(path)
    except OSError:  # Too long a name, say.
        return False


def files_named(texts: Iterable[str], folders: Iterable[Path]) -> set[Path]:
    """In the `folders`, the working folder, or a folder that another of the texts names. Logs are left out."""
    names = sorted(text for text in texts if 0 < len(text) <= _LONGEST_NAME and not text.endswith(".log"))[:_MOST_NAMES]
    places = {Path(), *folders}
    places |= {
        place / name for place in places for name in names if name.strip("./") and _is(Path.is_dir, place / name)
    }
    found = {(place / name).resolve() for place in places for name in names if _is(Path.is_file, place / name)}
    return found - {Path(sys.executable).resolve()}


def named_in_source(path: Path) -> set[Path]:
    """By a file and the author's own files that it imports, as far as importing them runs them."""
    texts, sources = set[str](), source_files(path)
    for source in sources.values():
        with suppress(SyntaxError, RecursionError):
            nodes = (node for part in ast.parse(source).body if not is_main_guard(part) for node in ast.walk(part))
            texts.update(node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return files_named(texts, {file.parent for file in sources})


def file_digest(path: Path, written_before: float) -> str | None:
    """None if it cannot be read, or was written since."""
    try:
        if (status := path.stat()).st_mtime >= written_before:
            return None
        if path.suffix == ".py":
            return code_hash(path)
        with path.open("rb") as file:
            return hashlib.sha256(b"%d " % status.st_size + file.read(_MOST_BYTES)).hexdigest()
    except (OSError, InputError):
        return None
