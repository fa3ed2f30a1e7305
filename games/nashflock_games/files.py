"""Replacing a file in one step, so that a reader sees either the old one or the whole new one."""

import os
import time
from contextlib import suppress
from pathlib import Path


def replace_file(path: Path, data: bytes, *, mode: int | None = None, durable: bool = False) -> None:
    """Without a `mode`, the umask sets it. `durable` waits until the data are on the disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}{time.monotonic_ns()}.partial")
    # The draft is never more readable than the file, which may hold a password.
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else mode)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(descriptor)
        if mode is not None:
            draft.chmod(mode)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
