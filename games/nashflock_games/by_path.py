"""The package of the modules that games' files are run as. A name spells its file's path, so any process can import it.

That is how the workers of a game's own pool find its functions.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote

from nashflock_games.loading.importing import FILE_MODULE_PREFIX, run_file_as

__path__: list[str] = []


class _Files(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(FILE_MODULE_PREFIX) else None

    def exec_module(self, module: ModuleType) -> None:
        run_file_as(
            module.__name__, Path(unquote(module.__name__[module.__name__.index("/") :], errors="surrogatepass"))
        )


sys.meta_path.insert(0, _Files())
