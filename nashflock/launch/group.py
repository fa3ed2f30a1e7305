"""Child processes that cannot outlive this one, however it ends."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from nashflock_games.files import replace_file

REAPER = Path(__file__).with_name("reaper.py")
# The 103 bytes that macOS allows a Unix socket's path, less the name of a group's folder.
SOCKET_PATH_BYTES = 103 - len("/nashflock-12345678")
LOG_TAIL_BYTES = 3000


class ProcessGroup:
    """A process group led by a reaper, with a folder that only this user can enter.

    The group is not the terminal's foreground group, so Ctrl-C reaches the launching command alone, which can
    then checkpoint while its workers and its server still run. Nothing here depends on which thread made it.
    """

    def __init__(self, socket_depth: int = 16) -> None:
        """The folder is put where a Unix socket can lie `socket_depth` bytes below it."""
        parent = tempfile.gettempdir()
        short_parent = parent if len(os.fsencode(parent)) + socket_depth <= SOCKET_PATH_BYTES else "/tmp"
        self.folder = Path(tempfile.mkdtemp(prefix="nashflock-", dir=short_parent))
        self._children: list[subprocess.Popen[bytes]] = []
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", str(REAPER), str(os.getpid()), str(self.folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def spawn(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> subprocess.Popen[bytes]:
        """Starts a member of the group, which appends all its output to `log`."""
        with log.open("ab") as output:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                process_group=self._reaper.pid,
            )
        self._children = [*(other for other in self._children if other.poll() is None), child]
        return child

    def close(self) -> None:
        """Kills every member, and their own children, and removes the folder."""
        if self._reaper.returncode is not None:
            return
        # macOS answers with a permission error when only zombies are left.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._reaper.pid, signal.SIGKILL)
        for child in self._children:
            child.kill()
            child.wait()
        self._reaper.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def write_file(path: Path, text: str, mode: int = 0o600) -> None:
    """Replaces a file in one step. By default only this user can read it."""
    replace_file(path, text.encode(), mode=mode)


def describe_exit(status: int) -> str:
    if status == -signal.SIGKILL:
        return "was killed (SIGKILL, which is also what the system sends when memory runs out)"
    if status < 0:
        return f"died of signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def log_tail(log: Path, start: int = 0) -> str:
    """The last whole lines of a log, of those after its first `start` bytes."""
    try:
        with log.open("rb") as lines:
            lines.seek(start)
            if log.stat().st_size - start > LOG_TAIL_BYTES:
                lines.seek(-LOG_TAIL_BYTES, os.SEEK_END)
                lines.readline()
            return lines.read().decode(errors="replace").strip()
    except OSError:
        return ""
