"""A grid of settings times seeds: many runs, their tables and their figures.

`nashflock.sweep` is both this package and the function, so the package can be called.
"""

import sys
from types import ModuleType
from typing import Any


class _Callable(ModuleType):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    @property
    def __wrapped__(self) -> Any:
        """Where `inspect` and `help` find the signature."""
        from nashflock.sweep.comparison import sweep

        return sweep


sys.modules[__name__].__class__ = _Callable
