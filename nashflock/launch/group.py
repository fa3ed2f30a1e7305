"""The processes that a launcher starts: their group, their private folder and their logs."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from nashflock_games.files import replace_file
from nashflock_games.processes import group

# The 103 bytes that macOS allows a Unix socket's path, less the name of a group's folder.
SOCKET_PATH_BYTES = 103 - len("/nashflock-12345678")
LOG_TAIL_BYTES = 3000


class ProcessGroup(group.Group):
    """With a folder that only this user can enter."""

    def __init__(self, socket_depth: int = 16) -> None:
        """The folder is put where a Unix socket can lie `socket_depth` bytes below it."""
        parent = tempfile.gettempdir()
        short_parent = parent if len(os.fsencode(parent)) + socket_depth <= SOCKET_PATH_BYTES else "/tmp"
        self.folder = Path(tempfile.mkdtemp(prefix="nashflock-", dir=short_parent))
        super().__init__(self.folder)

    def spawn(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> subprocess.Popen[bytes]:
        """Starts a member of the group, which appends all its output to `log`."""
        with log.open("ab") as output:
            return self.start(command, environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output)


def write_file(path: Path, text: str, mode: int = 0o600) -> None:
    """Replaces a file in one step. By default only this user can read it."""
    replace_file(path, text.encode(), mode=mode)


def describe_exit(status: int) -> str:
    if status == -signal.SIGKILL:
        return "was killed (SIGKILL, which is also what the system sends when memory runs out)"
    return group.describe_exit(status)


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
