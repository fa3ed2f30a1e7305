"""Runs independent calls of compiled code on this process's cores. Which thread makes a call changes no bit of it."""

import contextvars
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from nashflock_games.playing.precision import x64_enabled, x64_mode

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# XLA's own limits, which launchers set for each of the processes that share a host.
LIMIT_VARIABLES = ("PJRT_NPROC", "NPROC")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_threads() -> int:
    limits = (int(value) for name in LIMIT_VARIABLES if (value := os.environ.get(name, "")).isdecimal())
    return max(next(limits, usable_cores()), 1)


def for_another_thread(work: Callable[[], _Result]) -> Callable[[], _Result]:
    """It runs in the modes of JAX and NumPy that hold here, which are each thread's own."""
    x64, context = x64_enabled(), contextvars.copy_context()

    def run() -> _Result:
        with x64_mode(x64):
            return context.run(work)

    return run


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(usable_cores(), "nashflock")


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """As `map`, and it raises what `map` would. The caller works too, so calls may be nested."""
    waiting = list(enumerate(items))[::-1]
    if (threads := min(len(waiting), usable_threads())) <= 1:
        return [function(item) for _, item in reversed(waiting)]
    results: dict[int, _Result] = {}
    errors: dict[int, Exception] = {}

    def work() -> None:
        while not errors:
            try:
                index, item = waiting.pop()
            except IndexError:
                return
            try:
                results[index] = function(item)
            except Exception as error:
                errors[index] = error

    helpers = [_helpers(os.getpid()).submit(for_another_thread(work)) for _ in range(threads - 1)]
    try:
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(results))]
