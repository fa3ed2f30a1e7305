"""Notices random generators that a simulator keeps or makes for itself, whose effect on a payoff may be rare."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import CodeType, FrameType
from typing import Any

import numpy as np

KINDS = (np.random.Generator, np.random.RandomState, random.Random)
# NumPy's unseeded generators ask the system through the first of these.
_ASK_THE_SYSTEM = {random.SystemRandom.getrandbits.__code__, random.SystemRandom.random.__code__}


def _within_reach(frame: FrameType) -> list[Any]:
    """A function's arguments, its closure and the globals that it names, and the attributes of each."""
    named = [*frame.f_locals.values(), *(frame.f_globals.get(name) for name in frame.f_code.co_names)]
    attributes: list[Any] = []
    for value in named:
        # Not `vars`, which would wake a lazy module or a proxy.
        with suppress(AttributeError, TypeError):
            attributes += object.__getattribute__(value, "__dict__").values()
    return named + attributes


def _names_a_file(frame: FrameType | None, depth: int = 3) -> bool:
    """`tempfile` has a generator of its own, which every pool of processes uses, and which changes no payoff."""
    if frame is None or not depth:
        return False
    return frame.f_globals.get("__name__") == "tempfile" or _names_a_file(frame.f_back, depth - 1)


def _position(generator: Any) -> str:
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if isinstance(generator, np.random.RandomState):
        return repr(generator.get_state(legacy=False))
    return repr(random.Random.getstate(generator))


class OwnGenerators:
    def __init__(self) -> None:
        self._visited: set[CodeType] = set()
        self._found: dict[int, Any] = {}
        self._asked_the_system = False
        self._positions: list[str] = []

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Follows the calls of this thread, unless a profiler already does."""
        if sys.getprofile() is not None:
            yield
            return
        sys.setprofile(self._visit)
        try:
            yield
        finally:
            sys.setprofile(None)
        self._positions = self._where_they_stand()

    def may_differ(self) -> bool:
        """Asked once the watched plays have been made again: a generator that each play seeds then stands as before."""
        return self._asked_the_system or self._where_they_stand() != self._positions

    def _visit(self, frame: FrameType, event: str, _: object) -> None:
        if event != "call" or _names_a_file(frame):
            return
        code = frame.f_code
        if code in _ASK_THE_SYSTEM or (code is random.Random.seed.__code__ and frame.f_locals["a"] is None):
            self._asked_the_system = True
        elif code not in self._visited:
            self._visited.add(code)
            self._found.update({id(value): value for value in _within_reach(frame) if issubclass(type(value), KINDS)})

    def _where_they_stand(self) -> list[str]:
        return [_position(generator) for generator in self._found.values()]
