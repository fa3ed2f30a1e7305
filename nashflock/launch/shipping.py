"""Carrying a user's game file, with the modules beside it that it imports, to a host that lacks it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from nashflock_games.loading import sources


def file_of(name: str) -> Path | None:
    """The file in `file.py:name`. A built-in game, a plug-in or a module is installed, and has none."""
    file = Path(name.rpartition(":")[0])
    return file if file.suffix == ".py" else None


@dataclass(frozen=True)
class SourceBundle:
    """The code behind one name."""

    name: str
    # The folder from which the game's file is imported, and the contents of each file by its path from there.
    root: Path
    files: dict[Path, bytes]

    @classmethod
    def pack(cls, name: str) -> Self:
        if (file := file_of(name)) is None:
            return cls(name, Path(), {})
        root, packages = sources.import_root(file)
        markers = [root.joinpath(*packages[: depth + 1], "__init__.py") for depth in range(len(packages))]
        paths = {path for start in (file, *markers) for path in sources.source_files(start)}
        return cls(name, root, {path.relative_to(root): path.read_bytes() for path in paths})

    def unpack(self, folder: Path) -> str:
        """The name under which this host loads the code, which is written into `folder` if need be.

        The original is preferred where this host has it, since the data files beside it are there too.
        """
        if all(_holds(self.root / path, content) for path, content in self.files.items()):
            return self.name
        for path, content in self.files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
        return str(folder / Path(self.name).relative_to(self.root))


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False
