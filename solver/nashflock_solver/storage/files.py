"""Writes that either happen whole or leave the old file as it was."""

import errno
from pathlib import Path

from nashflock_games.errors import NashflockError
from nashflock_games.files import replace_file


class StorageError(NashflockError):
    """The run folder cannot be written."""


def write_atomically(path: Path, data: bytes, *, mode: int | None = None) -> None:
    try:
        replace_file(path, data, mode=mode, durable=True)
    except OSError as error:
        raise storage_error(path, error) from error


def storage_error(path: Path, error: OSError) -> StorageError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return StorageError(
            f"The disk is full: {path} could not be written. Earlier files are intact. Free some space."
        )
    return StorageError(f"{path} could not be written: {error.strerror}. Earlier files are intact.")
