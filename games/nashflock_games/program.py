"""Payoffs from an external program, in any language, that speaks JSON lines on its standard streams."""

import contextlib
import json
import math
import os
import selectors
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nashflock_games.blame import brief
from nashflock_games.errors import GameError, InputError
from nashflock_games.processes.group import Group

_LONGEST_REPLY = 2**20
_KEPT_STDERR = 2000
_EXIT_SECONDS = 1.0
_OUT_OF_STEP = "wrote more than it was asked for. It must write exactly one line for each request."


class _Lost(Exception):
    """The process died or fell silent. A fresh one may do better."""


def _end(group: Group, process: subprocess.Popen[bytes], patience: float = 0) -> None:
    """Ends the process with all that it started, after `patience` seconds in which it may leave by itself."""
    assert process.stdin
    process.stdin.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(patience)
    group.close()
    with process:
        pass


class _Session:
    """One life of the program."""

    def __init__(self, command: Sequence[str], folder: Path) -> None:
        pipe, self._group = subprocess.PIPE, Group()
        try:
            process = self._group.start(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, cwd=folder)
        except BaseException:
            self._group.close()
            raise
        assert process.stdin and process.stdout and process.stderr  # noqa: PT018
        self.process, self.stderr = process, b""
        self._stdin, self._stdout = process.stdin.fileno(), process.stdout.fileno()
        os.set_blocking(self._stdin, False)
        self._selector = selectors.PollSelector()
        for stream in (process.stdout, process.stderr):
            self._selector.register(stream.fileno(), selectors.EVENT_READ)
        self._finalizer = weakref.finalize(self, _end, self._group, process)

    def end(self, patience: float = 0) -> None:
        if self._finalizer.detach():
            _end(self._group, self.process, patience)

    def exchange(self, requests: Sequence[bytes], timeout: float) -> Iterator[bytes]:
        """Yields a reply for each request. Requests go out ahead of the replies, so that neither side waits."""
        unsent, unread = memoryview(b"".join(requests)), self._receive(0)
        if unread:
            raise GameError(_OUT_OF_STEP)
        self._selector.register(self._stdin, selectors.EVENT_WRITE)
        for _ in requests:
            deadline = time.monotonic() + timeout
            while b"\n" not in unread:
                if len(unread) > _LONGEST_REPLY:
                    raise GameError(f"wrote over {_LONGEST_REPLY} bytes without ending the line.")
                if (left := deadline - time.monotonic()) <= 0:
                    raise _Lost(
                        f"gave no reply within {timeout:g} s. It must flush each line; if it is slow, raise `timeout`."
                    )
                unsent = self._send(unsent) if unsent else unsent
                unread += self._receive(min(left, 3600))
            reply, unread = unread.split(b"\n", 1)
            yield reply
        if unread or unsent:
            raise GameError(_OUT_OF_STEP)

    def _send(self, unsent: memoryview) -> memoryview:
        """Returns what is still left to send."""
        try:
            unsent = unsent[os.write(self._stdin, unsent) :]
        except BlockingIOError:
            return unsent
        except BrokenPipeError:
            unsent = unsent[:0]  # Reading will find that it has gone, and why.
        if not unsent:
            self._selector.unregister(self._stdin)
        return unsent

    def _receive(self, timeout: float) -> bytes:
        received = None
        for key, _ in self._selector.select(timeout):
            if key.fd == self._stdin:
                continue
            data = os.read(key.fd, 2**16)
            if key.fd == self._stdout:
                received = data
            else:
                self.stderr = (self.stderr + data)[-_KEPT_STDERR:]
            if not data:
                self._selector.unregister(key.fd)
        if received == b"":
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_EXIT_SECONDS)
            self._receive(0)
            status = self.process.returncode
            raise _Lost("closed its standard output." if status is None else f"exited with status {status}.")
        return received or b""


def _request(state: Any, actions: Sequence[Any]) -> bytes:
    try:
        return (
            json.dumps({"state": state, "actions": actions}, allow_nan=False, default=lambda x: x.tolist()).encode()
            + b"\n"
        )
    except (AttributeError, TypeError, ValueError):
        raise GameError("A program's state must fit JSON: finite numbers, text, arrays, lists and dicts.") from None


