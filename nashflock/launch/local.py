"""Workers as processes on this host."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from nashflock.launch.group import ProcessGroup, describe_exit, log_tail
from nashflock.launch.shipping import file_of
from nashflock.launch.supervisor import Death
from nashflock.launch.threads import thread_limits
from nashflock_games.loading.sources import import_root

# -P keeps a file of the user's, such as random.py, from hiding a library.
WORKER_COMMAND = (sys.executable, "-P", "-m", "nashflock_worker")
# What the user's shell may hold for a pool of their own, and would misdirect a launched worker.
POOL_VARIABLES = tuple(
    f"NASHFLOCK_{name}"
    for name in ("REDIS_", "TOKEN", "POOL", "GAMES", "WORKER_ID", "LISTEN", "PORT", "ADVERTISE", "METRICS_PORT")
)


class WorkerProcess:
    """One worker. `variables` configure it, on top of this process's environment."""

    def __init__(self, group: ProcessGroup, variables: Mapping[str, str], log: Path) -> None:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(POOL_VARIABLES)}
        self._log = log
        self._log_start = log.stat().st_size if log.exists() else 0
        self._process = group.spawn(WORKER_COMMAND, log, {**inherited, **variables})

    def placed(self) -> bool:
        return True

    def poll(self) -> Death | None:
        status = self._process.poll()
        return None if status is None else Death(describe_exit(status), log_tail(self._log, self._log_start))

    def drain(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()


class LocalFleet:
    def __init__(self, group: ProcessGroup, variables: Mapping[str, str], logs: Path) -> None:
        self._group, self._variables, self._logs = group, variables, logs
        self._size = 1

    def resize(self, size: int) -> None:
        self._size = size

    def start(self, slot: int) -> WorkerProcess:
        return WorkerProcess(self._group, {**thread_limits(self._size), **self._variables}, log_file(self._logs, slot))


def log_file(logs: Path, slot: int) -> Path:
    return logs / f"worker-{slot}.log"


def import_path(names: Sequence[str]) -> str:
    """The folders that a script or a notebook added to the import path, where its game's modules may lie."""
    # A worker adds a game file's own folder itself, at the end, where it hides no library.
    own = {folder for file in filter(None, map(file_of, names)) for folder in (file.parent, import_root(file)[0])}
    folders = [folder for entry in sys.path if (folder := Path(entry).resolve()) not in own]
    installed = [Path(prefix).resolve() for prefix in (sys.prefix, sys.base_prefix)]
    return os.pathsep.join(str(folder) for folder in folders if not any(map(folder.is_relative_to, installed)))
