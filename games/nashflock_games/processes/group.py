"""Child processes that cannot outlive this one, however it ends."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from nashflock_games.processes import reaper

MARK_PREFIX = "_NASHFLOCK_MARK_"


def new_mark() -> str:
    """The name of an environment variable, by which a reaper knows its own."""
    return MARK_PREFIX + os.urandom(8).hex()


def start_reaper(*arguments: object, stdin: int = subprocess.PIPE) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-I", "-S", reaper.__file__, *map(str, arguments)],
        stdin=stdin,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
        # Another reaper must not kill this one before its work is done.
        env={name: value for name, value in os.environ.items() if not name.startswith((MARK_PREFIX, "NASHFLOCK"))},
        process_group=0,
    )


class Group:
    """A process group led by a reaper. A `private_folder` is removed with it.

    The group is not the terminal's foreground group, so Ctrl-C reaches this process alone, which can then checkpoint
    while the members still run. Nothing here depends on which thread made it.
    """

    def __init__(self, private_folder: Path | None = None) -> None:
        self._private_folder, self._mark = private_folder, new_mark()
        self._children: list[subprocess.Popen[bytes]] = []
        self._reaper = start_reaper(self._mark, os.getpid(), private_folder or "")

    def start(
        self, command: Sequence[str], environment: Mapping[str, str] | None = None, **options: Any
    ) -> subprocess.Popen[bytes]:
        """The `options` are those of `subprocess.Popen`."""
        marked = {**(os.environ if environment is None else environment), self._mark: "1"}
        child = subprocess.Popen(command, env=marked, process_group=self._reaper.pid, **options)
        self._children = [*(other for other in self._children if other.poll() is None), child]
        return child

    def close(self) -> None:
        """Kills every member, with all that they have started."""
        if self._reaper.returncode is not None:
            return
        # macOS answers with a permission error when only zombies are left.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._reaper.pid, signal.SIGKILL)
        reaper.kill_marked(self._mark)
        for child in self._children:
            child.kill()
            child.wait()
        self._reaper.communicate()
        if self._private_folder:
            shutil.rmtree(self._private_folder, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def describe_exit(status: int) -> str:
    """Completes the sentence "The process ..."."""
    return f"exited with status {status}" if status >= 0 else f"died of signal {-status} ({signal.strsignal(-status)})"
