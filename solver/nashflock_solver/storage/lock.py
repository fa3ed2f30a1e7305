"""One writer at a time. The kernel frees the lock when its holder dies, however it dies.

Whoever can read a file can `flock` it. So the lock's file is private, and is there only while it is needed.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from nashflock_games.errors import InputError
from nashflock_solver.storage.files import storage_error

# `is_held` takes the lock for an instant, which must not turn a writer away.
_PATIENCE_SECONDS = 1.0


@contextmanager
def hold(path: Path) -> Iterator[None]:
    require_own(path)
    try:
        file = _acquired(path)
        if _is_exposed(file, path):
            # A chmod would leave it open to whoever had opened it already.
            with file:
                path.unlink()
            file = _acquired(path)
    except OSError as error:
        raise storage_error(path, error) from error
    with file:
        try:
            yield
        finally:
            with suppress(OSError):
                if _is_at(file, path):
                    path.unlink()


def is_held(path: Path) -> bool:
    """Another user's lock cannot be tried, and counts as held."""
    try:
        with path.open("rb") as file:
            return not (_take(file, fcntl.LOCK_SH) or _is_squatted(file, path))
    except PermissionError:
        return True
    except FileNotFoundError:
        return False


def is_own(uid: int, folder: Path) -> bool:
    return uid in (0, os.geteuid(), folder.stat().st_uid)


def require_own(path: Path) -> None:
    with suppress(FileNotFoundError):
        if not os.access(path, os.R_OK) and path.lstat().st_uid != os.geteuid():
            raise InputError(
                f"{path} is another user's, whose run may be going on. Act as that user, or on a copy of the folder."
            )


def _acquired(path: Path) -> IO[bytes]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600), "r+b")
        late = time.monotonic() > deadline
        # Its last holder may have removed it meanwhile.
        if (_take(file, fcntl.LOCK_EX) or (late and _is_squatted(file, path))) and _is_at(file, path):
            return file
        file.close()
        if late:
            raise InputError(
                f"The run in {path.parent} is going on in another process. "
                "`nashflock status` shows it, and `nashflock stop` ends it."
            )
        time.sleep(0.02)


def _take(file: IO[bytes], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _is_at(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.lstat())
    except FileNotFoundError:
        return False


def _is_exposed(file: IO[bytes], path: Path) -> bool:
    """As an earlier release's lock is, or a copy's."""
    status = os.fstat(file.fileno())
    return bool(status.st_mode & 0o066) or not is_own(status.st_uid, path.parent)


def _is_squatted(file: IO[bytes], path: Path) -> bool:
    """Whether a lock that is taken is a stranger's doing, and not that of the owner's run on an earlier release."""
    # Only the owner can see what the owner's processes have open.
    if not _is_exposed(file, path) or os.geteuid() not in (0, path.parent.stat().st_uid):
        return False
    real, ours = str(path.resolve()), (os.getpid(), file.fileno())
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            opened = process.open_files() if is_own(process.uids().effective, path.parent) else []
            if any(own.path == real and (process.pid, own.fd) != ours for own in opened):
                return False
    return True
