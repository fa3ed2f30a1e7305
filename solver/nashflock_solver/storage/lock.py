"""One writer at a time. The kernel frees the lock when its holder dies, however it dies."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from nashflock_games.errors import InputError
from nashflock_solver.storage.files import storage_error

# `is_held` takes the lock for an instant, which must not turn a writer away.
_PATIENCE_SECONDS = 1.0


@contextmanager
def hold(path: Path) -> Iterator[None]:
    try:
        file = path.open("ab")
    except OSError as error:
        raise storage_error(path, error) from error
    with file:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not _take(file, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise InputError(
                    f"The run in {path.parent} is going on in another process. "
                    "`nashflock status` shows it, and `nashflock stop` ends it."
                )
            time.sleep(0.02)
        yield


def is_held(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not _take(file, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _take(file: IO[bytes], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