def _payoffs_in(line: bytes) -> Any:
    try:
        reply = json.loads(line)
    except (ValueError, RecursionError):
        reply = None
    if isinstance(reply, dict) and "error" in reply:
        raise GameError(f"reported an error: {brief(reply['error'])}")
    if not isinstance(reply, dict) or "payoffs" not in reply:
        raise GameError(
            f'wrote {brief(line.decode(errors="replace"))} where one line such as {{"payoffs": [0.5, 0]}} was due. '
            "Anything else belongs on its standard error."
        )
    return reply["payoffs"]


class Program:
    """The `payoffs` of a `BlackBoxGame`, computed by a program that is started once and kept alive.

    For each play it reads a line `{"state": ..., "actions": [[...], ...]}` and writes a line `{"payoffs": [...]}`,
    or `{"error": "why"}`. It should exit when its input ends.

    Args:
        command: The program and its arguments. No shell reads them.
        timeout: Seconds allowed for one reply, start-up included.
        restarts: How often in a run a process may start the program again after a crash or a time-out.
        cwd: Where it runs. By default, the folder of the file that creates the Program.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        timeout: float = 60.0,
        restarts: int = 3,
        cwd: str | os.PathLike[str] | None = None,
    ) -> None:
        is_list = isinstance(command, list | tuple) and all(isinstance(part, str | os.PathLike) for part in command)
        if not is_list or not command:
            raise InputError(
                "A Program's command is a list of strings, such as ['./simulator', '--fast'], "
                f"since no shell reads it; got {command!r}."
            )
        if not isinstance(timeout, int | float) or not 0 < timeout < math.inf:
            raise InputError(f"A Program's timeout must be a positive, finite number of seconds; got {timeout!r}.")
        if not isinstance(restarts, int) or restarts < 0:
            raise InputError(f"A Program's restarts must be an integer, 0 or more; got {restarts!r}.")
        self.command, self.timeout, self.restarts = [os.fspath(part) for part in command], timeout, restarts
        self.cwd = Path(cwd or Path(sys._getframe(1).f_globals.get("__file__", ".")).parent).absolute()
        self._session: _Session | None = None
        self._failures = 0
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts a process of its own."""
        return vars(self) | {"_session": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __call__(self, state: Any, actions: Sequence[Any]) -> Any:
        results: list[Any] = []
        self.play_all([(state, actions)], results)
        return results[0]

    def play_all(
        self,
        plays: Iterable[tuple[Any, Sequence[Any]]],
        results: list[Any],
        on_reply: Callable[[], None] = lambda: None,
    ) -> None:
        """Fills the empty `results` with each play's payoffs. After an error its length points to the play at fault."""
        requests = [_request(state, actions) for state, actions in plays]
        with self._lock:
            while len(results) < len(requests):
                session = self._session = self._session or self._start()
                try:
                    for reply in session.exchange(requests[len(results) :], self.timeout):
                        results.append(_payoffs_in(reply))
                        on_reply()
                except BaseException as error:
                    # Whatever broke the exchange, a late reply must never be taken for the next play's.
                    self._session = None
                    session.end()
                    if not isinstance(error, _Lost | GameError):
                        raise
                    self._failures += 1
                    if isinstance(error, GameError) or self._failures > self.restarts:
                        raise self._explain(error, session) from None

    @contextlib.contextmanager
    def supervised(self, timeout: float | None, restarts: bool) -> Iterator[None]:
        """A run's `play_timeout` stands in for the program's own, and its `retries` for the `restarts`."""
        own = self.timeout, self.restarts
        self.timeout, self.restarts = timeout or self.timeout, self.restarts * restarts
        try:
            yield
        finally:
            self.timeout, self.restarts = own

    def close(self) -> None:
        with self._lock:
            session, self._session, self._failures = self._session, None, 0
            if session is not None:
                session.end(_EXIT_SECONDS)

    def _start(self) -> _Session:
        try:
            return _Session(self.command, self.cwd)
        except (OSError, ValueError) as error:
            raise GameError(f"The program {self.command} could not be started in {self.cwd}: {error}") from None

    def _explain(self, error: Exception, session: _Session) -> GameError:
        spent = f" Its {self.restarts} restarts are used up." if isinstance(error, _Lost) and self.restarts else ""
        stderr = (
            f"\nIts standard error ends:\n{session.stderr.decode(errors='replace').rstrip()}" if session.stderr else ""
        )
        return GameError(f"The program {self.command} {error}{spent}{stderr}")
