"""A session's settings that decide what a play gives, or whether it fails, for the processes that play in its place."""

import json
import multiprocessing
import os
import re
import sys
import warnings
from typing import Any

import numpy as np

_VARIABLE = "_NASHFLOCK_MODES"
_JAX_OPTIONS = (
    "jax_enable_x64",
    "jax_platforms",
    "jax_debug_nans",
    "jax_debug_infs",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
    "jax_threefry_partitionable",
)


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


class _Category(type):
    """Stands in a filter for the class that has its name, so that no library is imported only to be filtered."""

    def __subclasscheck__(cls, kind: type) -> bool:
        # A script's class belongs to another module in the script's copy.
        return any(cls.__name__ in (_name(own), f"__main__.{own.__name__}") for own in kind.__mro__)


def _category(name: str) -> type:
    module, _, bare = name.rpartition(".")
    found = getattr(sys.modules.get(module), bare, None)
    return found if isinstance(found, type) else _Category(name, (Warning,), {})


def _filters() -> list[list[Any]]:
    return [
        # Python's own filters name a module by text, which must match whole.
        [action, text and text.pattern, name, getattr(module, "pattern", module and f"{module}$"), line]
        for action, text, kinds, module, line in list[Any](warnings.filters)
        for kind in (kinds if isinstance(kinds, tuple) else [kinds])
        for name in [kind.__name__ if isinstance(kind, _Category) else _name(kind)]
    ]


def exported_modes() -> dict[str, str]:
    """As environment variables, for `adopt_modes`."""
    unusual = np.geterr().items() - {("under", "ignore")}
    errors = {name: mode for name, mode in unusual if mode in ("raise", "ignore")}
    start_method = multiprocessing.get_start_method(allow_none=True)
    return {_VARIABLE: json.dumps([_filters(), errors, start_method, sys.getrecursionlimit()])}


def adopt_modes() -> None:
    """Those of the process that started this one, if it sent any, come before those that the game's file has set."""
    if _VARIABLE not in os.environ:
        return
    filters, errors, start_method, recursion_limit = json.loads(os.environ[_VARIABLE])
    filters += [own for own in _filters() if own not in filters]
    warnings.resetwarnings()
    warnings.filters[:] = [  # type: ignore[index]
        (action, text and re.compile(text, re.I), _category(name), module and re.compile(module), line)
        for action, text, name, module, line in filters
    ]
    np.seterr(**errors)
    sys.setrecursionlimit(max(recursion_limit, sys.getrecursionlimit()))
    if start_method:
        multiprocessing.set_start_method(start_method, force=True)


def jax_options() -> dict[str, Any]:
    """Those of this thread, as plain values."""
    values = sys.modules["jax"].config.values if "jax" in sys.modules else {}
    return {name: getattr(values[name], "value", values[name]) for name in _JAX_OPTIONS if values.get(name) is not None}
