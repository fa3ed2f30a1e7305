"""Writes that either happen whole or leave the old file as it was."""

import errno
import os
from contextlib import suppress
from pathlib import Path

from nashflock_games.errors import NashflockError


class StorageError(NashflockError):
    """The run folder cannot be written."""


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise storage_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def storage_error(path: Path, error: OSError) -> StorageError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return StorageError(
            f"The disk is full: {path} could not be written. Earlier files are intact. Free some space."
        )
    return StorageError(f"{path} could not be written: {error.strerror}. Earlier files are intact.")
