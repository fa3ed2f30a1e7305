"""Keeps the solver's own arithmetic in 32 bits when the user has turned on `jax_enable_x64`."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def in_32_bits(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """It may be called within a 64-bit trace. The reverse would not be sound: lowering would narrow the inner types."""

    @wraps(function)
    def narrowed(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with jax.enable_x64(False):
            return function(*arguments, **keywords)

    return narrowed
