"""The processes that a game's own code starts or forks from this one."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from nashflock_games.processes.group import MARK_PREFIX, new_mark, start_reaper
from nashflock_games.processes.reaper import POLL_SECONDS

# In a member of a group, that group's reaper sees to them.
_IN_A_GROUP = any(name.startswith(MARK_PREFIX) and value == "1" for name, value in os.environ.items())
_handlers: dict[int, Callable[..., None]] = {}


@contextmanager
def offspring_tied() -> Iterator[None]:
    """Whatever is started within ends with this process. Not sooner, since a game may keep a pool between runs."""
    if _IN_A_GROUP or os.environ.get(mark := _own_mark()) == "1":
        yield
        return
    os.environ[mark] = "1"
    try:
        yield
    finally:
        # Unlike adding or removing a variable, changing it is safe while other threads read the environment.
        os.environ[mark] = "0"


@cache
def _own_mark() -> str:
    mark, (theirs, ours), parent = new_mark(), os.pipe(), os.getpid()
    start_reaper(mark, stdin=theirs).wait()
    os.close(theirs)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    def after_fork() -> None:
        if os.getppid() == parent:
            os.close(ours)
            # A fork shows the environment that its parent began with, and so no mark.
            if os.environ.get(mark) == "1":
                threading.Thread(target=watch, daemon=True).start()

    os.register_at_fork(after_in_child=after_fork)
    return mark


def handle_here(number: int, handler: Callable[..., None]) -> None:
    """As `signal.signal`, but a fork does not inherit the handler: a pool ends its workers by SIGTERM."""
    _shield_forks()
    _handlers[number] = handler
    signal.signal(number, handler)


@cache
def _shield_forks() -> None:
    forking = threading.local()

    def hold() -> None:
        """A signal that reached the fork before its handlers were reset would be lost."""
        forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _handlers)

    def release() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, forking.mask)

    def reset() -> None:
        for number, handler in _handlers.items():
            if signal.getsignal(number) is handler:
                signal.signal(number, signal.SIG_DFL)
        release()

    os.register_at_fork(before=hold, after_in_parent=release, after_in_child=reset)
