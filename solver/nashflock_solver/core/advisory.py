"""For what is only shown, such as an estimate or a metric: a fault in it must end neither a run nor a worker."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

logger = logging.getLogger("nashflock")

P = ParamSpec("P")
T = TypeVar("T")


def advisory(function: Callable[P, T]) -> Callable[P, T | None]:
    """Gives None where the function raises. Only its first fault is logged, as it may be called many times a second."""
    logged = False

    @wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T | None:
        nonlocal logged
        try:
            return function(*arguments, **keywords)
        except Exception:
            if not logged:
                logger.exception("%s has failed. No result depends on it.", function.__qualname__)
            logged = True
            return None

    return guarded
