"""Carrying a user's game file, with the modules beside it that it imports, to a host that lacks it."""

from dataclasses import dataclass
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Parcel:
    """The code behind one name. A built-in game, a plug-in or a module is installed, and has no files here."""

    name: str
    # Contents, by path from the game file's folder.
    files: dict[str, bytes]

    @classmethod
    def pack(cls, name: str) -> Self:
        file = Path(name.rpartition(":")[0])
        if file.suffix != ".py":
            return cls(name, {})
        finder = ModuleFinder(path=[str(file.parent)])
        finder.run_script(str(file))
        paths = (getattr(module, "__file__", None) for module in finder.modules.values())
        return cls(name, {str(Path(path).relative_to(file.parent)): Path(path).read_bytes() for path in paths if path})

    def unpack(self, folder: Path) -> str:
        """The name under which this host loads the code, which is written into `folder` if need be.

        The original is preferred where this host has it, since the data files beside it are there too.
        """
        path, _, attribute = self.name.rpartition(":")
        original = Path(path)
        if all(_holds(original.parent / name, content) for name, content in self.files.items()):
            return self.name
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return f"{folder / original.name}:{attribute}"


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False
