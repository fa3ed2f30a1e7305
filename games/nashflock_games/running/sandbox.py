"""A copy of this process in which a simulator may crash or hang, and be replaced."""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn

_LOOK_SECONDS = 0.2


class Lost(Exception):
    """The copy died or ran out of time. The message completes the sentence "The game ..."."""


class Sandbox:
    """Applies `work` to jobs. The copy is forked, so it has the game as it is, whatever the game holds.

    Pickles pass only between this process and its own copy.
    """

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self._work = work
        self._copy: tuple[int, Connection] | None = None

    def results(
        self, jobs: Sequence[Any], seconds: float | None, on_wait: Callable[[], None]
    ) -> Generator[Any, None, None]:
        """One for each job, within so many `seconds` each, or Lost. `on_wait` is called now and then, and may raise."""
        left = len(jobs)
        try:
            pid, line = self._hand_over(jobs)
            while left:
                result = self._receive(pid, line, seconds, on_wait)
                left -= 1
                yield result
        finally:
            if left:
                self.close()

    def close(self) -> None:
        if self._copy:
            (pid, line), self._copy = self._copy, None
            line.close()
            # With whatever the game has started.
            for kill in (os.killpg, os.kill):
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    kill(pid, signal.SIGKILL)
            with contextlib.suppress(ChildProcessError):
                os.waitpid(pid, 0)

    def _hand_over(self, jobs: Sequence[Any]) -> tuple[int, Connection]:
        if self._copy:
            # A state may be any object. One that cannot be sent is simply there in a new copy.
            with contextlib.suppress(Exception):
                self._copy[1].send_bytes(pickle.dumps(jobs))
                if self._copy[1].recv():
                    return self._copy
            self.close()
        ours, theirs = Pipe()
        parent = os.getpid()
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        # Python and JAX warn that their threads are not copied. A plain-Python game needs none of them.
        with warnings.catch_warnings(action="ignore"):
            if not (pid := os.fork()):
                ours.close()
                self._serve(theirs, jobs, parent)
        theirs.close()
        self._copy = pid, ours
        return self._copy

    def _receive(self, pid: int, line: Connection, seconds: float | None, on_wait: Callable[[], None]) -> Any:
        deadline, status = time.monotonic() + (seconds or float("inf")), None
        while not line.poll(max(min(_LOOK_SECONDS, deadline - time.monotonic()), 0)):
            if time.monotonic() >= deadline:
                raise Lost(f"did not answer within play_timeout, which is {seconds:g} s")
            # A process that the game started may keep the line open.
            if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                status = ended[1]
                break
            on_wait()
        if status is None:
            with contextlib.suppress(EOFError, OSError):
                return line.recv()
            os.kill(pid, signal.SIGKILL)
            status = os.waitpid(pid, 0)[1]
        code = os.waitstatus_to_exitcode(status)
        how = f"exited with status {code}" if code >= 0 else f"died of signal {-code} ({signal.strsignal(-code)})"
        raise Lost(f"crashed: its process {how}")

    def _serve(self, line: Connection, jobs: Sequence[Any], parent: int) -> NoReturn:
        try:
            os.setpgid(0, 0)
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_DFL)
            threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
            while True:
                for job in jobs:
                    result = self._work(job)
                    sys.stdout.flush()
                    line.send(result)
                jobs = line.recv()
                line.send(True)
        finally:
            os._exit(1)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_LOOK_SECONDS)
    os.killpg(0, signal.SIGKILL)
